"""What branch and price leaves undecided: first with link capacities aside, then with them."""

from cvsap_ryu.solver.general.annealing import Annealer
from cvsap_ryu.solver.network import Reals, ints
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.virtual.model import Choice
from cvsap_ryu.solver.virtual.problem import ArcProblem
from cvsap_ryu.solver.virtual.routing import branch_with_routes
from cvsap_ryu.solver.virtual.search import ArcSearch


def solve_on_virtual_arcs(run: Run, annealer: Annealer, distances: Reals) -> None:
    """An infinite distance rules that member out as a child of that hub."""
    problem = ArcProblem.on_members(run.network, distances)
    parents = [-1] * problem.graph.node_count
    for member, branch in (run.tree or {}).items():
        parents[member] = branch.parent
    client = _Routing(annealer, problem)
    search = ArcSearch(run, problem, client)
    search.relax(ints(parents)[problem.graph.tail] == problem.graph.head)
    search.branch()
    if not run.over:
        branch_with_routes(run, search, client)


class _Routing:
    def __init__(self, annealer: Annealer, problem: ArcProblem) -> None:
        self._annealer, self._graph = annealer, problem.graph

    def on_fractional(self, choice: Choice) -> None:
        if choice.is_integral():
            self.on_integral(choice)

    def on_integral(self, choice: Choice) -> None:
        chosen = self._graph.subgraph(choice.arcs[choice.shares > 0.5])
        self._annealer.route(list(zip(chosen.tail.tolist(), chosen.head.tolist(), strict=True)))
