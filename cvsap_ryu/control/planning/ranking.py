"""Comparing a solve's answer with the tree in force, at today's costs."""

import math
from collections.abc import Sequence
from dataclasses import replace

from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.planning.protection import shared_risks
from cvsap_ryu.control.rollout.deployment import Deployment, Figures
from cvsap_ryu.rules.tree import Tree


def rank(offer: Offer, tree: Tree) -> tuple[float, ...]:
    """Less is better: its use of shunned links, then its cost, then what its detours lack."""
    file, marks = offer.inventory.file, offer.inventory.marks
    shunned = sum(copies * marks(hop) for hop, copies in tree.copies.items())
    backed_by_shunned = sum(marks(hop) for each in tree.detours for hop in each.hops)
    exposed = len(tree.unprotected()) if offer.spec.protect else 0
    at_risk = sum(len(shared_risks(file, each)) for each in tree.detours)
    return shunned, backed_by_shunned, offer.cost(tree), exposed, at_risk


def outranks(one: Sequence[float], other: Sequence[float]) -> bool:
    differences = (a < b for a, b in zip(one, other, strict=True) if not _is_equal(a, b))
    return next(differences, False)


def restated(offer: Offer, deployment: Deployment, proved: Figures) -> Figures:
    """The tree's figures, with what another solve proves about it."""
    cost, bound = offer.cost(deployment.tree), proved.lower_bound
    if proved.cost is not None and _is_equal(proved.cost, cost):
        cost = proved.cost
    if bound is not None and _is_equal(bound, cost) and proved.cost is None:
        bound = cost  # it is a difference of sums, and rounded as such
    if bound is not None and bound > cost:
        bound = None  # the tree lies outside the problem, so this proves nothing
    before, status = deployment.solution, "optimal" if bound == cost else "feasible"
    delay = float(f"{max(offer.delays(deployment.tree).values(), default=0):.15g}")
    after = Figures(status, cost, bound, before.seconds, delay)
    return before if after == before else replace(after, seconds=proved.seconds)


def _is_equal(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-15)
