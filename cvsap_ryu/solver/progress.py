"""The state of one solve: the best result, the best bound, and whether to go on."""

import ctypes
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from cvsap_ryu.problem.feasibility import InvalidTreeError
from cvsap_ryu.problem.numbered import Problem, Solution
from cvsap_ryu.solver.cost_scale import CostScale
from cvsap_ryu.solver.kernels import Limit

# A bound from a linear program may be too high by this share of it, plus this amount.
_RELATIVE_NOISE, _ABSOLUTE_NOISE = 2e-12, 1e-5
# Where costs have no common step, no tree is sought that saves less than this share.
_LEAST_SAVING = 1e-9
# Sums of whole numbers are exact below this.
_EXACT_STEPS = 2**53


class Settings(NamedTuple):
    """Times are those of `time.monotonic`."""

    started: float
    deadline: float = math.inf
    gap: float = 0.0
    seed: int = 0
    cores: int = 1
    publish: Callable[[Solution], None] | None = None
    first_tree_deadline: float = math.inf


class Cause(NamedTuple):
    """Why there is no tree. The other fields are those of `Solution`."""

    text: str
    arcs: tuple[int, ...] = ()
    sites: tuple[int, ...] = ()
    late: tuple[tuple[int, float], ...] = ()

    def after(self, opening: str | None) -> "Cause":
        return self._replace(text=f"{opening}; {self.text}")

    def solution(self, status: str) -> Solution:
        text, arcs, sites, late = self
        return Solution(status, reason=text, short_arcs=arcs, short_sites=sites, late=late)


class Progress:
    """Methods report here, from any thread, in the costs of `scale`.

    `bound` and `solved` say what the methods claim, and steer the search. A result says only
    what is left of that once their rounding errors are allowed for.
    """

    def __init__(self, problem: Problem, scale: CostScale, settings: Settings) -> None:
        self.problem, self.scale, self._settings = problem, scale, settings
        self.started, self.deadline, self.cores = (
            settings.started,
            settings.deadline,
            settings.cores,
        )
        self.seed = settings.seed % 2**31
        self.cost = math.inf
        self.bound = self._exact_bound = 0.0
        self.cause: Cause | None = None
        self._best = Solution("unknown")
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
        if not self.has_tree:
            return 0.0
        step, noise = self.scale.step, self._noise(self.cost)
        if not step:
            return max(min(self.cost * _LEAST_SAVING, self.scale.resolution), 2 * noise)
        if self.cost >= step * _EXACT_STEPS / 2:
            return 2 * noise
        return max(step - 2 * noise, step / 2)

    def _noise(self, cost: float) -> float:
        return cost * _RELATIVE_NOISE + (_ABSOLUTE_NOISE if self.scale.step else 0.0)

    def _resolves(self, cost: float) -> bool:
        """Whether rounding errors are too small to confuse two costs of this size."""
        return 4 * self._noise(cost) <= self.scale.resolution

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
        seconds = self._settings.first_tree_deadline - time.monotonic()
        return Limit(ctypes.pointer(self._abandon_flag), seconds)

    def _keep(self, result: Solution, cost: float) -> None:
        """With the lock held, for a checked result that is the best so far."""
        if cost + self._noise(cost) < min(self._proven_bound(), self.cutoff):
            raise InvalidTreeError(f"a tree of cost {result.cost} disproves the lower bound")
        self.cost, self._best = cost, result
        self._announce()

    def prove(self, bound: float, is_exact: bool = False) -> None:
        """No tree within the cutoff costs less than `bound`. Infinity says that there is none.

        It `is_exact` if it holds for all trees, and comes from sums of costs and no fractions.
        """
        step = self.scale.step
        is_exact = is_exact and bound < step * _EXACT_STEPS
        if step and not is_exact and self._resolves(bound):
            bound = math.ceil((bound - self._noise(bound)) / step) * step
        with self._lock:
            is_news = bound > self.bound and not self.solved
            if is_exact and bound > self._exact_bound:
                is_news |= bound > self._proven_bound()
                self._exact_bound = bound
            if is_news:
                self.bound = max(self.bound, bound)
                self._announce()

    def _proven_bound(self) -> float:
        bound = self.cost if self.solved else self.bound
        if bound == math.inf or (self._resolves(bound) and (self.solved or self.scale.step)):
            return bound
        bound = min(bound, self.cutoff) - self._noise(bound)
        if step := self.scale.step:
            bound = math.ceil(bound / step) * step
        return min(self.cost, max(bound, self._exact_bound))

    def refute(self, cause: Cause) -> None:
        """It is proven that there is no tree."""
        self.cause = self.cause or cause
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

    def final_result(self) -> Solution:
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
        return result._replace(reason=reason)

    def _announce(self) -> None:
        gap, publish = self._settings.gap, self._settings.publish
        if self.solved:
            self._stop_flag.value = 1
        if gap or publish:
            result = self._result()
            if gap and result.gap is not None and result.gap <= gap:
                self._stop_flag.value = 1
            if publish:
                publish(result._replace(seconds=time.monotonic() - self.started))

    def _result(self) -> Solution:
        proven, cost = self._proven_bound(), self._best.cost
        if self.solved and self.has_tree and proven == self.cost:
            return self._best._replace(status="optimal", lower_bound=cost)
        if proven < math.inf:
            bound = self.scale.given(proven)
            if cost is not None:
                # A float may be too coarse to show the gap that is left.
                bound = min(bound, math.nextafter(cost, 0))
            return self._best._replace(lower_bound=bound or None)
        return (self.cause or self._unexplained()).solution("infeasible")

    def _unexplained(self) -> Cause:
        return Cause("no tree fits the capacities of the links, the sites and the root together")
