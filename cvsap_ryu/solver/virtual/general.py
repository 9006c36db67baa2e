"""Any instance, by virtual arcs: first with link capacities aside, then with them if they bind."""

import numpy as np

from cvsap_ryu.solver.annealing import Annealer
from cvsap_ryu.solver.network import Reals
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.virtual.companion import companion
from cvsap_ryu.solver.virtual.problem import ArcProblem
from cvsap_ryu.solver.virtual.routing import branch_with_routes
from cvsap_ryu.solver.virtual.search import ArcSearch


def solve_on_virtual_arcs(run: Run, annealer: Annealer, distances: Reals) -> None:
    problem = ArcProblem.on_members(run.network, distances)
    parents = np.full(problem.graph.node_count, -1)
    for member, branch in (run.tree or {}).items():
        parents[member] = branch.parent

    with companion(run, annealer, problem) as client:
        search = ArcSearch(run, problem, client)
        search.relax(parents[problem.graph.tail] == problem.graph.head)
        # Where links already cost more than the gap that is left, ignoring them proves little.
        unrouted = annealer.unrouted_cost
        if not (annealer.links_bind and run.cost - unrouted > unrouted - run.bound):
            search.branch()
        if not run.over:
            branch_with_routes(run, search, client)
