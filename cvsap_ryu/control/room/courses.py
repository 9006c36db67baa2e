"""The steps of a search for each kind of need, and what to say when it finds nothing."""

from dataclasses import replace
from typing import NamedTuple

from cvsap_ryu.control.capacity.ledger import Resource
from cvsap_ryu.control.planning.bottleneck import abridged
from cvsap_ryu.control.room.joint_model import JointModel
from cvsap_ryu.control.room.search import SHORT_STEP_SECONDS, Arrangement, Search, Steps
from cvsap_ryu.control.room.sharing import shared_parts
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.problem import JointResult

MOST_ROUNDS = 5


class Refusal(NamedTuple):
    cause: str
    is_proven: bool = False


def place(search: Search, cause: str, is_repair: bool) -> Steps[Arrangement | Refusal]:
    """`cause` says why a single request does not fit as the others lie, if that is known."""
    first = search.needy()[0].request
    search.best_effort = first.record.admitted
    for _ in range(MOST_ROUNDS):
        plan = None
        if first.record.batch and not cause:
            plan = yield from search.alone(None if first.partner else SHORT_STEP_SECONDS)
        if plan and not is_repair and _shares_needlessly(plan.result):
            search.best_effort = False
            plan = (yield from search.alone(SHORT_STEP_SECONDS, frees_partner=True)) or plan
        plan = plan or (yield from search.with_room())
        if plan and (current := search.rescheduled(plan, plan.victims)):
            return current
        is_stale = plan or (search.last and search.last[1].has_tree)
        if not is_stale or search.seconds_left() < SHORT_STEP_SECONDS:
            break
    return refusal(search, cause)


def improve_pair(search: Search, request: Request) -> Steps[Arrangement | None]:
    """After a fault the other tree stays as it is. The changes are empty if none is better."""
    partner = search.requests.get(request.partner or "")
    is_unharmed = partner is not None and not (request.record.repairs or partner.record.repairs)
    search.best_effort = True
    plan = yield from search.alone(search.seconds_left(), frees_partner=is_unharmed)
    if plan is None:
        return None
    changes, result = [], plan.result
    # What is proved for the pair holds for each tree beside the other.
    slack = None
    if result.cost is not None and result.lower_bound is not None:
        slack = result.cost - result.lower_bound
    for change in plan.changes:
        solution = change.blueprint.solution
        if slack is not None and solution.cost is not None:
            status, bound = "feasible" if slack else "optimal", max(0.0, solution.cost - slack)
            solution = replace(solution, status=status, lower_bound=bound)
        changes.append(change._replace(blueprint=replace(change.blueprint, solution=solution)))
    return replace(plan, changes=changes)


def needless_shares(search: Search, request: Request, plan: Arrangement | None) -> int:
    """With the plan's trees, or else with those of now."""
    partner = search.requests.get(request.partner or "")
    if not (partner and partner.trees.newest and request.trees.newest):
        return 0
    trees = {request.id: request.trees.newest.tree, partner.id: partner.trees.newest.tree}
    trees.update((each.request.id, each.blueprint.tree) for each in (plan.changes if plan else ()))
    both = trees[request.id], trees[partner.id]
    parts = shared_parts(search.inventory, request, partner, both)
    return sum(len(part.terminals) for part in parts if not part.is_forced)


def refusal(search: Search, cause: str) -> Refusal:
    model, result = search.last or (None, JointResult("unknown"))
    is_proven = result.status == "infeasible" and not search.left_someone_out
    details = [cause.removeprefix("infeasible: ")] if cause else []
    if model and not cause:
        short: list[Resource | None] = [model.resources[n] for n in result.short_links]
        short += [("site", str(node)) for node in result.short_sites]
        short += model.choked_uplinks
        details = abridged([_shortage(model, each) for each in dict.fromkeys(short) if each])
        is_pair = bool(model.instance.pairs)
        rates = [f"{each.request.spec.rate_mbps:g}" for each in model.members if each.needs_tree]
        kind = "disjoint pair" if is_pair else "batch"
        headline = f"the {kind} does not fit, at {', '.join(abridged(rates))} Mbit/s"
        details = [headline, *(details or filter(None, [result.reason]))]
    if is_proven:
        return Refusal("; ".join(["infeasible: " + details[0], *details[1:], _PROVEN]), True)
    return Refusal("; ".join([_NOT_FOUND, *details]))


def _shortage(model: JointModel, resource: Resource) -> str:
    """With the members that would not fit there even by themselves."""
    offers = [o for o, member in zip(model.offers, model.members, strict=True) if member.needs_tree]
    text = (offers or model.offers)[0].shortage(resource)
    if resource[0] == "site":
        return text
    too_fast = [
        f"request {offer.owner} ({offer.spec.stream[1]}) needs {offer.spec.rate_mbps:g} Mbit/s"
        for offer in offers
        if resource[0] != "uplink" or not offer.is_multicast or resource[1] == offer.spec.root
        if offer.overbooked({resource: offer.spec.bits_per_second})
    ]
    if too_fast:
        return f"{', '.join(abridged(too_fast))}, but {text}"
    return f"{text}, which is too little for them together"


_PROVEN = "it is proven that no move of other trees makes room"
_NOT_FOUND = "not found: the search found no way to make room, though there may be one"


def _shares_needlessly(result: JointResult) -> bool:
    return any(not each.forced for each in result.shared)
