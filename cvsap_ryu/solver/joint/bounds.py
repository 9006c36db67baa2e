"""Raising the lower bound with prices, and choosing how finely each request is priced."""

import math
import time

import numpy as np

from cvsap_ryu.solver.joint.model import Demand, Model
from cvsap_ryu.solver.joint.native import Dual, NativeProblem
from cvsap_ryu.solver.joint.reasons import no_fit, priced_out
from cvsap_ryu.solver.joint.run import JointRun

_MOST_TERMINALS = 16
_MOST_FRONTS = 2e7
_MOST_MULTIPLIERS = 2e7
_CALL_SECONDS = 0.05
# Pricing a tree of so few terminals exactly is about as quick as pricing each terminal's route.
_FEW_TERMINALS = 7


def whole_seconds(model: Model, demand: Demand) -> float:
    """A rough forecast of how long pricing the request's whole tree takes."""
    count, capacity = len(demand.terminals), demand.site_capacity
    layers = np.where(capacity > count, 1 + (demand.site_cost > 0), capacity).sum()
    if count > _MOST_TERMINALS or 2**count * (layers + model.node_count) > _MOST_FRONTS:
        return math.inf
    steps = 3**count * layers + 2**count * 25 * len(model.tail)
    return float(steps) * (1e-9 if demand.max_delay == math.inf else 4e-9)


def is_small(demand: Demand) -> bool:
    return len(demand.terminals) <= _FEW_TERMINALS


def whole_dual(run: JointRun, problem: NativeProblem, seconds: float) -> Dual | None:
    """One that prices every tree exactly but ignores pairs, if a round takes at most so long."""
    if sum(whole_seconds(run.model, demand) for demand in run.model.demands) > seconds:
        return None
    return Dual(problem, [True] * len(run.model.demands), run.points)


def lasting_dual(run: JointRun, problem: NativeProblem) -> Dual | None:
    """One with rounds that are quick enough for many. None if it would not fit in memory."""
    model = problem.model
    is_whole = [
        is_small(d) and not d.couples and whole_seconds(model, d) < math.inf for d in model.demands
    ]
    routes = sum(
        len(d.terminals) for d, whole in zip(model.demands, is_whole, strict=True) if not whole
    )
    return (
        Dual(problem, is_whole, run.points)
        if routes * len(model.tail) <= _MOST_MULTIPLIERS
        else None
    )


def raise_bound(run: JointRun, dual: Dual, seconds: float) -> None:
    """For at least one round."""
    end, rounds = time.monotonic() + seconds, 1
    while not run.over and not dual.is_done:
        before = time.monotonic()
        enough = run.cutoff if run.has_tree else math.inf
        dual.improve(run.cost, enough, rounds, run.cores, run.limit())
        if dual.bound == math.inf and (cause := priced_out(run.model, dual.prices)):
            run.refute(cause.after(no_fit(run.problem)))
        elif dual.bound > 0:
            run.prove(dual.bound)
        now = time.monotonic()
        if now >= end or dual.bound >= enough:
            return
        rounds = max(
            1, min(2 * rounds, int(rounds * min(_CALL_SECONDS, end - now) / (now - before)))
        )
