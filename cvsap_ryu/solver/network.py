"""The form of an instance that every method works on: arrays, with arcs that point to the root.

The *members* of a tree are numbered: the terminals, then the sites, then the root. The sites
and the root are the *hubs*, which can have children. The root is on node 0. Arcs that share
one capacity form a *pool*.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from cvsap_ryu.solver.bindings import kernel

Ints: TypeAlias = NDArray[np.int32]
Reals: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
UNLIMITED = 2**30
ROOT_NODE = 0


@dataclass(frozen=True, eq=False)
class Graph:
    node_count: int
    tail: Ints
    head: Ints
    weight: Reals

    @property
    def arc_count(self) -> int:
        return len(self.tail)

    def subgraph(self, arcs: Ints | Mask) -> "Graph":
        return Graph(self.node_count, self.tail[arcs], self.head[arcs], self.weight[arcs])

    def with_weight(self, weight: Reals) -> "Graph":
        return Graph(self.node_count, self.tail, self.head, weight)

    @cached_property
    def handle(self) -> object:
        return kernel("graph")(self.node_count, self.tail, self.head, self.weight)

    @cached_property
    def out_arcs(self) -> list[list[int]]:
        return _grouped(self.tail, self.node_count)

    @cached_property
    def in_arcs(self) -> list[list[int]]:
        return _grouped(self.head, self.node_count)


@dataclass(frozen=True, eq=False)
class Network:
    """A hub's capacity is at most `terminal_count`, which it cannot need more than."""

    graph: Graph
    pool: Ints
    pool_capacity: Ints
    terminal_count: int
    member_node: Ints
    member_capacity: Ints
    member_cost: Reals
    directions_share_pools: bool = False

    @property
    def root(self) -> int:
        return len(self.member_node) - 1

    @property
    def sites(self) -> range:
        return range(self.terminal_count, self.root)

    @property
    def hubs(self) -> range:
        return range(self.terminal_count, self.root + 1)

    @property
    def terminal_nodes(self) -> Ints:
        return self.member_node[: self.terminal_count]

    @cached_property
    def handle(self) -> object:
        return kernel("network")(
            self.graph.handle,
            terminal_count=self.terminal_count,
            pool=self.pool,
            pool_capacity=self.pool_capacity,
            member_node=self.member_node,
            member_capacity=self.member_capacity,
            member_cost=self.member_cost,
            directions_share_pools=self.directions_share_pools,
        )

    @cached_property
    def arc_capacity(self) -> Ints:
        return self.pool_capacity[self.pool]

    @cached_property
    def usable_capacity(self) -> Ints:
        """A hub cannot have more children than the links into its node can carry."""
        return ints(kernel("usable_capacity")(self.handle))


def ints(values: object) -> Ints:
    return np.ascontiguousarray(values, dtype=np.int32)


def reals(values: object) -> Reals:
    return np.ascontiguousarray(values, dtype=np.float64)


def _grouped(keys: Ints, key_count: int) -> list[list[int]]:
    groups: list[list[int]] = [[] for _ in range(key_count)]
    for index, key in enumerate(keys.tolist()):
        groups[key].append(index)
    return groups
