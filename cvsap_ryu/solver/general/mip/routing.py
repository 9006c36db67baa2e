"""Link capacities for the model on virtual arcs: one integer flow to each hub.

Flow pays only for its detour, since a virtual arc has paid for the shortest path.
"""

from collections import defaultdict

import numpy as np

from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.general.mip.model import ParentModel
from cvsap_ryu.solver.network import UNLIMITED, Graph, Ints, Reals, ints, reals
from cvsap_ryu.solver.paper.extended import ExtendedGraph
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.scip import Program, Row, scip_program
from cvsap_ryu.solver.tree import Branch, Tree

_LEAST_VIOLATION = 0.02


def solve_with_routes(run: Run, virtual: Graph, longest_detour: float) -> None:
    """A tree within the cutoff has no path with a longer detour."""
    with scip_program(run) as program:
        choices = ParentModel(program, virtual)
        flows = _Flows(program, choices, longest_detour)
        choices.add_lazy_cuts(flows.cuts)
        program.optimize(flows.offer, run.prove)


class _Flows:
    def __init__(self, program: Program, choices: ParentModel, longest_detour: float) -> None:
        self._program, self._choices, self._longest_detour = program, choices, longest_detour
        self._network = network = program.run.network
        self._first_column = len(program.variables)
        hubs: list[int] = []
        arcs: list[int] = []
        for hub in network.hubs:
            if choices.graph.in_arcs[hub] and not program.run.over:
                used = self._add_flow(hub).tolist()
                hubs += [hub] * len(used)
                arcs += used
        self._hub, self._arc = ints(hubs), ints(arcs)
        pools = defaultdict(list)
        for column, pool in enumerate(network.pool[self._arc].tolist(), self._first_column):
            pools[pool].append(column)
        for pool, columns in pools.items():
            if network.pool_capacity[pool] < UNLIMITED:
                program.require_difference(columns, [], most=int(network.pool_capacity[pool]))

    def _add_flow(self, hub: int) -> Ints:
        """Returns the arcs of the network that it may use."""
        network, graph, virtual = self._network, self._network.graph, self._choices.graph
        target, incoming = int(network.member_node[hub]), ints(virtual.in_arcs[hub])
        origins = network.member_node[virtual.tail[incoming]]
        remaining = kernels.distances(graph, ints([target]), backward=True)
        arcs = ints(np.flatnonzero(np.isfinite(remaining[graph.head]) & (graph.tail != target)))
        part = graph.subgraph(arcs)
        detour = np.maximum(part.weight + remaining[part.head] - remaining[part.tail], 0)
        least = kernels.distances(part.with_weight(detour), origins)[part.tail] + detour
        kept = np.isfinite(least) & (least <= self._longest_detour)
        arcs = arcs[kept]

        highest = np.minimum(network.arc_capacity[arcs], network.usable_capacity[hub])
        columns = self._program.add_variables(detour[kept], highest)
        leaving, entering = defaultdict(list), defaultdict(list)
        for column, arc in zip(columns.tolist(), arcs.tolist(), strict=True):
            leaving[graph.tail.item(arc)].append(column)
            entering[graph.head.item(arc)].append(column)
        for column, origin in zip(self._choices.arc_columns[incoming], origins, strict=True):
            entering[origin].append(column)
        for node in (leaving.keys() | entering.keys()) - {target}:
            self._program.require_difference(leaving[node], entering[node], 0, 0)
        return arcs

    def cuts(self, values: Reals) -> list[Row]:
        """A site that is partly open gets only that part of each link."""
        capacity = self._network.arc_capacity[self._arc]
        excess = values[self._first_column :] - capacity * values[self._hub]
        violated = (excess > _LEAST_VIOLATION) & (capacity < UNLIMITED)
        return [
            Row(ints([self._hub[i], self._first_column + i]), reals([capacity[i], -1]), 0.0)
            for i in np.flatnonzero(violated).tolist()
        ]

    def offer(self, values: Reals) -> None:
        network, virtual = self._network, self._choices.graph
        extended, values = ExtendedGraph(network), np.rint(values)
        chosen = virtual.subgraph(values[self._choices.arc_columns] > 0)
        tree: Tree = {}
        for hub in set(chosen.head.tolist()):
            own = self._hub == hub
            amounts = values[self._first_column :][own]
            flow = np.bincount(self._arc[own], amounts, extended.graph.arc_count).tolist()
            for member in chosen.tail[chosen.head == hub].tolist():
                path = extended.find_path(flow, extended.node_of[member], [extended.node_of[hub]])
                for arc in path:
                    flow[arc] -= 1
                tree[member] = Branch(hub, tuple(path))
        self._program.run.offer(tree)
