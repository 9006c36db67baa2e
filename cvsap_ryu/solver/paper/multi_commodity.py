"""`--method mcf`: MIP-A-CVSAP-MCF, with one commodity for the terminals and one for each site."""

from itertools import permutations

import numpy as np

from cvsap_ryu.solver.diagnosis import diagnose
from cvsap_ryu.solver.network import Ints, Reals
from cvsap_ryu.solver.paper.extended import ExtendedGraph
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.scip import Program, scip_program
from cvsap_ryu.solver.tree import Tree


def solve_multi_commodity(run: Run) -> None:
    diagnose(run)
    if run.over:
        return
    with scip_program(run) as program:
        model = _MultiCommodityModel(program)
        program.optimize(model.offer, run.prove)


class _MultiCommodityModel:
    """Building stops early if the run ends; such a model is never solved."""

    def __init__(self, program: Program) -> None:
        self._program = program
        network = program.run.network
        self._extended = extended = ExtendedGraph(network)
        columns = program.add_variables(network.member_cost[network.sites], 1).tolist()
        self._active: dict[int, int] = dict(zip(network.sites, columns, strict=True))
        self._terminal_flow = self._add_commodity(extended.capacity, None)  # MCF-1
        self._site_flow: dict[int, Ints] = {}
        for site in network.sites:
            if program.run.over:
                return
            highest = np.minimum(extended.capacity, 1)
            highest[extended.sink_arc(site)] = 0  # MCF-6
            self._site_flow[site] = self._add_commodity(highest, site)  # MCF-2
        self._limit_capacities()
        self._forbid_cycles()

    def _add_commodity(self, highest: Ints, site: int | None) -> Ints:
        network, graph = self._extended.network, self._extended.graph
        flow = self._program.add_variables(graph.weight, highest)
        terminal_nodes = set(network.terminal_nodes.tolist() if site is None else ())
        for node in range(network.graph.node_count):
            entering = flow[graph.in_arcs[node]].tolist()
            if site is not None and node == self._extended.node_of[site]:
                entering.append(self._active[site])
            emitted = int(node in terminal_nodes)
            self._program.require_difference(flow[graph.out_arcs[node]], entering, emitted, emitted)
        return flow

    def _limit_capacities(self) -> None:
        """MCF-3."""
        network = self._extended.network
        commodities = [flow.tolist() for flow in (self._terminal_flow, *self._site_flow.values())]
        self._extended.limit_shared_links(self._program, commodities)
        for hub in network.hubs:
            absorbed = [flow[self._extended.sink_arc(hub)] for flow in commodities]
            capacity = int(network.member_capacity[hub])
            if hub == network.root:
                self._program.require_difference(absorbed, [], most=capacity)
            else:
                weights = [1] * len(absorbed) + [-capacity]
                self._program.require([*absorbed, self._active[hub]], weights, most=0)

    def _forbid_cycles(self) -> None:
        program, count = self._program, len(self._active)
        columns = program.add_variables(np.zeros(count), count - 1, kind="C")
        priority = dict(zip(self._active, columns, strict=True))
        for site, parent in permutations(self._active, 2):
            if program.run.over:
                return
            joins = self._site_flow[site][self._extended.sink_arc(parent)]
            order = [priority[site], priority[parent], joins]
            program.require(order, [1, -1, -count], least=1 - count)  # MCF-4
            program.require_difference([joins], [self._active[parent]], most=0)  # MCF-5
            if site < parent:
                reverse = self._site_flow[parent][self._extended.sink_arc(site)]
                program.require_difference([joins, reverse], [], most=1)  # MCF-7

    def offer(self, values: Reals) -> None:
        extended, values = self._extended, np.rint(values)
        shared = values[self._terminal_flow].tolist()
        flows = dict.fromkeys(range(extended.network.terminal_count), shared)
        for site, active in self._active.items():
            if values[active]:
                flows[site] = values[self._site_flow[site]].tolist()
        tree: Tree = {}
        for member, flow in flows.items():
            path = extended.find_path(flow, extended.node_of[member], extended.sinks)
            for arc in path:
                flow[arc] -= 1
            tree[member] = extended.branch(path)
        self._program.run.offer(tree)
