"""Each request by itself and with no delay bound, for the solver of single trees.

Its bounds add up to one for the whole, and its trees are an answer if they happen to fit.
"""

import math
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

from cvsap_ryu.problem.numbered import Solution
from cvsap_ryu.solver.auto import solve_auto
from cvsap_ryu.solver.diagnosis import diagnose, late_terminals
from cvsap_ryu.solver.joint.run import JointRun
from cvsap_ryu.solver.progress import Cause, Settings
from cvsap_ryu.solver.run import Run

_POLL_SECONDS = 0.01


def refute_alone(run: JointRun, index: int) -> None:
    """Refute the problem if it is plain that the request would not fit even by itself."""
    cause = late_terminals(run.problem, run.problem.requests[index])
    if cause is None:
        diagnose(single := _run_alone(run, index, Settings(time.monotonic())))
        cause = single.cause
    if cause is not None:
        _refute(run, index, cause)


def _refute(run: JointRun, index: int, cause: Cause) -> None:
    rate = run.problem.requests[index].rate
    thin = tuple(arc for arc, capacity in run.problem.capacities.items() if capacity < rate)
    if len(run.problem.requests) > 1:
        note = f", on the links that can carry its rate of {rate:.12g}" if thin else ""
        text = f"request {index + 1} does not fit even alone{note}: {cause.text}"
        cause = cause._replace(text=text)
    run.refute(cause._replace(arcs=cause.arcs or thin))


def _run_alone(run: JointRun, index: int, settings: Settings) -> Run:
    request = run.problem.requests[index]._replace(max_delay=None, start=None, pinned=False)
    return Run(run.problem.alone(request), settings)


class Alone:
    def __init__(self, run: JointRun) -> None:
        self._run = run
        self._running: list[Run] = []
        self.results = [Solution("unknown")] * len(run.problem.requests)
        for index, request in enumerate(run.problem.requests):
            if request.pinned:
                trees = (run.starts.trees[index],)
                cost = run.problem.alone(request).cost(trees)
                self.results[index] = Solution("optimal", cost, cost, trees=trees)
        self.fit = False
        """Whether the trees fit together."""

    @property
    def open(self) -> Sequence[int]:
        return [index for index, result in enumerate(self.results) if result.status != "optimal"]

    def solve(self, seconds: float) -> None:
        """Share the seconds and the cores among the requests that are still open."""
        run, indices = self._run, self.open
        threads = max(1, min(run.cores, len(indices)))
        end = time.monotonic() + seconds
        with ThreadPoolExecutor(threads, "cvsap-solve") as pool:
            futures = [
                pool.submit(
                    self._solve_one,
                    index,
                    end,
                    math.ceil((len(indices) - place) / threads),
                    run.cores // threads,
                )
                for place, index in enumerate(indices)
            ]
            while wait(futures, _POLL_SECONDS).not_done:
                for single in self._running:
                    if run.over or single.over:
                        single.abandon()
        for future in futures:
            future.result()

    def _solve_one(self, index: int, end: float, turns_left: int, cores: int) -> None:
        run = self._run
        if run.over:
            return
        now, report = time.monotonic(), partial(self._report, index)
        settings = Settings(now, now + (end - now) / turns_left, 0.0, run.seed, cores, report)
        single = _run_alone(run, index, settings)
        self._running.append(single)
        if not single.solved:
            solve_auto(single)

    def _report(self, index: int, result: Solution) -> None:
        run, before = self._run, self.results[index]
        if result.status == "infeasible":
            _refute(run, index, Cause(result.reason or "", result.short_arcs, result.short_sites))
            return
        is_new = result.cost is not None and result.cost != before.cost
        self.results[index] = result
        results = list(self.results)
        if is_new and all(result.has_tree for result in results):
            self.fit = run.offer_if_feasible([result.trees[0] for result in results])
        bounds = (run.scale.scaled(result.lower_bound or 0) for result in results)
        run.prove(math.fsum(bounds), is_exact=True)
