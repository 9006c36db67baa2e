"""A virtual arborescence on a network: for each member but the root, its parent and its path."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from cvsap_ryu.solver.network import Ints, Network, ints


class Branch(NamedTuple):
    parent: int
    arcs: tuple[int, ...]


Tree: TypeAlias = dict[int, Branch]


def tree_of(branches: list[list[int]]) -> Tree | None:
    """From a kernel's lists of a member, its parent and its arcs."""
    return {each[0]: Branch(each[1], tuple(each[2:])) for each in branches} or None


def tree_arcs(tree: Tree) -> Ints:
    """An arc appears once for each path that crosses it."""
    return ints([arc for branch in tree.values() for arc in branch.arcs])


def tree_cost(network: Network, tree: Tree) -> float:
    paths = network.graph.weight[tree_arcs(tree)].sum()
    return float(paths + network.member_cost[list(tree)].sum())


def link_room(network: Network, tree: Tree) -> Ints:
    """How many more paths each pool can carry."""
    load = np.bincount(network.pool[tree_arcs(tree)], minlength=len(network.pool_capacity))
    return ints(network.pool_capacity - load)


def hub_room(network: Network, tree: Tree) -> Ints:
    """How many more children each member can take."""
    parents = ints([branch.parent for branch in tree.values()])
    return ints(network.member_capacity - np.bincount(parents, minlength=network.root + 1))


def fits(network: Network, tree: Tree) -> bool:
    return bool((link_room(network, tree) >= 0).all() and (hub_room(network, tree) >= 0).all())


def is_below(tree: Tree, member: int, ancestor: int) -> bool:
    while member != ancestor and member in tree:
        member = tree[member].parent
    return member == ancestor


def tidy(network: Network, tree: Tree) -> Tree:
    """Close the sites with fewer than two children, and cut the loops out of paths.

    Neither raises the cost or the use of any capacity.
    """
    children: defaultdict[int, set[int]] = defaultdict(set)
    for member in range(network.terminal_count):
        while member != network.root and member not in children[tree[member].parent]:
            children[tree[member].parent].add(member)
            member = tree[member].parent
    merging = [hub for hub, served in children.items() if len(served) > 1 and hub != network.root]
    tidied = {}
    for member in [*range(network.terminal_count), *merging]:
        parent, arcs = tree[member]
        while parent != network.root and len(children[parent]) == 1:
            parent, arcs = tree[parent].parent, arcs + tree[parent].arcs
        tidied[member] = Branch(parent, _without_loops(network, member, arcs))
    return tidied


def _without_loops(network: Network, member: int, walk: Iterable[int]) -> tuple[int, ...]:
    arc_into = {network.member_node.item(member): -1}
    for arc in walk:
        node = network.graph.head.item(arc)
        arc_into.setdefault(node, arc)
        while next(reversed(arc_into)) != node:
            arc_into.popitem()
    return tuple(arc_into.values())[1:]
