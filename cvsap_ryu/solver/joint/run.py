"""A solve of a joint instance, or of one request with a delay bound."""

import ctypes
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from cvsap_ryu.problem import (
    Instance,
    InvalidTreeError,
    JointInstance,
    JointResult,
    Result,
    TreeRequest,
    check_result,
)
from cvsap_ryu.problem.decimals import decimal_sum
from cvsap_ryu.problem.sharing import shared_by
from cvsap_ryu.solver.joint.model import Model
from cvsap_ryu.solver.joint.native import Outcome
from cvsap_ryu.solver.joint.points import Points, result_of
from cvsap_ryu.solver.joint.reasons import Cause, closest_fit, no_fit
from cvsap_ryu.solver.joint.starts import Starts
from cvsap_ryu.solver.kernels import Limit
from cvsap_ryu.solver.network import Reals
from cvsap_ryu.solver.progress import Progress


class JointRun(Progress[Any]):
    """Its results are `Result`s for an `Instance`, and `JointResult`s for a `JointInstance`."""

    def __init__(
        self,
        instance: Instance | JointInstance,
        started: float,
        time_limit: float | None,
        gap: float,
        seed: int,
        cores: int,
        publish: Callable[[Any], None],
    ) -> None:
        self.given, self.is_single = instance, isinstance(instance, Instance)
        self.instance = _as_joint(instance) if isinstance(instance, Instance) else instance
        self.model = model = Model(self.instance, strict=not self.instance.make_room)
        self.starts = Starts(model)
        super().__init__(
            JointResult("unknown"), model.scale, started, time_limit, gap, seed, cores, publish
        )
        self.points: list[Points] = []
        """The last trees from the search that were the best of their time."""
        self.closest_load: Reals | None = None
        self.rank: tuple[float, ...] = (math.inf,)
        self._cause: Cause | None = None
        self._aims_at_cost = not self.instance.make_room
        for index, fault in self.starts.faults.items():
            if self.instance.requests[index].pinned:
                self.fail(Cause(f"the pinned tree of request {index + 1} is not feasible: {fault}"))
        if not self.instance.requests:
            self.offer([])

    @property
    def solved(self) -> bool:
        return (
            super().solved if self._aims_at_cost else self.bound == math.inf and not self.has_tree
        )

    def give_up_on_bounds(self) -> None:
        """Something now counts before the cost, so no bound on that would mean anything."""
        with self._lock:
            self._aims_at_cost, self.bound, self._exact_bound = False, 0.0, 0.0

    def slice(self, seconds: float) -> Limit:
        return Limit(ctypes.pointer(self._stop_flag), min(seconds, self.seconds_left))

    def take(self, outcome: Outcome) -> None:
        """Keep what a kernel found."""
        if outcome.closest_load is not None:
            self.closest_load = outcome.closest_load
        if outcome.trees is not None and self.offer(self.results_of(outcome.trees)):
            self.points = outcome.trees

    def results_of(self, trees: Sequence[Points]) -> list[Result]:
        return [
            result_of(self.model, demand, points) if points else self.starts.trees[index]
            for index, (demand, points) in enumerate(zip(self.model.demands, trees, strict=True))
        ]

    def offer(self, trees: Sequence[Result]) -> bool:
        """Keep the trees if they are the best so far. They must be feasible together."""
        total = decimal_sum(tree.cost or 0 for tree in trees)
        cost = math.fsum(map(self.model.tree_cost, self.model.demands, trees))
        if self._aims_at_cost and cost > self.cutoff:
            return False
        trees = tuple(self.starts.as_start(index, tree) for index, tree in enumerate(trees))
        moves, in_turn = self.starts.moves(trees)
        shared = shared_by(self.instance, trees)
        needless = sum(len(entry.links + entry.nodes) for entry in shared if not entry.forced)
        upset = (not in_turn, len(moves)) if self.instance.make_room else ()
        rank = (needless, *upset, cost)
        if rank >= self.rank or (needless and self._aims_at_cost):
            return False
        result = JointResult(
            "feasible", total, trees=trees, moves=moves, in_turn=in_turn, shared=shared
        )
        check_result(self.instance, result)
        with self._lock:
            if rank >= self.rank:
                return False
            self.rank = rank
            if self._aims_at_cost:
                self._keep(result, cost)
            else:
                # Listeners take a cheaper result for a better one, so only the last is told.
                self.cost, self._best = cost, result
        return True

    def offer_if_feasible(self, trees: Sequence[Result]) -> bool:
        """Returns whether they fit together, better than the best or not."""
        shared = shared_by(self.instance, trees)
        moves, _ = self.starts.moves(trees)
        cost = decimal_sum(tree.cost or 0 for tree in trees)
        try:
            together = JointResult(
                "feasible", cost, trees=tuple(trees), moves=moves, in_turn=False, shared=shared
            )
            check_result(self.instance, together)
        except InvalidTreeError:
            return False
        self.offer(trees)
        return all(entry.forced for entry in shared)

    def prove(self, bound: float, is_exact: bool = False) -> None:
        if self._aims_at_cost or (bound == math.inf and not self.has_tree):
            super().prove(bound, is_exact)

    def fail(self, cause: Cause) -> None:
        """It is proven that the requests do not all fit."""
        self._cause = self._cause or cause
        self.refute(self._cause.text)

    def final_result(self) -> Any:
        result = super().final_result()
        if result.status == "unknown" and (cause := closest_fit(self.model, self.closest_load)):
            return self._with_cause(replace(result, reason=f"{result.reason}; {cause.text}"), cause)
        return result

    def _result(self) -> Any:
        result = super()._result()
        if self.is_single:
            tree = result.trees[0] if result.trees else Result("unknown", reason=result.reason)
            result = replace(tree, status=result.status, lower_bound=result.lower_bound)
        if result.status != "infeasible":
            return result
        cause = self._cause or self._unexplained()
        return self._with_cause(replace(result, reason=cause.text), cause)

    def _unexplained(self) -> Cause:
        closest, opening = closest_fit(self.model, self.closest_load), no_fit(self.given)
        return closest.after(opening) if closest else Cause(opening)

    def _with_cause(self, result: Any, cause: Cause) -> Any:
        if self.is_single:
            return replace(result, late=cause.late)
        return replace(result, short_links=cause.links, short_sites=cause.sites)


def _as_joint(one: Instance) -> JointInstance:
    request = TreeRequest(one.mode, one.root, one.terminals, one.root_capacity, 1, one.max_delay)
    return JointInstance((request,), one.sites, one.links, one.directed)
