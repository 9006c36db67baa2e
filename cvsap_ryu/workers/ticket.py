"""One job on its way through the pool. Every call of a job's callbacks is made here."""

import logging
import time
from collections.abc import Callable
from typing import Any

from cvsap_ryu.problem.feasibility import InvalidTreeError, check
from cvsap_ryu.problem.numbered import Problem, Solution
from cvsap_ryu.workers.jobs import Job
from cvsap_ryu.workers.messages import Ending, Finished, Order, pack
from cvsap_ryu.workers.solver_process import GRACE_SECONDS

log = logging.getLogger(__name__)

QUICK = {"time_limit": 0.04, "supervised": False}
QUICK_UNDER_BACKLOG = {"time_limit": 0.01, "supervised": False}
QUICK_DEADLINE_SECONDS = 4.0
TRIAL_SECONDS = (0.05, 0.5)
"""A job that waits behind long ones is tried for so long, in turn, on the spare worker."""


class Ticket:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.cancelled = False
        self.preempted = False
        self.crashed_before = False
        self.trials = 0
        self.best: Solution | None = None
        self.started = time.monotonic()
        self._problem: Problem | None = None

    def prepare(self) -> bool:
        """False drops the job. A job that is tried again keeps its problem and its best tree."""
        if self._problem is None:
            self._problem = self.job.prepare()
            self.started = time.monotonic()
        return self._problem is not None and not self.cancelled

    def start_over(self) -> None:
        self.preempted = False
        self._problem = self.best = None

    def order(self, backlog: bool = False, is_trial: bool = False) -> Order:
        problem, job = self._problem, self.job
        assert problem is not None
        packed = problem.graph.pickled, pack(problem)
        compare = job.on_comparison is not None and len(problem.requests) == 1
        if job.quick:
            options = QUICK_UNDER_BACKLOG if backlog else QUICK
            return Order(*packed, options, QUICK_DEADLINE_SECONDS, compare, bool(job.on_tree))
        limit = min(job.time_limit, TRIAL_SECONDS[self.trials]) if is_trial else job.time_limit
        return Order(*packed, {"time_limit": limit}, limit + GRACE_SECONDS, compare)

    def needs_more_than_its_trial(self, ending: Ending) -> bool:
        limit = TRIAL_SECONDS[self.trials]
        if not isinstance(ending, Finished):
            return True
        has_ended_early = ending.result.has_tree and ending.result.seconds < limit / 2
        return not (ending.is_proven or has_ended_early or self.job.time_limit <= limit)

    def offer(self, tree: Solution) -> None:
        """Take a tree that was found on the way."""
        if not self.cancelled and self._beats(tree, self.best) and self._fault(tree) is None:
            self.best = tree
            self._call(self.job.on_tree, tree)

    def accept(self, finished: Finished) -> Solution:
        """The job's result, given the solver's last word. Delivers the comparison."""
        result = finished.result
        if fault := self._fault(result):
            return self.salvage(f"the solver's tree was invalid: {fault}")
        if self.best is not None and self._beats(self.best, result):
            return self.best
        if finished.comparison is not None:
            self._call(self.job.on_comparison, finished.comparison)
        return result

    def salvage(self, reason: str) -> Solution:
        """The job's result, given that the solver has no last word."""
        result = self.best or Solution("unknown", reason=reason)
        return result._replace(seconds=time.monotonic() - self.started)

    def deliver(self, result: Solution) -> None:
        self._call(self.job.on_done, result)

    @staticmethod
    def _beats(result: Solution, other: Solution | None) -> bool:
        if result.cost is None:
            return False
        return other is None or other.cost is None or result.cost < other.cost

    def _fault(self, result: Solution) -> str | None:
        assert self._problem is not None
        try:
            check(self._problem, result)
        except (InvalidTreeError, TypeError, LookupError, ValueError) as error:
            log.error("the solver sent an invalid tree: %s", error)
            return str(error) or type(error).__name__
        return None

    def _call(self, callback: Callable[[Any], None] | None, value: object) -> None:
        if callback is not None and not self.cancelled:
            try:
                callback(value)
            except Exception:
                log.exception("a solver job's callback raised an error")
