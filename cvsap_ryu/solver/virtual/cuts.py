"""Cuts around a set W of nodes. `out(W)` is the number of chosen arcs that leave it.

- Connectivity, the paper's IP-2 and IP-3: `out(W) >= 1` if a node of W is in use and the root
  is outside.
- Capacity: each terminal of W emits a stream, and an open site of capacity c takes at most c - 1
  away. So `out(W) - 1 + sum((c - 1) * open) >= terminals - 1`, which mixed-integer rounding
  makes stronger. With the root in W, its capacity stands in for the 1 on the right.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.network import Graph, Ints, Reals, ints, reals
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.scip import Row
from cvsap_ryu.solver.virtual.problem import ArcProblem

_LARGEST_DIVISOR = 64
_LEAST_CAPACITY_VIOLATION = 0.05


class Cut(NamedTuple):
    """`out(nodes) + coefficients @ in_use[nodes] >= least`.

    Each node in use has one arc, so `out` can also be written by the arcs within the set. That is
    done where they are fewer: then `leaving` is false, and the other fields are adjusted.
    """

    nodes: Ints
    leaving: bool
    coefficients: Reals
    least: float


def cut_rows(graph: Graph, cuts: Sequence[Cut]) -> list[Row]:
    rows = []
    arc_lists = kernels.arcs_of_sets(graph, [c.nodes for c in cuts], [c.leaving for c in cuts])
    for cut, arcs in zip(cuts, arc_lists, strict=True):
        present = cut.coefficients != 0
        columns = np.concatenate([cut.nodes[present], arcs + graph.node_count])
        signs = np.full(len(arcs), 1.0 if cut.leaving else -1.0)
        rows.append(Row(columns, np.concatenate([cut.coefficients[present], signs]), cut.least))
    return rows


class Separator:
    """Finds violated cuts, given the values of a problem's columns."""

    def __init__(self, run: Run, problem: ArcProblem) -> None:
        self._run, self._problem = run, problem
        self._required = problem.required
        self._seeds = itertools.count(run.seed)

    def connectivity(self, sets: Sequence[tuple[int, Ints]]) -> list[Cut]:
        """The cuts for pairs of a node and a set that holds it."""
        shapes = [
            (nodes, np.zeros(len(nodes)), 1.0)
            if self._required[source]
            else (nodes, -reals(nodes == source), 0.0)
            for source, nodes in sets
        ]
        return self._sparsest(shapes)

    def exact(self, values: Reals) -> list[Cut]:
        """Finds a cut in every integer solution that is not connected."""
        return self.connectivity(self._min_cuts(values, 0.5))

    def separate(self, values: Reals, least_violation: float) -> list[Cut]:
        sets = self._pairs(values, least_violation) + self._min_cuts(values, least_violation)
        return self.connectivity(sets) + self._capacity_cuts(values)

    def _valued_graph(self, values: Reals) -> Graph:
        graph = self._problem.graph
        return graph.with_weight(values[graph.node_count :])

    def _pairs(self, values: Reals, least_violation: float) -> list[tuple[int, Ints]]:
        """A child is joined to a node that is less in use than their arc."""
        graph = self._valued_graph(values)
        arcs = np.flatnonzero(graph.weight > values[graph.head] + least_violation)
        pairs = np.stack([graph.tail[arcs], graph.head[arcs]], axis=1)
        return [(int(pair[0]), pair) for pair in pairs]

    def _min_cuts(self, values: Reals, least_violation: float) -> list[tuple[int, Ints]]:
        graph, root = self._valued_graph(values), self._problem.root
        in_use = np.flatnonzero(values[: graph.node_count] > least_violation)
        sources = ints(in_use[in_use != root])
        demands = values[sources] - least_violation
        return kernels.connectivity_cuts(graph, root, sources, demands, self._run.limit())

    def _capacity_cuts(self, values: Reals) -> list[Cut]:
        problem, count = self._problem, len(self._problem.terminals)
        absorbs = ints(np.minimum(problem.most_children, count) - 1)
        absorbs[problem.root] += 1
        limited = (absorbs > 1) & (problem.most_children <= _LARGEST_DIVISOR)
        limited[problem.root] = False
        use = np.bincount(absorbs[limited], values[: len(absorbs)][limited])
        shapes = []
        # Rounding is by the capacities that the sites in use mostly have.
        for divisor in np.flatnonzero(use > max(use.sum() / 5, _LEAST_CAPACITY_VIOLATION)).tolist():
            sets = kernels.capacity_cuts(
                self._valued_graph(values),
                count,
                absorbs,
                divisor=divisor,
                least_violation=_LEAST_CAPACITY_VIOLATION,
                seed=next(self._seeds),
                limit=self._run.limit(),
            )
            shapes += [self._rounded(nodes, absorbs, divisor) for nodes in sets]
        return self._sparsest(shapes)

    def _rounded(self, nodes: Ints, absorbs: Ints, divisor: int) -> tuple[Ints, Reals, float]:
        root = self._problem.root
        is_site = ~self._required[nodes]
        rooted = root in nodes
        terminals = len(nodes) - int(is_site.sum()) - rooted
        whole, rest = divmod(terminals - (int(absorbs[root]) if rooted else 1), divisor)
        taken = absorbs[nodes] * is_site
        rounded = rest * (taken // divisor) + np.minimum(rest, taken % divisor)
        return nodes, reals(rounded), float(rest * (whole + 1) + (not rooted))

    def _sparsest(self, shapes: Sequence[tuple[Ints, Reals, float]]) -> list[Cut]:
        graph, root = self._problem.graph, self._problem.root
        sets = [nodes for nodes, _, _ in shapes]
        within = kernels.arcs_of_sets(graph, sets, [False] * len(sets))
        degree = np.bincount(graph.tail, minlength=graph.node_count)
        cuts = []
        for (nodes, coefficients, least), arcs in zip(shapes, within, strict=True):
            if degree[nodes].sum() <= 2 * len(arcs):
                cuts.append(Cut(nodes, True, coefficients, least))
                continue
            required = self._required[nodes]
            emitted = int((required & (nodes != root)).sum())
            cuts.append(Cut(nodes, False, coefficients + ~required, least - emitted))
        return cuts
