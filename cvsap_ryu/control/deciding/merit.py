"""Comparing a solve's answer with the tree in force, at today's costs."""

import math
from dataclasses import replace

from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.rollout.deployment import Blueprint
from cvsap_ryu.problem import Result


def is_better(offer: Offer, one: Blueprint, other: Blueprint) -> bool:
    """Cheaper, or as cheap and better protected."""
    costs = _cost(offer, one), _cost(offer, other)
    if not _is_equal(*costs):
        return costs[0] < costs[1]
    return offer.spec.protect and len(one.tree.unprotected()) < len(other.tree.unprotected())


def restated(offer: Offer, blueprint: Blueprint, result: Result) -> Result:
    """The tree's solution, with what the result proves about it."""
    cost, bound = _cost(offer, blueprint), result.lower_bound
    if result.cost is not None and _is_equal(result.cost, cost):
        cost = result.cost
    if bound is not None and bound > cost:
        bound = None  # the tree lies outside the instance, so this proves nothing
    before, status = blueprint.solution, "optimal" if bound == cost else "feasible"
    after = replace(before, status=status, cost=cost, lower_bound=bound)
    return before if after == before else replace(after, seconds=result.seconds)


def _cost(offer: Offer, blueprint: Blueprint) -> float:
    return offer.cost(blueprint.tree, blueprint.solution.active_sites)


def _is_equal(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-12, abs_tol=1e-12)
