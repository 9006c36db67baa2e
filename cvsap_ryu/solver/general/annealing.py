"""The general heuristic: cheapest insertion, then rounds of simulated annealing."""

import itertools
import math
from collections.abc import Sequence

from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.diagnosis import diagnose
from cvsap_ryu.solver.network import Reals
from cvsap_ryu.solver.run import Run

# First temperatures, as shares of the mean cost of a path.
HOT, WARM = 1.2, 0.4
_REPAIR_SWEEPS = 200


class Annealer:
    """A *sweep* is one step of annealing for each terminal."""

    def __init__(self, run: Run) -> None:
        """Offers a first tree, or refutes the instance, if either is easy."""
        self._run = run
        self.search = kernels.Search(run.network)
        self._seeds = itertools.count(run.seed << 32)
        self.distances: Reals | None = None
        # Of the best tree so far with link capacities ignored.
        self.unrouted_cost = math.inf
        self._first, tree = self.search.first(run.first_tree_limit())
        if tree is not None:
            run.offer(tree)
            return
        diagnose(run)
        if not run.solved and self.prepare(run.first_tree_limit()):
            self.anneal(self._first, _REPAIR_SWEEPS, WARM, limit=run.first_tree_limit())

    def prepare(self, limit: kernels.Limit) -> bool:
        """Compute the distances that annealing needs. False if they are too many or too late."""
        if self.distances is None:
            self.distances = self.search.distances(limit)
        return self.distances is not None

    @property
    def links_bind(self) -> bool:
        """Whether a better tree than the run's is known, but for the capacities of links."""
        return self.unrouted_cost <= self._run.cutoff and self.unrouted_cost < math.inf

    def improve(self, sweeps: int, heat: float, routed: bool = False) -> None:
        """Anneal from the best tree."""
        tree = self._run.tree
        start = self._first if tree is None else [(m, b.parent) for m, b in tree.items()]
        self.anneal(start, sweeps, heat, routed)

    def route(self, parents: Sequence[tuple[int, int]]) -> None:
        """Offer this tree if it can be routed at no extra cost, and else one near it."""
        self.anneal(parents, 0, WARM)

    def anneal(
        self,
        preferred: Sequence[tuple[int, int]],
        sweeps: int,
        heat: float,
        routed: bool = False,
        limit: kernels.Limit | None = None,
    ) -> None:
        """Offer the best tree found. Unless `routed`, links are heeded only in the end."""
        count = self._run.network.terminal_count
        unrouted_cost, tree = self.search.anneal(
            preferred,
            steps=0 if routed else sweeps * count,
            routed_steps=max(sweeps if routed else sweeps // 8, _REPAIR_SWEEPS) * count,
            heat=heat,
            cutoff=math.inf if routed else self._run.cutoff,
            seed=next(self._seeds),
            limit=limit or self._run.limit(),
        )
        if tree is not None:
            self._run.offer(tree)
        if not self._run.over:
            self.unrouted_cost = min(self.unrouted_cost, unrouted_cost)
