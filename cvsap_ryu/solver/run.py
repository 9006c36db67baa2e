"""A solve of one request with no delay bound: its network, and the best tree on it."""

from cvsap_ryu.problem.feasibility import check
from cvsap_ryu.problem.numbered import Problem, Solution
from cvsap_ryu.solver.progress import Progress, Settings
from cvsap_ryu.solver.translation import Translation
from cvsap_ryu.solver.tree import Tree, tidy, tree_cost


class Run(Progress):
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.translation = Translation(problem)
        self.network = self.translation.network
        self.tree: Tree | None = None
        super().__init__(problem, self.translation.scale, settings)
        if not self.network.terminal_count:
            self.offer({})

    def offer(self, tree: Tree, is_tidy: bool = False) -> None:
        """Keep the tree if it is the best so far. It must be feasible."""
        tree = tree if is_tidy else tidy(self.network, tree)
        cost = tree_cost(self.network, tree)
        if cost > self.cutoff:
            return
        trees = (self.translation.paths_of(tree),)
        solution = Solution("feasible", self.problem.cost(trees), trees=trees)
        check(self.problem, solution)
        with self._lock:
            if cost < self.cost:
                self.tree = tree
                self._keep(solution, cost)
