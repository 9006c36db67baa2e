"""Making room: placing the requests that have no tree, while few of the others move."""

import math
import time

from cvsap_ryu.solver.joint.alone import refute_alone
from cvsap_ryu.solver.joint.bounds import lasting_dual, raise_bound
from cvsap_ryu.solver.joint.native import NativeProblem, Outcome
from cvsap_ryu.solver.joint.reasons import narrow_cut
from cvsap_ryu.solver.joint.run import JointRun
from cvsap_ryu.solver.joint.sizes import flow_count

_FIRST_STEPS = 60
_MOST_FAILURES = 12
# Once there is a plan, a better one is sought for this long or this often.
_POLISH_SECONDS, _POLISH_TRIES = 0.1, 12
# Moves that cannot be made in turn lose packets, so a plan without them is worth a longer wait.
_IN_TURN_SECONDS, _IN_TURN_TRIES = 1.0, 60
_MOST_FLOWS = 3000


def take_and_diagnose(run: JointRun, outcome: Outcome) -> None:
    """Keep what a kernel found. If nothing fits, look for a plain proof that nothing can."""
    run.take(outcome)
    if run.has_tree:
        return
    if outcome.unbuilt is not None:
        refute_alone(run, outcome.unbuilt)
    elif outcome.closest_load is not None and (
        cause := narrow_cut(run.model, outcome.closest_load)
    ):
        run.refute(cause)


def settle_if_small(run: JointRun) -> None:
    """Find trees that fit, or prove that there are none."""
    if not run.over and flow_count(run.model) <= _MOST_FLOWS:
        from cvsap_ryu.solver.joint.exact import solve_exactly

        solve_exactly(run, until_it_fits=True)


def make_room(run: JointRun, exact: bool) -> None:
    problem = NativeProblem(run.model, run.starts)
    unplaced = [d for index, d in enumerate(run.model.demands) if index not in run.starts.trees]
    steps = _FIRST_STEPS + 2 * sum(len(demand.terminals) for demand in unplaced)
    seeds = iter(range(run.seed << 32, (run.seed + 1) << 32))
    dual = None
    for failures in range(_MOST_FAILURES):
        before = time.monotonic()
        limit = run.limit() if failures else run.first_tree_limit()
        take_and_diagnose(run, problem.make_room(steps, next(seeds), limit))
        if run.has_tree or run.over:
            break
        steps *= 2
        if failures and (dual := dual or lasting_dual(run, problem)):
            raise_bound(run, dual, time.monotonic() - before)
        if exact and failures == 3:
            settle_if_small(run)

    found_at, tries = time.monotonic(), 0
    while run.has_tree and not run.over:
        _, out_of_turn, moves, _ = run.rank
        seconds, most = (
            (_IN_TURN_SECONDS, _IN_TURN_TRIES) if out_of_turn else (_POLISH_SECONDS, _POLISH_TRIES)
        )
        left = found_at + seconds - time.monotonic()
        spare_moves = math.inf if out_of_turn else moves - len(run.starts.faults)
        if left <= 0 or tries >= min(most, 2 * spare_moves**2):
            break
        run.take(problem.make_room(steps, next(seeds), run.slice(left)))
        tries += 1
