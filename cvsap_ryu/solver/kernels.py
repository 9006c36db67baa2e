"""The compiled kernels, typed. Each call releases the interpreter lock."""

from collections.abc import Sequence
from typing import NamedTuple

from cvsap_ryu.solver.bindings import Limit as Limit
from cvsap_ryu.solver.bindings import kernel
from cvsap_ryu.solver.network import Graph, Ints, Network, Reals, ints
from cvsap_ryu.solver.tree import Tree, tree_of


def min_cuts(
    graph: Graph,
    sink: int,
    sources: Ints,
    demands: Reals,
    limit: Limit,
    *,
    nesting: int = 1,
    creep: float = 0.0,
) -> list[tuple[int, Ints]]:
    """Pairs of a source and a node set around it that lets out less than the source's demand.

    The graph's weights are the capacities. If there is such a set, at least one is found.
    """
    owners, sets = kernel("min_cuts")(graph.handle, sink, sources, demands, nesting, creep, limit)
    return list(zip(owners.tolist(), map(ints, sets), strict=True))


def distances(graph: Graph, sources: Ints, backward: bool = False) -> Reals:
    """From the nearest source to each node, or `backward` from each node to it."""
    found: Reals = kernel("distances")(graph.handle, sources, backward)
    return found


def subset_program(network: Network, limit: Limit) -> tuple[float, Tree | None]:
    """A lower bound, and a tree of at most that cost, which may break capacities."""
    bound, branches = kernel("subset_program")(network.handle, limit)
    return bound, tree_of(branches)


class Search:
    """Construction and annealing on one network. After `distances`, threads may share it."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.handle = kernel("member_distances")(network.handle)

    def first(self, limit: Limit) -> tuple[list[tuple[int, int]], Tree | None]:
        """Pairs of member and parent by cheapest insertion, and their tree if it is feasible."""
        parents, branches = kernel("first_tree")(self.handle, limit)
        return [pair for pair in enumerate(parents.tolist()) if pair[1] >= 0], tree_of(branches)

    def distances(self, limit: Limit) -> Reals | None:
        """From each member to each hub. None if the table is too large, or time runs out."""
        table: Reals = kernel("distance_table")(self.handle, limit)
        return table.reshape(self._network.root, -1) if len(table) else None

    def anneal(
        self,
        wishes: Sequence[tuple[int, int]],
        *,
        steps: int,
        routed_steps: int,
        heat: float,
        cutoff: float,
        seed: int,
        limit: Limit,
    ) -> tuple[float, Tree | None]:
        """Start from the pairs of member and parent that fit, in their order. Needs `distances`.

        Returns the best cost with link capacities ignored. If that is within the cutoff, it also
        returns the best feasible tree, if it found one.
        """
        members, parents = ([wish[side] for wish in wishes] for side in (0, 1))
        cost, branches = kernel("anneal")(
            self.handle, members, parents, steps, routed_steps, heat, cutoff, seed, limit
        )
        return cost, tree_of(branches)


class News(NamedTuple):
    bound: float
    has_nodes: bool
    had_work: bool
    node_count: int
    tree: Tree | None


class Proof:
    """Branch and price, on a search that has its distances. Each thread works under its number."""

    def __init__(self, search: Search, scale: float, threads: int, seed: int) -> None:
        self._handle = kernel("proof")(search.handle, scale, threads, seed << 8)

    def work(
        self, thread: int, cutoff: float, margin: float, limit: Limit, seeks_trees: bool = True
    ) -> News:
        """For a few milliseconds. The cutoff may only fall.

        Unless it `seeks_trees`, the pairs of every tree within the cutoff end up set aside.
        """
        bound, has_nodes, had_work, node_count, branches = kernel("proof_work")(
            self._handle, thread, cutoff, margin, seeks_trees, limit
        )
        return News(bound, has_nodes, had_work, node_count, tree_of(branches))

    def pairs_set_aside(self) -> tuple[Ints, Ints]:
        """The members, and their hubs. No thread may be at work."""
        members, hubs = kernel("pairs_set_aside")(self._handle)
        return members, hubs
