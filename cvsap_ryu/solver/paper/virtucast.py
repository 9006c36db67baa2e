"""`--method virtucast`: IP-A-CVSAP by branch and cut, and Decompose."""

import random
from functools import partial
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_HEURTIMING, SCIP_RESULT

from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.diagnosis import diagnose
from cvsap_ryu.solver.network import Ints, Reals, ints, reals
from cvsap_ryu.solver.paper.decompose import decompose
from cvsap_ryu.solver.paper.extended import NO_FLOW, ExtendedGraph
from cvsap_ryu.solver.paper.rounding import flow_deco_round, prune_steiner_nodes
from cvsap_ryu.solver.paper.time_share import TimeShare
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.scip import Program, Row, scip_program

_LEAST_VIOLATION = 0.01
_NESTED_CUTS = 3
_CREEP = 1e-6
_ROUNDING_TIME_SHARE = 0.05


def solve_virtucast(run: Run, terminal_cuts: bool, nested_and_creep: bool) -> None:
    diagnose(run)
    if run.over:
        return
    with scip_program(run) as program:
        model = SingleCommodityModel(program)
        separate = partial(model.cuts, terminals=terminal_cuts, nested_and_creep=nested_and_creep)
        program.add_lazy_cuts(model.cuts, separate, model.flow, model.active)
        program.model.includeHeur(
            _FlowDecoRound(program, model),
            "flowdecoround",
            "the paper's rounding heuristic",
            "D",
            timingmask=SCIP_HEURTIMING.DURINGLPLOOP | SCIP_HEURTIMING.AFTERLPNODE,
        )
        program.optimize(model.offer, run.prove)


class SingleCommodityModel:
    """IP-A-CVSAP. The column of an arc of the extended graph is the arc's own number."""

    def __init__(self, program: Program) -> None:
        self._run = program.run
        network = program.run.network
        self.extended = extended = ExtendedGraph(network)
        graph = extended.graph
        self.flow = program.add_variables(graph.weight, extended.capacity)  # IP-6, IP-7
        self.active = program.add_variables(network.member_cost[network.sites], 1)
        extended.limit_shared_links(program, [self.flow.tolist()])

        active_at = {}
        for site, active in zip(network.sites, self.active.tolist(), strict=True):
            active_at[extended.node_of[site]] = [active]
            columns = [extended.sink_arc(site), active]
            program.require(columns, [1, -1], least=0)  # IP-4
            program.require(columns, [1, -network.member_capacity[site]], most=0)  # IP-5
            program.model.chgVarBranchPriority(program.variables[active], 1)
        terminal_nodes = set(network.terminal_nodes.tolist())
        for node in range(network.graph.node_count):  # IP-1, with IP-8 and IP-9 put in
            entering = graph.in_arcs[node] + active_at.get(node, [])
            emitted = int(node in terminal_nodes)
            program.require_difference(graph.out_arcs[node], entering, emitted, emitted)

    def supply(self, values: Reals) -> Reals:
        """What each terminal and site emits."""
        return np.concatenate([np.ones(self._run.network.terminal_count), values[self.active]])

    def cuts(
        self, values: Reals, terminals: bool = False, nested_and_creep: bool = False
    ) -> list[Row]:
        """Violated cuts IP-2 and, with `terminals`, IP-3."""
        network, graph = self._run.network, self.extended.graph
        flow = np.maximum(values[self.flow], 0)
        counted = graph.head != self.extended.site_sink
        usable = counted if nested_and_creep else counted & (flow > NO_FLOW)
        demand = self.supply(values)
        if not terminals:
            demand[: network.terminal_count] = 0
        members = np.flatnonzero(demand > _LEAST_VIOLATION)
        # Of a terminal and a site on one node, the terminal asks for more.
        member_at = {self.extended.node_of[member]: member for member in members[::-1].tolist()}
        members = np.sort(ints(list(member_at.values())))
        sets = kernels.min_cuts(
            graph.with_weight(flow).subgraph(usable),
            self.extended.root_sink,
            network.member_node[members],
            demand[members] - _LEAST_VIOLATION,
            self._run.limit(),
            nesting=_NESTED_CUTS if nested_and_creep else 1,
            creep=_CREEP if nested_and_creep else 0.0,
        )
        rows = []
        for source, nodes in sets:
            inside = np.zeros(graph.node_count, bool)
            inside[nodes] = True
            leaving = ints(np.flatnonzero(inside[graph.tail] & ~inside[graph.head] & counted))
            rows.append(self._cut_row(leaving, member_at[source]))
        return rows

    def _cut_row(self, leaving: Ints, member: int) -> Row:
        site_index = member - self._run.network.terminal_count
        if site_index < 0:
            return Row(leaving, np.ones(len(leaving)), 1.0)
        columns = ints([*leaving, self.active[site_index]])
        return Row(columns, reals([1] * len(leaving) + [-1]), 0.0)

    def offer(self, values: Reals) -> None:
        flow = ints(np.rint(values[self.flow])).tolist()
        sites = np.flatnonzero(values[self.active] > 0.5) + self._run.network.terminal_count
        self._run.offer(decompose(self.extended, flow, sites.tolist()))


class _FlowDecoRound(pyscipopt.Heur):  # type: ignore[misc]
    def __init__(self, program: Program, formulation: SingleCommodityModel) -> None:
        self._program, self._formulation = program, formulation
        self._rng = random.Random(program.run.seed)
        self._share = TimeShare(_ROUNDING_TIME_SHARE)

    def heurexec(self, timing: int, node_is_infeasible: bool) -> dict[str, Any]:
        solved = self.model.getLPSolstat() == pyscipopt.SCIP_LPSOLSTAT.OPTIMAL
        if node_is_infeasible or not solved or not self._share.is_due():
            return {"result": SCIP_RESULT.DIDNOTRUN}
        with self._share:
            found = self._program.guarded(self._round, False)
        return {"result": SCIP_RESULT.FOUNDSOL if found else SCIP_RESULT.DIDNOTFIND}

    def _round(self) -> bool:
        formulation, run = self._formulation, self._program.run
        extended, values = formulation.extended, self._program.values()
        supply = formulation.supply(values).tolist()
        tree = flow_deco_round(extended, values[formulation.flow].tolist(), supply, self._rng)
        if tree is None:
            return False
        tree = prune_steiner_nodes(extended, tree, lambda: run.over)
        rounded = [*extended.flow_of(tree), *(site in tree for site in run.network.sites)]
        solution = self.model.createOrigSol(self)
        for variable, value in zip(self._program.variables, rounded, strict=True):
            self.model.setSolVal(solution, variable, float(value))
        run.offer(tree)
        return bool(self.model.trySol(solution, printreason=False))
