"""A solve of one instance: its network, and the best tree on it."""

from collections.abc import Callable

from cvsap_ryu.problem import Instance, Result, check_result
from cvsap_ryu.solver.progress import Progress
from cvsap_ryu.solver.translation import Translation
from cvsap_ryu.solver.tree import Tree, tidy, tree_cost


class Run(Progress[Result]):
    def __init__(
        self,
        instance: Instance,
        started: float,
        time_limit: float | None,
        gap: float,
        seed: int,
        cores: int,
        publish: Callable[[Result], None],
    ) -> None:
        self.translation = Translation(instance)
        self.network = self.translation.network
        self.tree: Tree | None = None
        scale = self.translation.scale
        super().__init__(Result("unknown"), scale, started, time_limit, gap, seed, cores, publish)
        if not instance.terminals:
            self.offer({})

    def offer(self, tree: Tree) -> None:
        """Keep the tree if it is the best so far. It must be feasible."""
        tree = tidy(self.network, tree)
        cost = tree_cost(self.network, tree)
        if cost > self.cutoff:
            return
        result = self.translation.result_of(tree)
        check_result(self.translation.instance, result)
        with self._lock:
            if cost < self.cost:
                self.tree = tree
                self._keep(result, cost)
