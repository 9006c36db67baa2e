"""The general heuristic: cheapest insertion, then rounds of simulated annealing."""

import itertools
import math
from collections.abc import Sequence

from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.diagnosis import diagnose
from cvsap_ryu.solver.network import Reals
from cvsap_ryu.solver.run import Run

HOT, WARM, COOL = 1.0, 0.3, 0.1
_REPAIR_SWEEPS = 200


class Annealer:
    """A *sweep* is one step of annealing for each terminal."""

    def __init__(self, run: Run) -> None:
        """Offers a first tree, or refutes the instance, if either is easy."""
        self._run = run
        self._search = kernels.Search(run.network)
        self._seeds = itertools.count(run.seed << 32)
        self.distances: Reals | None = None
        self._first, tree = self._search.first(run.first_tree_limit())
        if tree is not None:
            run.offer(tree)
            return
        diagnose(run)
        if not run.solved and self.prepare(run.first_tree_limit()):
            self.anneal(self._first, _REPAIR_SWEEPS, WARM, limit=run.first_tree_limit())

    def prepare(self, limit: kernels.Limit) -> bool:
        """Compute the distances that annealing needs. False if they are too many or too late."""
        if self.distances is None:
            self.distances = self._search.distances(limit)
        return self.distances is not None

    def improve(self, sweeps: int, heat: float, seconds: float = math.inf) -> float:
        """Anneal from the best tree."""
        tree = self._run.tree
        start = self._first if tree is None else [(m, b.parent) for m, b in tree.items()]
        return self.anneal(start, sweeps, heat, limit=self._run.limit(seconds))

    def anneal(
        self, wishes: Sequence[tuple[int, int]], sweeps: int, heat: float, limit: kernels.Limit
    ) -> float:
        """Offer the best tree found. Returns the best cost with link capacities ignored."""
        count = self._run.network.terminal_count
        unrouted_cost, tree = self._search.anneal(
            wishes,
            steps=sweeps * count,
            routed_steps=max(sweeps // 2, _REPAIR_SWEEPS) * count,
            heat=heat,
            cutoff=self._run.cutoff,
            seed=next(self._seeds),
            limit=limit,
        )
        if tree is not None:
            self._run.offer(tree)
        return unrouted_cost
