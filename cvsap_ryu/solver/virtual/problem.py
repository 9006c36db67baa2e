"""Choose one arc out of each node in use, so that all of them lead to the root.

The members of a network, joined by shortest paths, have this form.
A model of it has a column for each node (is it in use?) and then one for each of its arcs.
"""

from dataclasses import dataclass, replace

import numpy as np

from cvsap_ryu.solver.network import UNLIMITED, Graph, Ints, Mask, Network, Reals, ints
from cvsap_ryu.solver.scip import Row

_SITES_A_TERMINAL = 3


@dataclass(frozen=True, eq=False)
class ArcProblem:
    graph: Graph
    root: int
    terminals: Ints
    node_cost: Reals
    fewest_children: Ints
    most_children: Ints

    @classmethod
    def on_members(cls, network: Network, distances: Reals) -> "ArcProblem":
        """Link capacities aside, this is the whole instance."""
        count, capacity = network.terminal_count, network.usable_capacity
        usable = capacity > 1
        usable[:count] = usable[network.root] = True
        listed = np.isfinite(distances) & usable[:-1, None] & usable[count:]
        fewest = np.zeros(network.root + 1, np.int32)
        fewest[network.sites] = 2
        tail, hub = np.nonzero(listed)
        return cls(
            Graph(network.root + 1, ints(tail), ints(hub + count), distances[tail, hub]),
            network.root,
            ints(range(count)),
            network.member_cost,
            fewest,
            ints(np.where(capacity < count, capacity, UNLIMITED)),
        )

    @property
    def required(self) -> Mask:
        required = np.zeros(self.graph.node_count, bool)
        required[self.terminals] = required[self.root] = True
        return required

    @property
    def is_tight(self) -> bool:
        """Whether sites are limited and scarce, so that their capacities shape the tree."""
        capacities = self.most_children[~self.required]
        is_scarce = len(capacities) < _SITES_A_TERMINAL * len(self.terminals)
        return is_scarce and bool((capacities < UNLIMITED).any())

    @property
    def column_costs(self) -> Reals:
        return np.concatenate([self.node_cost, self.graph.weight])

    def restricted(self, arcs: Ints | Mask) -> "ArcProblem":
        return replace(self, graph=self.graph.subgraph(arcs))

    def degree_rows(self) -> "DegreeRows":
        nodes = ints(range(self.graph.node_count))
        limited = (self.most_children > 0) & (self.most_children < UNLIMITED)
        return DegreeRows(
            self, nodes[nodes != self.root], nodes[limited], nodes[self.fewest_children > 0]
        )


@dataclass(frozen=True, eq=False)
class DegreeRows:
    """The nodes that need one parent, at most so many children, and at least so many."""

    problem: ArcProblem
    with_parent: Ints
    with_most: Ints
    with_fewest: Ints

    def equations(self) -> list[Row]:
        arcs = self.problem.graph.out_arcs
        return [self._row(node, arcs[node], 1, -1) for node in self.with_parent]

    def inequalities(self) -> list[Row]:
        problem, arcs = self.problem, self.problem.graph.in_arcs
        most = [self._row(n, arcs[n], -1, problem.most_children[n]) for n in self.with_most]
        fewest = [self._row(n, arcs[n], 1, -problem.fewest_children[n]) for n in self.with_fewest]
        return most + fewest

    def _row(self, node: int, arcs: list[int], on_arcs: int, on_node: int) -> Row:
        columns = ints([node, *arcs])
        columns[1:] += self.problem.graph.node_count
        coefficients = np.full(len(columns), float(on_arcs))
        coefficients[0] = on_node
        return Row(columns, coefficients, 0.0)


def best_of_each_node(node_of_arc: Ints, score: Reals, eligible: Mask, count: int) -> Ints:
    """For each node, its `count` eligible arcs with the lowest score."""
    arcs = np.flatnonzero(eligible)
    arcs = arcs[np.lexsort((score[arcs], node_of_arc[arcs]))]
    nodes = node_of_arc[arcs]
    return ints(arcs[np.arange(len(arcs)) - np.searchsorted(nodes, nodes) < count])
