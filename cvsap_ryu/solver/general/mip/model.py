"""Link capacities aside: each member in use chooses one parent, and all must reach the root.

A *virtual arc* leads from a member to a hub along a shortest path. The program has a column for
each member, which says whether it is in use, and then one for each virtual arc.
"""

from collections.abc import Callable

import numpy as np
from pyscipopt import SCIP_PARAMSETTING

from cvsap_ryu.solver.bindings import kernel
from cvsap_ryu.solver.network import Graph, Network, Reals, ints, reals
from cvsap_ryu.solver.scip import Program, Row

_LEAST_VIOLATION = 0.02
# The LP is tight and its rows are dense, so simplex iterations are what there is to save.
_SETTINGS = {
    "branching/relpscost/inititer": 50,
    "branching/relpscost/maxreliable": 1.0,
    "conflict/enable": False,
    "constraints/connectivity/sepafreq": 1,
    "constraints/linear/sepafreq": 0,
    "lp/scaling": 0,
    "separating/maxrounds": 3,
    "separating/poolfreq": 1,
}


def virtual_arcs(network: Network, distances: Reals) -> Graph:
    """An infinite distance rules that member out as a child of that hub."""
    count = network.terminal_count
    usable = network.usable_capacity > 1
    usable[:count] = usable[network.root] = True
    member, hub = np.nonzero(np.isfinite(distances) & usable[:-1, None] & usable[count:])
    return Graph(network.root + 1, ints(member), ints(hub + count), distances[member, hub])


class ParentModel:
    """Its columns must be the program's first."""

    def __init__(self, program: Program, graph: Graph) -> None:
        self._program, self.graph, network = program, graph, program.run.network
        is_required = np.ones(graph.node_count, bool)
        is_required[network.sites] = False
        program.add_variables(network.member_cost, 1, is_required)
        self.arc_columns = arcs = program.add_variables(graph.weight, 1)
        for member in range(network.root):
            program.require_difference(arcs[graph.out_arcs[member]], [member], 0, 0)
        for hub in network.hubs:
            children = arcs[graph.in_arcs[hub]].tolist()
            most = network.usable_capacity.item(hub)
            program.require([*children, hub], [1] * len(children) + [-most], most=0)
            if hub != network.root:
                program.require([*children, hub], [1] * len(children) + [-2], least=0)
                program.model.chgVarBranchPriority(program.variables[hub], 1)
        if network.member_cost.any():
            # An LP likes to pay for part of one more site, so the count is branched on first.
            count = program.add_variables(np.zeros(1), len(network.sites))
            program.require_difference(network.sites, count, 0, 0)
            program.model.chgVarBranchPriority(program.variables[count[0]], 2)

    def add_lazy_cuts(self, more: Callable[[Reals], list[Row]] = lambda _: []) -> None:
        """`more` separates the cuts of columns that were added after this model's."""
        model = self._program.model
        columns = ints(range(self.graph.node_count + self.graph.arc_count))
        self._program.add_lazy_cuts(
            lambda values: self._cuts(values, 0.5),
            lambda values: more(values) + self._cuts(values, _LEAST_VIOLATION),
            columns,
            columns,
        )
        model.setHeuristics(SCIP_PARAMSETTING.OFF)
        model.setSeparating(SCIP_PARAMSETTING.OFF)
        model.setPresolve(SCIP_PARAMSETTING.OFF)
        model.setParams(_SETTINGS)

    def parents(self, values: Reals) -> list[tuple[int, int]]:
        """Each member in use in an integer solution, with its parent."""
        chosen = self.graph.subgraph(values[self.arc_columns] > 0.5)
        return list(zip(chosen.tail.tolist(), chosen.head.tolist(), strict=True))

    def _cuts(self, values: Reals, least_violation: float) -> list[Row]:
        """The paper's IP-2 and IP-3: an arc leaves each set that holds a member in use."""
        run, shares = self._program.run, values[self.arc_columns]
        root, in_use = run.network.root, values[: self.graph.node_count]
        sources = np.flatnonzero(in_use[:root] > least_violation)
        owners, cuts = kernel("connectivity_cuts")(
            self.graph.with_weight(shares).handle,
            sink=root,
            sources=sources,
            demands=in_use[sources] - least_violation,
            limit=run.limit(),
        )
        # The smallest such cut: no arc is more in use than the hub that it leads to.
        arcs = np.flatnonzero(shares > in_use[self.graph.head] + least_violation)
        rows = [(self.graph.head[arc], self.arc_columns[arc]) for arc in arcs]
        return [Row(ints(row), reals([1, -1]), 0.0) for row in rows] + [
            Row(ints([*self.arc_columns[cut], owner]), reals([1] * len(cut) + [-1]), 0.0)
            for owner, cut in zip(owners, cuts, strict=True)
        ]
