"""The compiled kernels, typed. Each call releases the interpreter lock."""

import ctypes
import weakref
from collections.abc import Iterator, Sequence
from ctypes import POINTER, byref, c_double, c_int, c_int64, c_uint64, c_void_p
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cvsap_ryu.solver.network import Graph, Ints, Network, Reals, ints, reals
from cvsap_ryu.solver.tree import Branch, Tree

_library = ctypes.CDLL(str(Path(__file__).with_name("bindings") / "libkernels.so"))


class Limit(ctypes.Structure):
    """A kernel returns early once the flag is set or the seconds have passed."""

    _fields_ = (("stop", POINTER(c_int)), ("seconds", c_double))


class _GraphView(ctypes.Structure):
    _fields_ = (("counts", c_int * 2), ("arrays", c_void_p * 3))


class _NetworkView(ctypes.Structure):
    _fields_ = (("graph", _GraphView), ("counts", c_int * 3), ("arrays", c_void_p * 5))


def _address(array: Any, kind: type) -> int:
    if array.dtype != kind or not array.flags.c_contiguous:
        raise TypeError(f"a kernel needs a contiguous array of {kind.__name__}")
    return int(array.ctypes.data)


def _graph_view(graph: Graph) -> _GraphView:
    ends = (_address(graph.tail, np.int32), _address(graph.head, np.int32))
    weight = _address(graph.weight, np.float64)
    return _GraphView((graph.node_count, graph.arc_count), (*ends, weight))


def _network_view(network: Network) -> _NetworkView:
    counts = (len(network.pool_capacity), network.terminal_count, network.root + 1)
    whole = (network.pool, network.pool_capacity, network.member_node, network.usable_capacity)
    arrays = (*(_address(a, np.int32) for a in whole), _address(network.member_cost, np.float64))
    return _NetworkView(_graph_view(network.graph), counts, arrays)


def _argument(value: Any) -> Any:
    match value:
        case Network():
            return byref(_network_view(value))
        case Graph():
            return byref(_graph_view(value))
        case Limit():
            return byref(value)
        case np.ndarray():
            return c_void_p(_address(value, np.float64 if value.dtype.kind == "f" else np.int32))
        case _:
            return value


def call(name: str, *arguments: Any) -> int | None:
    function = getattr(_library, f"cvsap_{name}")
    function.restype = c_void_p
    address: int | None = function(*map(_argument, arguments))
    return address


def new_object(owner: object, kind: str, *arguments: Any) -> c_void_p:
    """An object of the kernels, which lasts as long as its owner."""
    handle = c_void_p(call(f"{kind}_new", *arguments))
    if not handle:
        raise MemoryError("the solver ran out of memory")
    # At exit another thread may still be using it.
    weakref.finalize(owner, call, f"{kind}_free", handle).atexit = False
    return handle


def _copy(address: int, size: int) -> Reals:
    return np.frombuffer(memoryview((c_double * size).from_address(address))).copy()


def ask(name: str, *arguments: Any) -> Iterator[Reals]:
    """The arrays of a kernel's reply."""
    address = call(name, *arguments)
    if address is None:
        raise MemoryError(f"the solver ran out of memory in {name}")
    data = _copy(address, int(c_double.from_address(address).value))
    arrays, start = [], 1
    while start < len(data):
        end = start + 1 + int(data[start])
        arrays.append(data[start + 1 : end])
        start = end
    return iter(arrays)


def _lists(reply: Iterator[Reals]) -> list[Ints]:
    starts, items = ints(next(reply)).tolist(), ints(next(reply))
    return [items[start:end] for start, end in pairwise(starts)]


def _tree(reply: Iterator[Reals]) -> Tree | None:
    parents, starts, arcs = (ints(next(reply)).tolist() for _ in range(3))
    tree = {
        member: Branch(parent, tuple(arcs[starts[member] : starts[member + 1]]))
        for member, parent in enumerate(parents)
        if parent >= 0
    }
    return tree or None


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
    options = (nesting, c_double(creep))
    reply = ask("min_cuts", graph, sink, len(sources), sources, demands, *options, limit)
    return list(zip(ints(next(reply)).tolist(), _lists(reply), strict=True))


def connectivity_cuts(
    graph: Graph, sink: int, sources: Ints, demands: Reals, limit: Limit
) -> list[tuple[int, Ints]]:
    """Like `min_cuts`, but picks few cuts, and shapes them to have few arcs of any weight."""
    reply = ask("connectivity_cuts", graph, sink, len(sources), sources, demands, limit)
    return list(zip(ints(next(reply)).tolist(), _lists(reply), strict=True))


