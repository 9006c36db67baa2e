"""Branch and cut on the arcs that the relaxation's prices leave in play."""

import math
from typing import Protocol

import numpy as np

from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.network import Mask, Reals, ints
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.scip import scip_program
from cvsap_ryu.solver.virtual.cuts import Cut, Separator
from cvsap_ryu.solver.virtual.model import ArcModel, Choice
from cvsap_ryu.solver.virtual.problem import ArcProblem, best_of_each_node
from cvsap_ryu.solver.virtual.relaxation import Relaxation

_USED = 1e-6
# The search near the LP's solution: its arcs for each node, and its branch-and-bound nodes.
_NEAR_ARCS, _NEAR_NODES = 4, 300
_LP_ARCS_A_NODE, _BRANCHING_ARCS_A_NODE = 6, 25


class Client(Protocol):
    """Turns choices of arcs into trees for the run."""

    def on_fractional(self, choice: Choice) -> None: ...

    def on_integral(self, choice: Choice) -> None: ...


class ArcSearch:
    """Solves an arc problem whose solutions cost `offset` less than the run's trees."""

    def __init__(self, run: Run, problem: ArcProblem, client: Client, offset: float = 0.0) -> None:
        self._run, self._client, self._offset = run, client, offset
        self.problem = problem
        self.cuts: list[Cut] = []
        # For each arc, a lower bound on the trees that use it.
        self.floors = np.zeros(problem.graph.arc_count)
        self._relaxed: Choice | None = None
        # Of the best solution, which may be below the best tree if it breaks a link's capacity.
        self._best_cost = math.inf

    def relax(self, known: Mask | None = None) -> None:
        """Solve the LP. It starts with the `known` arcs, those of a good tree, among others."""
        problem, count = self.problem, self.problem.graph.node_count
        reduced, cuts = self._ascend()
        if self._run.over:
            return
        first = np.zeros(len(reduced), bool) if known is None else known.copy()
        first |= reduced == 0
        others = np.ones(len(first), bool)
        first[best_of_each_node(problem.graph.tail, reduced, others, _LP_ARCS_A_NODE)] = True
        relaxation = Relaxation(self._run, problem, ints(np.flatnonzero(first)), cuts, self._offset)
        for values in relaxation.rounds():
            self._relaxed = Choice(values[:count], relaxation.arcs, values[count:])
            self._client.on_fractional(self._relaxed)
        if self._run.over:
            return
        self.cuts = relaxation.cuts
        # An arc in use lies on a way from a terminal to the root.
        graph = problem.graph.with_weight(relaxation.prices.penalty)
        before = kernels.distances(graph, problem.terminals)[graph.tail]
        after = kernels.distances(graph, ints([problem.root]), backward=True)[graph.head]
        self.floors = relaxation.prices.bound + self._offset + before + graph.weight + after

    def _ascend(self) -> tuple[Reals, list[Cut]]:
        """Where capacities matter little, dual ascent finds most of the LP's arcs and cuts."""
        problem, graph = self.problem, self.problem.graph
        if problem.is_tight:
            return graph.weight, []
        graph = graph.with_weight(graph.weight + problem.node_cost[graph.tail])
        bound, reduced, sets = kernels.dual_ascent(
            graph, problem.root, problem.terminals, self._run.limit()
        )
        self._run.prove(bound + self._offset)
        sourced = [(int(nodes[0]), nodes) for nodes in sets]
        return reduced, Separator(self._run, problem).connectivity(sourced)

    def branch(self) -> None:
        """Search ever more arcs, until those left out cannot give a better solution."""
        if self._relaxed is not None and self._is_open():
            near = self._arcs_near(self._relaxed)
            if 3 * near.sum() < self.arcs_within(self._cutoff()).sum():
                self._branch_on(near, _NEAR_NODES)
        size = _BRANCHING_ARCS_A_NODE * self.problem.graph.node_count
        while self._is_open():
            is_last = self.arcs_within(self._cutoff()).sum() <= 1.5 * size
            ceiling = self._cutoff() if is_last else np.partition(self.floors, size)[size]
            self._branch_on(self.arcs_within(ceiling))
            if is_last:
                return
            size *= 2

    def arcs_within(self, cost: float) -> Mask:
        """The arcs that a tree of at most this cost can use."""
        return (self.floors <= cost) & np.isfinite(self.floors)

    def _cutoff(self) -> float:
        return min(self._run.cutoff, self._best_cost - self._run.margin)

    def _is_open(self) -> bool:
        return not self._run.over and self._run.bound < self._cutoff()

    def _arcs_near(self, choice: Choice) -> Mask:
        """The LP's own arcs, and the best others between the nodes that it uses."""
        graph, used = self.problem.graph, choice.in_use > _USED
        eligible = used[graph.tail] & used[graph.head] & self.arcs_within(self._cutoff())
        near = np.zeros(graph.arc_count, bool)
        near[best_of_each_node(graph.tail, self.floors, eligible, _NEAR_ARCS)] = True
        near[choice.arcs[choice.shares > _USED]] = True
        return near

    def _branch_on(self, kept: Mask, node_limit: int | None = None) -> None:
        run, arcs = self._run, ints(np.flatnonzero(kept))
        left_out = float(self.floors[~kept].min(initial=math.inf))
        with scip_program(run, self._offset) as program:
            model = ArcModel(program, self.problem, arcs, self.cuts, self._client.on_fractional)
            model.add_lazy_cuts()
            program.model.setParam("limits/nodes", node_limit or -1)

            def on_solution(values: Reals) -> None:
                self._best_cost = min(self._best_cost, program.cost(values))
                self._client.on_integral(model.choice(values))

            def on_bound(bound: float) -> None:
                run.prove(min(bound, left_out, self._best_cost))
                # From here on, only more arcs can raise the bound.
                if node_limit is None and left_out <= min(bound, self._cutoff()):
                    program.interrupt()

            program.optimize(on_solution, on_bound, self._cutoff)
