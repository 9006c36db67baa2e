"""Finds a running request a tree for other terms: its present paths if they will do."""

from dataclasses import replace

from cvsap_ryu.control.capacity.demand import demand_of
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.capacity.soundness import is_intact
from cvsap_ryu.control.planning.model import Member, Model
from cvsap_ryu.control.planning.protection import protected
from cvsap_ryu.control.planning.room import Arrangement, Refusal
from cvsap_ryu.control.planning.schedule import Change
from cvsap_ryu.control.planning.solves import Solves
from cvsap_ryu.control.planning.steps import Step, Steps
from cvsap_ryu.control.rollout.deployment import with_gate_terms
from cvsap_ryu.control.spec import Spec
from cvsap_ryu.control.state.request import Request, Solving
from cvsap_ryu.problem.numbered import Problem
from cvsap_ryu.rules.tree import Tree


def on_its_paths(offer: Offer, tree: Tree, before: Spec) -> Tree | None:
    """The tree under the offer's terms. It is the same object if no rule has to change."""
    tree = with_gate_terms(tree, offer.spec)
    if offer.spec.protect == before.protect and _fits(offer, tree):
        return tree
    tree = protected(offer, replace(tree, detours=(), labels=(), detour_labels=(), groups=()))
    return tree if _fits(offer, tree) else None


def _fits(offer: Offer, tree: Tree) -> bool:
    most_children = offer.spec.root_capacity
    return (
        is_intact(offer, tree, ())
        and offer.avoided_hops().isdisjoint(tree.all_hops)
        and (most_children is None or len(tree.children.get(tree.top, ())) <= most_children)
        and not offer.overbooked(demand_of(tree, offer.spec.bits_per_second))
    )


def on_other_paths(
    solves: Solves, request: Request, spec: Spec, seconds: float
) -> Steps[Arrangement | Refusal]:
    """For all whom it serves now. It makes room as a new request would."""
    # As one that is not admitted yet, a stream of a pair may not give up its separation.
    wanted = replace(request, record=replace(request.record, spec=spec, admitted=False))
    member, models, cause = Member(wanted, request.goal), list[Model](), ""

    def prepare() -> Problem:
        models.append(Model(solves.inventory, [member]))
        return models[-1].problem

    if not request.partner:
        solution = yield Step(prepare, None)
        if solution.status == "unknown":
            solution = yield Step(prepare, seconds)
        if not models:
            return Refusal(f"no tree was found: {solution.reason}", False)
        solved = solves.solved(Solving(False), models[-1], solution)
        if found := solved.blueprint:
            demand = demand_of(found.tree, spec.bits_per_second)
            change = Change(wanted, models[-1].offers[0], found, demand)
            return Arrangement([change], [], [], solution)
        if not solved.is_crowded:
            return Refusal(solved.cause, solution.status == "infeasible")
        cause = solved.cause
    return (yield from solves.search(lambda: [member], seconds).place(cause, is_repair=False))
