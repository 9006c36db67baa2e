"""The problem in numbers, as the controller, the workers and the solver share it.

Nothing here validates: `numbering.py` makes these values from the public classes, which do.
"""

import pickle
from array import array
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, TypeVar

from cvsap_ryu.problem.decimals import decimal_sum
from cvsap_ryu.problem.joint import Pair
from cvsap_ryu.problem.parts import Node
from cvsap_ryu.problem.paths import Path, Tree, active_sites
from cvsap_ryu.problem.result import Shared, relative_gap

Arc: TypeAlias = tuple[int, int, float, float]
"""Tail, head, cost and delay."""
Sites: TypeAlias = Mapping[int, tuple[float, int | None]]
"""For each node with a site: its cost, and the most children that it may have in one tree."""
_T = TypeVar("_T")


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes and arcs by number. Unless it is `directed`, an arc can be crossed either way."""

    names: tuple[Node, ...]
    """One for each node, for the text of messages."""
    tail: "array[int]"
    head: "array[int]"
    cost: "array[float]"
    delay: "array[float]"
    directed: bool = True
    sites: Sites = field(default_factory=dict)
    """Those of every request that lists none of its own."""
    cables: Sequence[Hashable] = ()
    """One for each arc, if there are pairs. Arcs of one cable count as one link for them."""
    risks: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    """By arc. All arcs with one risk fail together."""

    @classmethod
    def of(cls, names: Iterable[Node], arcs: Iterable[Arc], **others: Any) -> "Graph":
        return cls(tuple(names), *_columns(arcs), **others)

    @property
    def node_count(self) -> int:
        return len(self.names)

    @property
    def arc_count(self) -> int:
        return len(self.tail)

    def derived(self, derive: "Callable[[Graph], _T]") -> _T:
        """Calls `derive` once for this graph."""
        cache = self.__dict__.setdefault("_derived", {})
        if derive not in cache:
            cache[derive] = derive(self)
        result: _T = cache[derive]
        return result

    @cached_property
    def pickled(self) -> bytes:
        return pickle.dumps(self, pickle.HIGHEST_PROTOCOL)

    def __reduce__(self) -> tuple[Any, ...]:
        return Graph, tuple(getattr(self, each.name) for each in fields(self))

    def walk(self, path: Path[int, int]) -> list[int]:
        """The nodes of a path that is known to be one."""
        nodes = [path.tail]
        for arc in path.arcs:
            nodes.append(self.head[arc] if self.tail[arc] == nodes[-1] else self.tail[arc])
        return nodes


class Request(NamedTuple):
    """As `TreeRequest`. Without `sites` it has those of the graph."""

    mode: str
    root: int
    terminals: tuple[int, ...]
    root_capacity: int | None = None
    rate: float = 1
    max_delay: float | None = None
    sites: Sites | None = None
    avoid: frozenset[int] = frozenset()
    start: Tree | None = None
    pinned: bool = False

    @property
    def towards_root(self) -> bool:
        return self.mode == "aggregation"


@dataclass(frozen=True, eq=False)
class Problem:
    """One or more requests on a graph that many problems may have in common."""

    graph: Graph
    requests: tuple[Request, ...]
    own_names: Sequence[Node] = ()
    own_arcs: Sequence[Arc] = ()
    """These nodes and arcs are numbered after the graph's. Those between two nodes are a cable."""
    capacities: Mapping[int, float] = field(default_factory=dict)
    """By arc and in the unit of the rates, for each direction unless the mode is `undirected`."""
    site_capacities: Mapping[int, int] = field(default_factory=dict)
    """By node, the most children in all trees together."""
    pairs: tuple[Pair, ...] = ()
    """Each lists its `terminals`."""
    make_room: bool = False

    @cached_property
    def whole(self) -> Graph:
        """The graph with the problem's own nodes and arcs."""
        graph = self.graph
        if not self.own_names and not self.own_arcs:
            return graph
        tail, head, cost, delay = _columns(self.own_arcs)
        columns = graph.tail + tail, graph.head + head, graph.cost + cost, graph.delay + delay
        return Graph((*graph.names, *self.own_names), *columns, graph.directed)

    def sites_of(self, request: Request) -> Sites:
        return self.graph.sites if request.sites is None else request.sites

    def alone(self, request: Request) -> "Problem":
        """The same network with only this request."""
        return replace(self, requests=(request,), pairs=(), make_room=False)

    def costs(self, request: Request, tree: Tree, childless: Iterable[int] = ()) -> list[float]:
        """Of each arc of each path, and of each active site."""
        cost, sites = self.whole.cost, self.sites_of(request)
        active = *active_sites(tree, request.root, request.towards_root), *childless
        return [cost[arc] for path in tree for arc in path[1]] + [sites[s][0] for s in active]

    def cost(self, trees: Iterable[Tree]) -> float:
        """Of one tree for each request."""
        return decimal_sum(
            [part for each in map(self.costs, self.requests, trees) for part in each]
        )


class Solution(NamedTuple):
    """As `JointResult`, with numbers for nodes. `late` is that of `Result`."""

    status: str
    cost: float | None = None
    lower_bound: float | None = None
    seconds: float = 0.0
    trees: tuple[Tree, ...] = ()
    moves: tuple[int, ...] = ()
    in_turn: bool = True
    shared: tuple[Shared, ...] = ()
    reason: str | None = None
    late: tuple[tuple[int, float], ...] = ()
    short_arcs: tuple[int, ...] = ()
    short_sites: tuple[int, ...] = ()

    @property
    def has_tree(self) -> bool:
        return self.status in ("optimal", "feasible")

    @property
    def gap(self) -> float | None:
        return relative_gap(self.cost, self.lower_bound)


def _columns(
    arcs: Iterable[Arc],
) -> "tuple[array[int], array[int], array[float], array[float]]":
    tail, head, cost, delay = list(zip(*arcs, strict=True)) or [()] * 4
    return array("i", tail), array("i", head), array("d", cost), array("d", delay)
