"""Solves the program first with link capacities aside, and then, if need be, with them."""

import math

from cvsap_ryu.solver.general.annealing import Annealer
from cvsap_ryu.solver.general.mip.model import ParentModel, virtual_arcs
from cvsap_ryu.solver.general.mip.routing import solve_with_routes
from cvsap_ryu.solver.network import Reals
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.scip import scip_program


def solve_on_virtual_arcs(run: Run, annealer: Annealer, distances: Reals) -> None:
    graph, unrouted = virtual_arcs(run.network, distances), math.inf
    with scip_program(run) as program:
        model = ParentModel(program, graph)
        model.add_lazy_cuts()

        def route(values: Reals) -> None:
            nonlocal unrouted
            unrouted = min(unrouted, program.cost(values))
            annealer.route(model.parents(values))

        program.optimize(route, run.prove)
    if not run.over:
        # SCIP has proven that no choice of parents saves a whole margin on `unrouted`.
        solve_with_routes(run, graph, run.cost - unrouted if unrouted < math.inf else math.inf)
