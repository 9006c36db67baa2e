"""One version of the topology as the numbered graph that all solves have in common."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.topology import Hop, Topology, switch_name
from cvsap_ryu.problem.numbered import Graph
from cvsap_ryu.problem.parts import MAX_COST
from cvsap_ryu.solver.spreading import Spreader

_DEAREST = 1e11


class SwitchGraph:
    """Node n is `switches[n]`, and arc a is `hops[a]`."""

    def __init__(
        self,
        topology: Topology,
        file: NetworkFile,
        terms: Callable[[Hop], tuple[float, float | None, int | None]],
        marks: Callable[[Hop], int],
    ) -> None:
        self.switches, self.hops = sorted(topology.switches), sorted(topology.hops)
        self.node_of = node_of = {switch: node for node, switch in enumerate(self.switches)}
        self.arc_of = {hop: arc for arc, hop in enumerate(self.hops)}
        known = list(map(terms, self.hops))
        self.limits = np.array([math.inf if bits is None else bits for _, _, bits in known], float)
        self.shunned = frozenset(arc for arc, hop in enumerate(self.hops) if marks(hop))
        costs = [cost for cost, _, _ in known]
        self.penalty = min(_DEAREST, 100 * (1 + sum(costs)))
        """More than any way around a link costs. The graph adds it for each of a link's marks."""
        for arc in self.shunned:
            costs[arc] = min(MAX_COST, costs[arc] + self.penalty * marks(self.hops[arc]))
        copying = (node_of[id] for id in self.switches if topology.switches[id].has_groups)
        self.graph = Graph.of(
            map(switch_name, self.switches),
            (
                (node_of[hop.source.switch], node_of[hop.target.switch], cost, file.link_delay(hop))
                for hop, cost in zip(self.hops, costs, strict=True)
            ),
            sites=dict.fromkeys(copying, (file.defaults.site_cost, None)),
            cables=[min(arc, self.arc_of[hop.reversed()]) for arc, hop in enumerate(self.hops)],
            risks={arc: risks for arc, hop in enumerate(self.hops) if (risks := file.risks(hop))},
        )
        self.has_delays = any(self.graph.delay)
        self.arcs_into: list[list[int]] = [[] for _ in self.switches]
        for arc, head in enumerate(self.graph.head):
            self.arcs_into[head].append(arc)

    @cached_property
    def spreader(self) -> Spreader:
        return Spreader(self.graph, self.limits)
