"""The LP relaxation of an arc problem, with arcs priced in and cuts added as they are needed."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pyscipopt
from pyscipopt import SCIP_LPPARAM

from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.network import Ints, Reals, ints, reals
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.scip import Row
from cvsap_ryu.solver.virtual.cuts import Cut, Separator, cut_rows
from cvsap_ryu.solver.virtual.problem import ArcProblem, best_of_each_node

_TOLERANCE = 1e-7
_LEAST_VIOLATION = 1e-3
# The LP solver keeps the interpreter lock, so it must come up for air.
_SLICE_SECONDS = 0.2
_ARCS_A_NODE_AND_ROUND = 3
_IDLE_ROUNDS = 3
# Cutting stops when this many rounds closed less than this share of the gap.
_STALL_ROUNDS, _STALL_SHARE = 8, 0.02
_LP_SETTINGS = {
    SCIP_LPPARAM.PRESOLVING: 0,
    SCIP_LPPARAM.SCALING: 0,
    SCIP_LPPARAM.PRICING: 5,  # Steepest edge, without exact weights after each new row.
    SCIP_LPPARAM.TIMING: 2,  # By the wall clock.
}


@dataclass(frozen=True, eq=False)
class Prices:
    """Every tree costs at least `bound` plus the `penalty` of each of its arcs."""

    bound: float
    penalty: Reals


class Relaxation:
    """The LP holds the problem's `arcs`. Its bounds hold for all of them, at every stage."""

    def __init__(
        self, run: Run, problem: ArcProblem, arcs: Ints, cuts: Sequence[Cut], offset: float
    ) -> None:
        self._run, self._problem, self._offset = run, problem, offset
        self.arcs = arcs
        self.cuts: list[Cut] = []
        self._idle_rounds = ints([])
        self._degrees = problem.restricted(arcs).degree_rows()
        self.prices = Prices(0.0, np.zeros(problem.graph.arc_count))

        self._lp = pyscipopt.LP()
        for parameter, value in _LP_SETTINGS.items():
            self._lp.setIntParam(parameter, value)
        costs = problem.restricted(arcs).column_costs.tolist()
        lowest = reals(problem.required).tolist() + [0.0] * len(arcs)
        highest = [1.0] * problem.graph.node_count + [self._lp.infinity()] * len(arcs)
        self._lp.addCols([[]] * len(costs), costs, lowest, highest)
        self._add_rows(self._degrees.equations(), equal=True)
        self._add_rows(self._degrees.inequalities())
        self._first_cut: int = self._lp.nrows()
        self._add_cuts(cuts)

    def rounds(self) -> Iterator[Reals]:
        """The columns' values after each round, until no cut is violated and no arc is wanted.

        An LP that fails with all arcs just ends the rounds: it is for SCIP to prove anything.
        """
        history: list[float] = []
        primal = False
        while not self._run.over:
            objective = self._optimize(primal)
            if objective is None:
                if self._run.over or not self._widen():
                    return
                continue
            values, wanted = reals(self._lp.getPrimal()), self._price()
            self._run.prove(self.prices.bound + self._offset)
            yield values
            if self._run.over:
                return
            history.append(objective)
            separator = Separator(self._run, self._problem.restricted(self.arcs))
            cuts = [] if self._stalls(history) else separator.separate(values, _LEAST_VIOLATION)
            if not cuts and not len(wanted):
                self._drop_idle_cuts(0)
                return
            self._drop_idle_cuts(_IDLE_ROUNDS)
            self._add_arcs(wanted)
            self._add_cuts(cuts)
            primal = not cuts

    def _stalls(self, history: list[float]) -> bool:
        if len(history) <= _STALL_ROUNDS:
            return False
        gap = min(self._run.cost - self._offset - history[-1], history[-1] / 100)
        return history[-1] - history[-_STALL_ROUNDS] <= _STALL_SHARE * max(gap, 0)

    def _optimize(self, primal: bool) -> float | None:
        """None if the LP is infeasible or fails, or if the run is over."""
        seconds = _SLICE_SECONDS
        while not self._run.over:
            started = time.monotonic()
            self._lp.setRealParam(SCIP_LPPARAM.LPTILIM, min(seconds, self._run.seconds_left + 1e-3))
            objective: float = self._lp.solve(dual=not primal)
            if self._lp.isOptimal():
                return objective
            if time.monotonic() - started < 0.9 * seconds:
                break
            seconds *= 1.1
        return None

    def _widen(self) -> bool:
        """Double the arcs of an infeasible LP. False if it has them all."""
        graph = self._problem.graph
        missing = np.setdiff1d(np.arange(graph.arc_count), self.arcs)
        cheapest = missing[np.argsort(graph.weight[missing])]
        self._add_arcs(ints(cheapest[: max(len(self.arcs), 1000)]))
        return len(missing) > 0

    def _price(self) -> Ints:
        """Update the prices, and return the missing arcs that would lower the LP's value.

        The bound is Lagrangian, with each node's choice of one arc left in the subproblem. So it
        rests on neither the arcs that the LP holds nor the accuracy of its duals.
        """
        problem, graph, degrees = self._problem, self._problem.graph, self._degrees
        sizes = [len(degrees.with_parent), len(degrees.with_most), len(degrees.with_fewest)]
        on_parent, *others = np.split(reals(self._lp.getDual()), np.cumsum(sizes))
        on_most, on_fewest, on_cuts = (np.maximum(duals, 0) for duals in others)
        self._idle_rounds = ints(np.where(on_cuts > _TOLERANCE, 0, self._idle_rounds + 1))

        node_cost, child_cost = problem.node_cost.copy(), np.zeros(graph.node_count)
        most, fewest = degrees.with_most, degrees.with_fewest
        node_cost[most] -= on_most * problem.most_children[most]
        child_cost[most] += on_most
        node_cost[fewest] += on_fewest * problem.fewest_children[fewest]
        child_cost[fewest] -= on_fewest
        cuts, duals = list(compress(self.cuts, on_cuts > 0)), on_cuts[on_cuts > 0]
        for cut, dual in zip(cuts, duals.tolist(), strict=True):
            node_cost[cut.nodes] -= dual * cut.coefficients
        leaving = [cut.leaving for cut in cuts]
        signed = np.where(leaving, duals, -duals)
        arc_cost = graph.weight + child_cost[graph.head]
        arc_cost -= kernels.price_arcs_of_sets(graph, [c.nodes for c in cuts], leaving, signed)

        choice_cost = arc_cost + node_cost[graph.tail]
        best_choice = np.where(problem.required, np.inf, 0.0)
        np.minimum.at(best_choice, graph.tail, choice_cost)
        best_choice[problem.root] = node_cost[problem.root]
        bound = float(best_choice.sum() + duals @ reals([cut.least for cut in cuts]))
        if bound >= self.prices.bound - _TOLERANCE:
            self.prices = Prices(bound, choice_cost - best_choice[graph.tail])

        parent_dual = np.zeros(graph.node_count)
        parent_dual[degrees.with_parent] = on_parent
        reduced = arc_cost - parent_dual[graph.tail]
        reduced[self.arcs] = 0
        return best_of_each_node(graph.tail, reduced, reduced < -_TOLERANCE, _ARCS_A_NODE_AND_ROUND)

    def _add_rows(self, rows: Sequence[Row], equal: bool = False) -> None:
        if not rows:
            return
        entries = [
            list(zip(r.columns.tolist(), r.coefficients.tolist(), strict=True)) for r in rows
        ]
        sides = [row.least for row in rows]
        self._lp.addRows(entries, sides, sides if equal else None)

    def _add_cuts(self, cuts: Sequence[Cut]) -> None:
        self._add_rows(cut_rows(self._problem.graph.subgraph(self.arcs), cuts))
        self.cuts += cuts
        self._idle_rounds = ints(np.concatenate([self._idle_rounds, np.zeros(len(cuts))]))

    def _drop_idle_cuts(self, patience: int) -> None:
        """Only cuts with slack go, so the basis stays."""
        slack = reals(self._lp.getActivity()[self._first_cut :]) - [c.least for c in self.cuts]
        kept = (self._idle_rounds <= patience) | (slack < 1e-6)
        edges = np.flatnonzero(np.diff(~kept, prepend=False, append=False)) + self._first_cut
        for first, end in edges.reshape(-1, 2)[::-1].tolist():
            self._lp.delRows(first, end - 1)
        self.cuts, self._idle_rounds = list(compress(self.cuts, kept)), self._idle_rounds[kept]

    def _add_arcs(self, arcs: Ints) -> None:
        if not len(arcs):
            return
        part = self._problem.restricted(arcs)
        degrees, skipped = part.degree_rows(), part.graph.node_count
        rows = degrees.equations() + degrees.inequalities() + cut_rows(part.graph, self.cuts)
        entries: list[list[tuple[int, float]]] = [[] for _ in arcs]
        for index, row in enumerate(rows):
            # A row's arcs come last, and all have the same coefficient.
            for column in row.columns[row.columns >= skipped].tolist():
                entries[column - skipped].append((index, row.coefficients.item(-1)))
        self._lp.addCols(entries, part.graph.weight.tolist())
        self.arcs = np.concatenate([self.arcs, arcs])
