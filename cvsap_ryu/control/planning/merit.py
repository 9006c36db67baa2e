"""Comparing a solve's answer with the tree in force, at today's costs."""

import math
from collections.abc import Sequence
from dataclasses import replace

from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.rollout.deployment import Blueprint
from cvsap_ryu.problem import Result


def merit(offer: Offer, blueprint: Blueprint) -> tuple[float, ...]:
    """Less is better: its use of drained links, then its cost, then its links without a detour."""
    tree, file = blueprint.tree, offer.inventory.file
    drained = sum(file.drains(hop) for path in tree.paths for hop in path.hops)
    backed_by_drained = sum(file.drains(hop) for each in tree.detours for hop in each.hops)
    exposed = len(tree.unprotected()) if offer.spec.protect else 0
    return drained, backed_by_drained, _cost(offer, blueprint), exposed


def outranks(one: Sequence[float], other: Sequence[float]) -> bool:
    differences = (a < b for a, b in zip(one, other, strict=True) if not _is_equal(a, b))
    return next(differences, False)


def restated(offer: Offer, blueprint: Blueprint, result: Result) -> Result:
    """The tree's solution, with what the result proves about it."""
    cost, bound = _cost(offer, blueprint), result.lower_bound
    if result.cost is not None and _is_equal(result.cost, cost):
        cost = result.cost
    if bound is not None and _is_equal(bound, cost) and result.cost is None:
        bound = cost  # it is a difference of sums, and rounded as such
    if bound is not None and bound > cost:
        bound = None  # the tree lies outside the instance, so this proves nothing
    before, status = blueprint.solution, "optimal" if bound == cost else "feasible"
    delay = float(f"{max(offer.delays(blueprint.tree).values(), default=0):.15g}")
    after = replace(before, status=status, cost=cost, lower_bound=bound, delay=delay)
    return before if after == before else replace(after, seconds=result.seconds)


def _cost(offer: Offer, blueprint: Blueprint) -> float:
    return offer.cost(blueprint.tree, blueprint.solution.active_sites)


def _is_equal(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-15)
