"""The state of one solve: the best result, the best bound, and whether to go on."""

import ctypes
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Generic, TypeVar

from cvsap_ryu.problem import InvalidTreeError, JointResult, Result
from cvsap_ryu.solver.kernels import Limit

Answer = TypeVar("Answer", Result, JointResult)

# A bound may exceed a multiple of the cost step by this share of it through rounding errors.
_STEP_NOISE = 1e-4
# Where costs have no common step, those that agree to this share count as equal.
_RELATIVE_NOISE = 1e-9
# No rounding error explains a tree that is cheaper than the bound by this share.
_DISPROOF = 1e-6


class Progress(Generic[Answer]):
    """Methods report here, from any thread. Costs count in `cost_unit`.

    Every cost is a multiple of `cost_step`, unless that is 0.
    """

    def __init__(
        self,
        nothing_yet: Answer,
        cost_unit: float,
        cost_step: float,
        started: float,
        time_limit: float | None,
        gap: float,
        seed: int,
        cores: int,
        publish: Callable[[Answer], None],
    ) -> None:
        self.cost_unit, self.cost_step = cost_unit, cost_step
        self.started = started
        self.deadline = math.inf if time_limit is None else started + time_limit
        self.seed = seed % 2**31
        self.cores = cores
        self.cost = math.inf
        self.bound = 0.0
        self._gap = gap
        self._publish: Callable[[Answer], None] = publish
        self._best: Answer = nothing_yet
        self._reason: str | None = None
        self._stop_cause: str | None = None
        self._stop_flag, self._abandon_flag = ctypes.c_int(0), ctypes.c_int(0)
        self._interrupt: Callable[[], None] | None = None
        self._lock = threading.Lock()

    @property
    def has_tree(self) -> bool:
        return self.cost < math.inf

    @property
    def margin(self) -> float:
        """By how much a tree must be cheaper than the best one to count as better."""
        if self.cost_step:
            return self.cost_step * (1 - _STEP_NOISE)
        return self.cost * _RELATIVE_NOISE if self.has_tree else 0.0

    @property
    def cutoff(self) -> float:
        """Trees that cost more than this are of no interest."""
        return self.cost - self.margin

    @property
    def solved(self) -> bool:
        return self.bound >= self.cutoff

    @property
    def over(self) -> bool:
        return bool(self._stop_flag.value) or time.monotonic() >= self.deadline

    @property
    def seconds_left(self) -> float:
        return max(0.0, self.deadline - time.monotonic())

    def limit(self) -> Limit:
        return Limit(ctypes.pointer(self._stop_flag), self.seconds_left)

    def first_tree_limit(self) -> Limit:
        """Outlasts the time limit, for as long as the caller waits for a first tree."""
        return Limit(ctypes.pointer(self._abandon_flag), math.inf)

    def _keep(self, result: Answer, cost: float) -> None:
        """With the lock held, for a checked result that is the best so far."""
        if cost < min(self.bound, self.cutoff) * (1 - _DISPROOF):
            raise InvalidTreeError(f"a tree of cost {result.cost} disproves the lower bound")
        self.cost, self._best = cost, result
        self._announce()

    def prove(self, bound: float) -> None:
        """No tree within the cutoff costs less than `bound`. Infinity says that there is none."""
        step = self.cost_step
        if step and math.isfinite(bound):
            bound = math.ceil(bound / step - _STEP_NOISE) * step
        with self._lock:
            if bound > self.bound and not self.solved:
                self.bound = bound
                self._announce()

    def refute(self, reason: str) -> None:
        self._reason = reason
        self.prove(math.inf)

    @contextmanager
    def on_stop(self, interrupt: Callable[[], None]) -> Iterator[None]:
        """Within the block, the thread that ends the run calls `interrupt`."""
        self._interrupt = interrupt
        try:
            yield
        finally:
            with self._lock:
                self._interrupt = None

    def stop(self, cause: str) -> None:
        with self._lock:
            self._stop_cause = cause
            self._halt()

    def abandon(self) -> None:
        with self._lock:
            self._abandon_flag.value = 1
            self._halt()

    def _halt(self) -> None:
        self._stop_flag.value = 1
        if self._interrupt is not None:
            self._interrupt()

    def final_result(self) -> Answer:
        with self._lock:
            result = self._result()
        if result.status != "unknown":
            return result
        if self._stop_cause:
            reason = f"the search was {self._stop_cause} before it found a tree"
        elif time.monotonic() >= self.deadline:
            reason = "the time limit passed before a tree was found"
        else:
            reason = "no tree was found, and this method could not prove that there is none"
        return replace(result, reason=reason)

    def _announce(self) -> None:
        if self.solved or self.cost <= self.bound * (1 + self._gap):
            self._stop_flag.value = 1
        self._publish(replace(self._result(), seconds=time.monotonic() - self.started))

    def _result(self) -> Answer:
        if not self.solved:
            bound = self.bound * self.cost_unit if self.bound else None
            return replace(self._best, lower_bound=bound)
        if self.has_tree:
            return replace(self._best, status="optimal", lower_bound=self._best.cost)
        reason = "no tree fits the capacities of the links, the sites and the root together"
        return replace(self._best, status="infeasible", reason=self._reason or reason)