def capacity_cuts(
    graph: Graph,
    terminal_count: int,
    absorbs: Ints,
    *,
    divisor: int,
    least_violation: float,
    seed: int,
    limit: Limit,
) -> list[Ints]:
    """Sets of members whose rounded capacity cut is violated."""
    options = (divisor, c_double(least_violation), c_uint64(seed))
    return _lists(ask("capacity_cuts", graph, terminal_count, absorbs, *options, limit))


def arcs_of_sets(graph: Graph, sets: Sequence[Ints], leaving: Sequence[bool]) -> list[Ints]:
    """For each node set, the arcs that leave it, or else those within it."""
    return _lists(ask("arcs_of_sets", graph, *_flattened(sets), ints(leaving), None))


def price_arcs_of_sets(
    graph: Graph, sets: Sequence[Ints], leaving: Sequence[bool], prices: Reals
) -> Reals:
    """For each arc, the sum of the prices of the sets that `arcs_of_sets` lists it for."""
    return next(ask("arcs_of_sets", graph, *_flattened(sets), ints(leaving), reals(prices)))


def _flattened(lists: Sequence[Ints]) -> tuple[int, Ints, Ints]:
    starts = np.cumsum([0, *map(len, lists)])
    return len(lists), ints(starts), ints(np.concatenate([ints([]), *lists]))


def distances(graph: Graph, sources: Ints, backward: bool = False) -> Reals:
    """From the nearest source to each node, or `backward` from each node to it."""
    return next(ask("distances", graph, len(sources), sources, backward))


def subset_program(network: Network, limit: Limit) -> tuple[float, Tree | None]:
    """A lower bound, and a tree of at most that cost, which may break capacities."""
    reply = ask("subsets", network, limit)
    return float(next(reply)[0]), _tree(reply)


def dual_ascent(
    graph: Graph, root: int, terminals: Ints, limit: Limit
) -> tuple[float, Reals, list[Ints]]:
    """A bound on joining the terminals to the root, the reduced costs, and the cuts' sets."""
    reply = ask("dual_ascent", graph, root, len(terminals), terminals, limit)
    return float(next(reply)[0]), next(reply), _lists(reply)


class Search:
    """Construction and annealing on one network. After `distances`, threads may share it."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.handle = new_object(self, "search", network)

    def first(self, limit: Limit) -> tuple[list[tuple[int, int]], Tree | None]:
        """Pairs of member and parent by cheapest insertion, and their tree if it is feasible."""
        reply = ask("search_first", self.handle, limit)
        parents = ints(next(reply)).tolist()
        return [pair for pair in enumerate(parents) if pair[1] >= 0], _tree(reply)

    def distances(self, limit: Limit) -> Reals | None:
        """From each member to each hub. None if the table is too large, or time runs out."""
        address = call("search_table", self.handle, limit)
        members, hubs = self._network.root, len(self._network.hubs)
        return None if address is None else _copy(address, members * hubs).reshape(members, hubs)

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
        members, parents = (ints([wish[side] for wish in wishes]) for side in (0, 1))
        effort = (c_int64(steps), c_int64(routed_steps), c_double(heat), c_double(cutoff))
        start = (self.handle, len(wishes), members, parents)
        reply = ask("search_anneal", *start, *effort, c_uint64(seed), limit)
        return float(next(reply)[0]), _tree(reply)


class News(NamedTuple):
    bound: float
    has_nodes: bool
    had_work: bool
    node_count: int
    tree: Tree | None


class Proof:
    """Branch and price, on a search that has its distances. Each thread works under its number."""

    def __init__(self, search: Search, scale: float, threads: int, seed: int) -> None:
        self._search = search
        options = (c_double(scale), threads, c_uint64(seed << 8))
        self._handle = new_object(self, "proof", search.handle, *options)

    def work(
        self, thread: int, cutoff: float, margin: float, limit: Limit, seeks_trees: bool = True
    ) -> News:
        """For a few milliseconds. The cutoff may only fall.

        Unless it `seeks_trees`, the pairs of every tree within the cutoff end up set aside.
        """
        goal = (c_double(cutoff), c_double(margin), seeks_trees)
        reply = ask("proof_work", self._handle, thread, *goal, limit)
        bound, has_nodes, had_work, node_count = next(reply).tolist()
        return News(bound, bool(has_nodes), bool(had_work), int(node_count), _tree(reply))

    def pairs_set_aside(self) -> tuple[Ints, Ints]:
        """The members, and their hubs. No thread may be at work."""
        members, hubs = map(ints, ask("proof_rest", self._handle))
        return members, hubs
