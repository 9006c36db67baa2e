"""One job on its way through the pool. Every call of a job's callbacks is made here."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from cvsap_ryu.problem import (
    Instance,
    InvalidTreeError,
    JointInstance,
    JointResult,
    Result,
    check_result,
)
from cvsap_ryu.workers.jobs import Job
from cvsap_ryu.workers.messages import AnyResult, Finished, Order, pack
from cvsap_ryu.workers.solver_process import GRACE_SECONDS

log = logging.getLogger(__name__)

QUICK = {"method": "auto", "time_limit": 0.04}
QUICK_UNDER_BACKLOG = {"method": "auto", "time_limit": 0.01}
QUICK_DEADLINE_SECONDS = 4.0


class Ticket:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.cancelled = False
        self.preempted = False
        self.crashed_before = False
        self.best: AnyResult | None = None
        self._instance: Instance | JointInstance | None = None
        self._packed: bytes | None = None
        self._started = time.monotonic()

    def prepare(self) -> bool:
        """False drops the job. A job that is tried again keeps its instance and its best tree."""
        if self._packed is None:
            instance = self.job.prepare()
            if instance is None:
                return False
            self._instance, self._packed = instance, pack(instance)
            self._started = time.monotonic()
        return not self.cancelled

    def start_over(self) -> None:
        self.preempted = False
        self._packed = self.best = None

    def order(self, backlog: bool = False) -> Order:
        assert self._packed is not None
        compare = self.job.on_comparison is not None and isinstance(self._instance, Instance)
        if self.job.quick:
            options = QUICK_UNDER_BACKLOG if backlog else QUICK
            return Order(
                self._packed, options, QUICK_DEADLINE_SECONDS, compare, bool(self.job.on_tree)
            )
        limit = self.job.time_limit
        options = {"method": "auto", "time_limit": limit}
        return Order(self._packed, options, limit + GRACE_SECONDS, compare)

    def offer(self, tree: AnyResult) -> None:
        """Take a tree that was found on the way."""
        if not self.cancelled and self._beats(tree, self.best) and self._fault(tree) is None:
            self.best = tree
            self._call(self.job.on_tree, tree)

    def accept(self, finished: Finished) -> AnyResult:
        """The job's result, given the solver's last word. Delivers the comparison."""
        result = finished.result
        if fault := self._fault(result):
            return self.salvage(f"the solver's tree was invalid: {fault}")
        if self.best is not None and self._beats(self.best, result):
            return self.best
        if finished.comparison is not None:
            self._call(self.job.on_comparison, finished.comparison)
        return result

    def salvage(self, reason: str) -> AnyResult:
        """The job's result, given that the solver has no last word."""
        kind = JointResult if isinstance(self._instance, JointInstance) else Result
        result = self.best or kind("unknown", reason=reason)
        return replace(result, seconds=time.monotonic() - self._started)

    def deliver(self, result: AnyResult) -> None:
        self._call(self.job.on_done, result)

    @staticmethod
    def _beats(result: AnyResult, other: AnyResult | None) -> bool:
        if result.cost is None:
            return False
        return other is None or other.cost is None or result.cost < other.cost

    def _fault(self, result: AnyResult) -> str | None:
        assert self._instance is not None
        try:
            check_result(self._instance, result)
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
