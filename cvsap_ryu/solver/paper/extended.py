"""The paper's extended graph. Its super source is implicit: a stream starts at its node."""

from collections.abc import Container, Sequence

import numpy as np

from cvsap_ryu.solver.network import Graph, Network, Reals, ints, reals
from cvsap_ryu.solver.scip import Program
from cvsap_ryu.solver.tree import Branch, Tree

NO_FLOW = 1e-6


class ExtendedGraph:
    """The network's arcs, then one arc from each hub to a super sink (EXT-2)."""

    def __init__(self, network: Network) -> None:
        self.network = network
        inner, hubs = network.graph, slice(network.terminal_count, None)
        self.site_sink, self.root_sink = inner.node_count, inner.node_count + 1
        self.sinks = (self.site_sink, self.root_sink)
        sinks = [self.site_sink] * len(network.sites) + [self.root_sink]
        self.graph = Graph(
            inner.node_count + 2,
            ints(np.concatenate([inner.tail, network.member_node[hubs]])),
            ints(np.concatenate([inner.head, sinks])),
            reals(np.concatenate([inner.weight, np.zeros(len(sinks))])),
        )
        most_paths = np.minimum(network.arc_capacity, 2 * network.terminal_count)
        self.capacity = ints(np.concatenate([most_paths, network.member_capacity[hubs]]))
        self.tail: list[int] = self.graph.tail.tolist()
        self.head: list[int] = self.graph.head.tolist()
        self.node_of: list[int] = network.member_node.tolist()
        self._shift = inner.arc_count - network.terminal_count

    def sink_arc(self, hub: int) -> int:
        return hub + self._shift

    def branch(self, path: Sequence[int]) -> Branch:
        """The branch that a path to a super sink stands for."""
        return Branch(path[-1] - self._shift, tuple(path[:-1]))

    def flow_of(self, tree: Tree) -> Reals:
        arcs = [arc for parent, path in tree.values() for arc in (*path, self.sink_arc(parent))]
        return reals(np.bincount(arcs, minlength=self.graph.arc_count))

    def find_path(self, flow: Sequence[float], start: int, ends: Container[int]) -> list[int]:
        """The arcs of a path with flow from the node to one of the ends. Empty if there is none."""
        arc_into, order = {start: -1}, [start]
        for node in order:
            if node in ends:
                path = []
                while node != start:
                    path.append(arc_into[node])
                    node = self.tail[path[-1]]
                return path[::-1]
            for arc in self.graph.out_arcs[node]:
                if flow[arc] > NO_FLOW and self.head[arc] not in arc_into:
                    arc_into[self.head[arc]] = arc
                    order.append(self.head[arc])
        return []

    def limit_shared_links(self, program: Program, commodities: Sequence[Sequence[int]]) -> None:
        """Bound each pool's flow, where the bounds of single variables do not."""
        network = self.network
        pools: dict[int, list[int]] = {}
        for arc in np.flatnonzero(network.arc_capacity < 2 * network.terminal_count).tolist():
            pools.setdefault(network.pool[arc], []).extend(flow[arc] for flow in commodities)
        for pool, columns in pools.items():
            if len(columns) > 1 and not program.run.over:
                program.require_difference(columns, [], most=int(network.pool_capacity[pool]))
