"""A solve of several requests, or of one with a delay bound."""

import ctypes
import math
from collections.abc import Sequence

from cvsap_ryu.problem.failures import shared_by
from cvsap_ryu.problem.feasibility import InvalidTreeError, check
from cvsap_ryu.problem.numbered import Problem, Solution
from cvsap_ryu.problem.paths import Tree
from cvsap_ryu.solver.joint.model import Model
from cvsap_ryu.solver.joint.native import Outcome
from cvsap_ryu.solver.joint.points import Points, tree_of
from cvsap_ryu.solver.joint.reasons import closest_fit, no_fit
from cvsap_ryu.solver.joint.starts import Starts
from cvsap_ryu.solver.kernels import Limit
from cvsap_ryu.solver.network import Reals
from cvsap_ryu.solver.progress import Cause, Progress, Settings


class JointRun(Progress):
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.model = Model(problem, strict=not problem.make_room)
        self.starts = Starts(self.model)
        super().__init__(problem, self.model.scale, settings)
        self.points: list[Points] = []
        """The last trees from the search that were the best of their time."""
        self.closest_load: Reals | None = None
        self.rank: tuple[float, ...] = (math.inf,)
        self._aims_at_cost = not self.problem.make_room
        for index, fault in self.starts.faults.items():
            if self.problem.requests[index].pinned:
                self.refute(
                    Cause(f"the pinned tree of request {index + 1} is not feasible: {fault}")
                )
        if not self.problem.requests:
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
        if outcome.trees is not None and self.offer(self.trees_of(outcome.trees)):
            self.points = outcome.trees

    def trees_of(self, trees: Sequence[Points]) -> list[Tree]:
        return [
            tree_of(self.model, demand, points) if points else self.starts.trees[index]
            for index, (demand, points) in enumerate(zip(self.model.demands, trees, strict=True))
        ]

    def offer(self, trees: Sequence[Tree]) -> bool:
        """Keep the trees if they are the best so far. They must be feasible together."""
        cost = math.fsum(map(self.model.tree_cost, self.model.demands, trees))
        if self._aims_at_cost and cost > self.cutoff:
            return False
        trees = tuple(self.starts.as_start(index, tree) for index, tree in enumerate(trees))
        moves, in_turn = self.starts.moves(trees)
        shared = shared_by(self.problem, trees)
        needless = sum(
            len(entry.links + entry.nodes + entry.risks) for entry in shared if not entry.forced
        )
        upset = (not in_turn, len(moves)) if self.problem.make_room else ()
        rank = (needless, *upset, cost)
        if rank >= self.rank or (needless and self._aims_at_cost):
            return False
        total = self.problem.cost(trees)
        result = Solution("feasible", total, None, 0.0, trees, moves, in_turn, shared)
        check(self.problem, result)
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

    def offer_if_feasible(self, trees: Sequence[Tree]) -> bool:
        """Returns whether they fit together, better than the best or not."""
        shared = shared_by(self.problem, trees)
        moves, _ = self.starts.moves(trees)
        cost = self.problem.cost(trees)
        try:
            check(
                self.problem,
                Solution("feasible", cost, None, 0, tuple(trees), moves, False, shared),
            )
        except InvalidTreeError:
            return False
        self.offer(trees)
        return all(entry.forced for entry in shared)

    def prove(self, bound: float, is_exact: bool = False) -> None:
        if self._aims_at_cost or (bound == math.inf and not self.has_tree):
            super().prove(bound, is_exact)

    def final_result(self) -> Solution:
        result = super().final_result()
        if result.status == "unknown" and (cause := closest_fit(self.model, self.closest_load)):
            unknown = cause.after(result.reason).solution("unknown")
            return unknown._replace(lower_bound=result.lower_bound)
        return result

    def _unexplained(self) -> Cause:
        closest, opening = closest_fit(self.model, self.closest_load), no_fit(self.problem)
        return closest.after(opening) if closest else Cause(opening)
