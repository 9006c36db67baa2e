"""`solve`: a method works in its own thread, and the caller's thread keeps the deadline.

So the callbacks and Ctrl-C never meet SCIP's stack, and a long step cannot make a result late.
"""

import math
import os
import queue
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypedDict, overload

from cvsap_ryu.errors import InputError
from cvsap_ryu.problem import Instance, JointInstance, JointResult, Result
from cvsap_ryu.problem.numbered import Problem, Solution
from cvsap_ryu.problem.numbering import problem_of, result_of
from cvsap_ryu.solver.methods import load_solver

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from cvsap_ryu.solver.progress import Progress

_POLL_SECONDS = 0.02
# After a stop, a method gets this long to hand in what it has.
_GRACE_SECONDS = 0.25
# A first tree is worth waiting for a little longer.
_FIRST_TREE_SECONDS = 0.7


class _Options(TypedDict, total=False):
    method: str
    time_limit: float | None
    gap: float
    seed: int
    should_stop: Callable[[], bool] | None
    workers: int | None


@overload
def solve(
    instance: Instance,
    *,
    on_progress: Callable[[Result], None] | None = None,
    **options: "Unpack[_Options]",
) -> Result: ...
@overload
def solve(
    instance: JointInstance,
    *,
    on_progress: Callable[[JointResult], None] | None = None,
    **options: "Unpack[_Options]",
) -> JointResult: ...
def solve(
    instance: Instance | JointInstance,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    gap: float = 0.0,
    seed: int = 0,
    on_progress: Callable[[Any], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    workers: int | None = None,
) -> Result | JointResult:
    """Find a cheapest tree, or the best one that the limits allow.

    A `JointInstance` gets a `JointResult`, with a tree for each of its requests.

    Every tree has passed `check_result`, and each of its active sites has at least two children.
    `optimal`, `infeasible` and `lower_bound` are proofs for the whole instance.

    The search ends when the proven gap is at most `gap`, after `time_limit` seconds, or when
    `should_stop()` is true; each returns the best tree so far. `on_progress` gets every better
    tree or bound. Both are called in the caller's thread. `workers=1` keeps the search on one
    core. No other process is ever started.

    Ctrl-C raises `KeyboardInterrupt`, whose attribute `result` is the best result so far.
    """
    started = time.monotonic()
    _check_options(instance, time_limit, gap, seed, workers)
    problem: Problem | None = None

    def named(solution: Solution) -> Result | JointResult:
        if problem is None:
            kind = Result if isinstance(instance, Instance) else JointResult
            return kind(solution.status, reason=solution.reason)
        return result_of(instance, problem, solution)

    try:
        problem = problem_of(instance)
        solution = solve_problem(
            problem,
            method=method,
            time_limit=None if time_limit is None else float(time_limit),
            gap=float(gap),
            seed=int(seed),
            on_progress=on_progress and (lambda solution: on_progress(named(solution))),
            should_stop=should_stop,
            workers=len(os.sched_getaffinity(0)) if workers is None else int(workers),
            started=started,
        )
    except KeyboardInterrupt as interrupt:
        early = Solution("unknown", reason="the search was interrupted before it began")
        best = named(getattr(interrupt, "result", early))
        interrupt.result = replace(best, seconds=time.monotonic() - started)  # type: ignore[attr-defined]
        raise
    return named(solution)


def solve_problem(
    problem: Problem,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    gap: float = 0.0,
    seed: int = 0,
    on_progress: Callable[[Solution], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
    workers: int = 1,
    started: float | None = None,
    supervised: bool = True,
) -> Solution:
    """As `solve`. Unless `supervised`, it saves the thread: the method keeps the time limit by
    itself, may overrun it by one step, and cannot be stopped."""
    # NumPy loads only now, when there is something to solve.
    from cvsap_ryu.solver.progress import Settings

    started = time.monotonic() if started is None else started
    new_run, work = load_solver(method, problem)
    deadline = math.inf if time_limit is None else started + time_limit
    options = started, deadline, gap, seed, workers
    if not supervised:
        run: Progress = new_run(
            problem, Settings(*options, on_progress, deadline + _FIRST_TREE_SECONDS)
        )
        if not run.solved:
            work(run)
        return run.final_result()._replace(seconds=time.monotonic() - started)

    news: queue.SimpleQueue[Solution | BaseException | None] = queue.SimpleQueue()

    def work_and_report() -> None:
        try:
            work(run)
        except BaseException as error:
            news.put(error)
        news.put(None)

    run = new_run(problem, Settings(*options, news.put))
    try:
        if not run.solved:
            threading.Thread(target=work_and_report, name="cvsap-solve").start()
            _supervise(run, news, on_progress, should_stop)
    except KeyboardInterrupt as interrupt:
        run.stop("interrupted")
        interrupt.result = run.final_result()  # type: ignore[attr-defined]
        raise
    finally:
        run.abandon()
    return run.final_result()._replace(seconds=time.monotonic() - started)


def _supervise(
    run: "Progress",
    news: "queue.SimpleQueue[Solution | BaseException | None]",
    on_progress: Callable[[Solution], None] | None,
    should_stop: Callable[[], bool] | None,
) -> None:
    stopped_at = math.inf
    while True:
        now = time.monotonic()
        if stopped_at == math.inf:
            if now >= run.deadline:
                stopped_at = now
            elif should_stop is not None and should_stop():
                run.stop("stopped")
                stopped_at = now
            elif run.over:
                stopped_at = now
        grace = min(_GRACE_SECONDS, (stopped_at - run.started) / 20)
        leave_at = stopped_at + (
            _FIRST_TREE_SECONDS if not run.has_tree and not run.solved else grace
        )
        if now >= leave_at and news.empty():
            return
        wake_at = run.deadline if stopped_at == math.inf else leave_at
        try:
            item = news.get(timeout=max(0.0, min(_POLL_SECONDS, wake_at - now)))
        except queue.Empty:
            continue
        if item is None:
            return
        if isinstance(item, BaseException):
            raise item
        # A slow callback skips results that are already out of date, rather than fall behind.
        is_stale = now >= leave_at or news.qsize() > 100
        if on_progress is not None and not is_stale:
            on_progress(item)


def _check_options(
    instance: object, time_limit: object, gap: object, seed: object, workers: object
) -> None:
    if not isinstance(instance, Instance | JointInstance):
        raise InputError(
            f"instance: expected an Instance, not {type(instance).__name__}; "
            "see Instance.from_file, from_dict and from_graph"
        )
    for name, value in (("time limit", 0 if time_limit is None else time_limit), ("gap", gap)):
        if not isinstance(value, Real) or not float(value) >= 0:
            raise InputError(f"{name}: {value!r} is not a number of at least 0")
    if not isinstance(seed, Integral):
        raise InputError(f"seed: {seed!r} is not a whole number")
    if workers is not None and (not isinstance(workers, Integral) or int(workers) < 1):
        raise InputError(f"workers: {workers!r} is not a whole number of at least 1")
