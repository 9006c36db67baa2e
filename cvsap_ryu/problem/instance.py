"""An instance of the Constrained Virtual Steiner Arborescence Problem."""

import math
import os
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple, TypeAlias, cast

from cvsap_ryu.errors import InputError

Node: TypeAlias = Hashable
MODES = ("multicast", "aggregation", "undirected")
# Sums of such costs stay exact in double precision, and far below what SCIP takes as infinite.
MAX_COST = 1e12


class Link(NamedTuple):
    """Each path that crosses the link pays `cost`; at most `capacity` paths may cross it."""

    tail: Node
    head: Node
    cost: float = 1.0
    capacity: int | None = None


class Site(NamedTuple):
    """A node that can copy or merge for at most `capacity` children, once `cost` is paid."""

    node: Node
    cost: float = 0.0
    capacity: int | None = None


@dataclass(frozen=True)
class Instance:
    """A network and one request on it. A capacity of None is unlimited.

    Unless `directed`, a link is two arcs. Each has the link's capacity, except in mode
    `undirected`, where they share it. A site on the root is never activated.
    """

    mode: str
    root: Node
    terminals: tuple[Node, ...]
    sites: tuple[Site, ...]
    links: tuple[Link, ...]
    directed: bool = False
    root_capacity: int | None = None
    positions: Mapping[Node, tuple[float, float]] = field(
        default_factory=dict, compare=False, repr=False
    )

    def __post_init__(self) -> None:
        if self.mode not in MODES:
            raise InputError(f"mode: {self.mode!r} is none of {', '.join(MODES)}")
        if self.mode == "undirected" and self.directed:
            raise InputError("directed: mode 'undirected' needs undirected links")
        object.__setattr__(self, "terminals", tuple(self.terminals))
        object.__setattr__(self, "sites", _validated("sites", Site, self.sites))
        object.__setattr__(self, "links", _validated("links", Link, self.links))
        object.__setattr__(self, "root_capacity", _capacity("root_capacity", self.root_capacity))
        if self.root in self.terminals:
            raise InputError(f"terminals: the root {self.root!r} cannot be a terminal")
        _require_distinct("terminals", self.terminals)
        _require_distinct("sites", tuple(site.node for site in self.sites))

    @property
    def nodes(self) -> tuple[Node, ...]:
        """Every node that the instance names, the root first."""
        named = [self.root, *self.terminals, *(site.node for site in self.sites)]
        return tuple(dict.fromkeys(named + [end for link in self.links for end in link[:2]]))

    # The formats import this module, so each is imported where it is used.

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Instance":
        """Read an instance file (JSON), or a Steiner problem in SteinLib's or PACE's format."""
        from cvsap_ryu.problem.files import read_instance

        return read_instance(path)

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Instance":
        """Build an instance from the parsed JSON of an instance file."""
        from cvsap_ryu.problem.document import from_document

        return from_document(document)

    def to_dict(self) -> dict[str, Any]:
        """The content of an instance file, ready for `json.dump`."""
        from cvsap_ryu.problem.document import to_document

        return to_document(self)

    @classmethod
    def from_graph(
        cls,
        graph: Any,
        root: Node,
        terminals: Iterable[Node],
        sites: Iterable[Site | Node] | None = None,
        *,
        mode: str = "multicast",
        root_capacity: int | None = None,
        cost: str = "weight",
        capacity: str = "capacity",
    ) -> "Instance":
        """Build an instance on a NetworkX graph, digraph or multigraph.

        `cost` and `capacity` name edge attributes; an edge without them costs 1 and is
        unlimited. A bare node in `sites` is a free, unlimited site. Without `sites` every node
        is one, which is the Steiner tree problem. The node attribute `pos` gives positions.
        """
        terminals = tuple(terminals)
        chosen = tuple(
            site if isinstance(site, Site) else Site(site)
            for site in (graph if sites is None else sites)
        )
        roles = {"root": [root], "terminals": terminals, "sites": [site.node for site in chosen]}
        for role, nodes in roles.items():
            for node in nodes:
                if node not in graph:
                    raise InputError(f"{role}: {node!r} is not in the graph")
        links = tuple(
            Link(tail, head, data.get(cost, 1.0), data.get(capacity))
            for tail, head, data in graph.edges(data=True)
        )
        positions = {
            node: (float(position[0]), float(position[1]))
            for node, position in graph.nodes(data="pos")
            if position is not None and not isinstance(position, str)
        }
        directed = graph.is_directed()
        return cls(mode, root, terminals, chosen, links, directed, root_capacity, positions)


def _validated(name: str, kind: type[Any], items: Iterable[Any]) -> tuple[Any, ...]:
    """The links or sites, with plain numbers. Those that have them already cost one test."""
    result = list(items)
    for index, item in enumerate(result):
        if type(item) is kind:
            cost, capacity = item[-2], item[-1]
            plain_cost = type(cost) in (float, int) and 0 <= cost <= MAX_COST
            if plain_cost and (capacity is None or (type(capacity) is int and capacity >= 0)):
                continue
        try:
            item = kind(*item)
        except TypeError:
            raise InputError(f"{name}[{index}]: {item!r} is not a {kind.__name__}") from None
        result[index] = item._replace(
            cost=_cost(f"{name}[{index}].cost", item.cost),
            capacity=_capacity(f"{name}[{index}].capacity", item.capacity),
        )
    return tuple(result)


def _cost(where: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= value <= MAX_COST:  # type: ignore[operator]
        raise InputError(f"{where}: {value!r} is not a number from 0 to {MAX_COST:g}")
    return float(value)


def _capacity(where: str, value: Any) -> int | None:
    if value is None or value == float("inf"):
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or value < 0 or value % 1 != 0:
        raise InputError(f"{where}: {value!r} is not a whole number of at least 0")
    return math.floor(cast(float, value))


def _require_distinct(name: str, nodes: tuple[Node, ...]) -> None:
    if len(set(nodes)) < len(nodes):
        raise InputError(f"{name}: {Counter(nodes).most_common(1)[0][0]!r} is listed twice")
