"""Several requests on one network."""

import os
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cvsap_ryu.errors import InputError
from cvsap_ryu.problem import graphs
from cvsap_ryu.problem.document import (
    has_requests,
    joint_fields,
    network_document,
    request_document,
)
from cvsap_ryu.problem.files import read_file
from cvsap_ryu.problem.instance import Instance
from cvsap_ryu.problem.parts import (
    Link,
    Node,
    Site,
    amount,
    check_roles,
    delay_bound,
    plain,
    valid_sites,
    validated,
    whole_capacity,
)
from cvsap_ryu.problem.result import Result

PAIR_KINDS = ("links", "switches", "nodes", "both")
# Whole numbers up to this are exact in double precision.
_MAX_RATE = 2.0**53


@dataclass(frozen=True)
class TreeRequest:
    """Each path takes `rate` from the capacity of each link that it crosses.

    `sites` are this request's own, with their costs and their limits for this tree; None means
    those of the instance. `avoid` holds the indices of links that it may not use. `start` is the
    tree that it has today, and must keep if it is `pinned`.
    """

    mode: str
    root: Node
    terminals: tuple[Node, ...]
    root_capacity: int | None = None
    rate: float = 1
    max_delay: float | None = None
    sites: tuple[Site, ...] | None = None
    avoid: frozenset[int] = frozenset()
    start: Result | None = None
    pinned: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "root", plain(self.root))
        object.__setattr__(self, "terminals", tuple(map(plain, self.terminals)))
        check_roles(self.mode, self.root, self.terminals)
        root_capacity = whole_capacity("root_capacity", self.root_capacity)
        object.__setattr__(self, "root_capacity", root_capacity)
        object.__setattr__(self, "rate", _bandwidth("rate", self.rate))
        object.__setattr__(self, "max_delay", delay_bound("max_delay", self.max_delay))
        object.__setattr__(self, "avoid", frozenset(self.avoid))
        if self.sites is not None:
            object.__setattr__(self, "sites", valid_sites(self.sites))
        if not self.rate:
            raise InputError("rate: it must be a number above 0")
        if self.pinned and self.start is None:
            raise InputError("pinned: there is no start to pin")


class Pair(NamedTuple):
    """Two requests, by index, whose routes to paired terminals share only what they must.

    `kind` says what they may not share: `links`, `nodes` or `both`, for which the controller's
    word is `switches`. Without `terminals`, those of
    the two requests are paired by their places. A `best_effort` pair shares as little as the
    solver can manage, where another would be refused.
    """

    first: int
    second: int
    kind: str = "links"
    terminals: tuple[tuple[Node, Node], ...] | None = None
    best_effort: bool = False


@dataclass(frozen=True)
class JointInstance:
    """A link's capacity is in the unit of the rates. A site's counts its children in all trees.

    `cables` names, for each link, the cable that it belongs to; pairs share a link when they
    use the same cable. With `make_room`, the aim is to change as few starts as possible.
    """

    requests: tuple[TreeRequest, ...]
    sites: tuple[Site, ...]
    links: tuple[Link, ...]
    directed: bool = False
    pairs: tuple[Pair, ...] = ()
    cables: tuple[Hashable, ...] | None = None
    make_room: bool = False
    positions: Mapping[Node, tuple[float, float]] = field(
        default_factory=dict, compare=False, repr=False
    )
    names: Mapping[Node, str] = field(default_factory=dict, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "requests", tuple(self.requests))
        object.__setattr__(self, "sites", valid_sites(self.sites))
        object.__setattr__(self, "links", validated("links", Link, self.links, _bandwidth))
        object.__setattr__(self, "pairs", tuple(self.pairs))
        if self.cables is not None:
            object.__setattr__(self, "cables", tuple(self.cables))
            if len(self.cables) != len(self.links):
                raise InputError(f"cables: {len(self.cables)} names for {len(self.links)} links")
        for index, request in enumerate(self.requests):
            self._check_request(f"requests[{index}]", request)
        for pair in self.pairs:
            self._check_pair(pair)
        paired = [index for pair in self.pairs for index in pair[:2]]
        if len(set(paired)) < len(paired):
            raise InputError("pairs: a request can be in one pair only, and not with itself")

    def _check_request(self, where: str, request: TreeRequest) -> None:
        if not isinstance(request, TreeRequest):
            raise InputError(f"{where}: expected a TreeRequest, not {type(request).__name__}")
        if request.mode == "undirected" and self.directed:
            raise InputError("directed: mode 'undirected' needs undirected links")
        if (request.mode == "undirected") != (self.requests[0].mode == "undirected"):
            raise InputError(f"{where}.mode: 'undirected' cannot be mixed with other modes")
        for index in request.avoid:
            if not isinstance(index, int) or not 0 <= index < len(self.links):
                raise InputError(f"{where}.avoid: {index!r} is not the index of a link")

    def _check_pair(self, pair: Pair) -> None:
        if not isinstance(pair, Pair) or not all(i in range(len(self.requests)) for i in pair[:2]):
            raise InputError(f"pairs: {pair!r} is not a Pair of two indices of requests")
        if pair.kind not in PAIR_KINDS:
            raise InputError(f"disjoint: {pair.kind!r} is none of {', '.join(PAIR_KINDS)}")
        first, second = (self.requests[index].terminals for index in pair[:2])
        if pair.terminals is None and len(first) != len(second):
            raise InputError(
                f"disjoint: terminals are paired by their places, but one request has "
                f"{len(first)} and the other {len(second)}"
            )
        for one, other in pair.terminals or ():
            if one not in first or other not in second:
                raise InputError(f"pairs: {one!r} and {other!r} are not terminals of the pair")

    @property
    def nodes(self) -> tuple[Node, ...]:
        """Every node that the instance names."""
        named = [end for link in self.links for end in link[:2]] + [s.node for s in self.sites]
        for request in self.requests:
            named += [request.root, *request.terminals, *(s.node for s in request.sites or ())]
        return tuple(dict.fromkeys(named))

    def sites_of(self, request: TreeRequest) -> tuple[Site, ...]:
        return self.sites if request.sites is None else request.sites

    def paired_terminals(self, pair: Pair) -> tuple[tuple[Node, Node], ...]:
        if pair.terminals is not None:
            return pair.terminals
        return tuple(zip(*(self.requests[index].terminals for index in pair[:2]), strict=True))

    def cable_names(self) -> tuple[Hashable, ...]:
        """`cables`, or else: the k-th arc from a to b is one cable with the k-th from b to a."""
        if self.cables is not None:
            return self.cables
        if not self.directed:
            return tuple(range(len(self.links)))
        seen: Counter[tuple[Node, ...]] = Counter()
        names = []
        for link in self.links:
            names.append((frozenset(link[:2]), seen[link[:2]]))
            seen[link[:2]] += 1
        return tuple(names)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "JointInstance":
        """Read an instance file that has `requests`."""
        return read_file(path, cls.from_dict, _refuse_steiner)

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "JointInstance":
        """Build an instance from the parsed JSON of such a file."""
        fields = joint_fields(document)
        requests = []
        for index, request in enumerate(fields.pop("requests")):
            try:
                requests.append(TreeRequest(**request))
            except InputError as error:
                raise InputError(f"requests[{index}].{error}") from None
        kind = fields.pop("disjoint")
        if kind is not None and len(requests) != 2:
            raise InputError(f"disjoint: this needs exactly two requests, not {len(requests)}")
        return cls(tuple(requests), pairs=() if kind is None else (Pair(0, 1, kind),), **fields)

    @classmethod
    def from_graph(
        cls,
        graph: Any,
        requests: Iterable[TreeRequest],
        sites: graphs.SitesGiven = None,
        *,
        disjoint: str | None = None,
        cost: graphs.EdgeFigure = graphs.WEIGHT,
        capacity: graphs.EdgeFigure = graphs.CAPACITY,
        delay: graphs.EdgeFigure = graphs.DELAY,
    ) -> "JointInstance":
        """As `Instance.from_graph`, but capacities are in the unit of the rates.

        With `disjoint`, the two requests are a `Pair` of that kind.
        """
        requests = tuple(requests)
        for index, request in enumerate(requests):
            if not isinstance(request, TreeRequest):
                raise InputError(f"requests[{index}]: expected a TreeRequest")
            graphs.checked_roles(
                graph, "graph", request.root, request.terminals, request.sites or ()
            )
        if disjoint is not None and len(requests) != 2:
            raise InputError(f"disjoint: this needs exactly two requests, not {len(requests)}")
        bounds_delay = any(request.max_delay is not None for request in requests)
        instance = cls(
            requests,
            graphs.checked_sites(graph, "graph", sites),
            graphs.graph_links(graph, cost, capacity, delay, bounds_delay, _bandwidth),
            graph.is_directed(),
            () if disjoint is None else (Pair(0, 1, disjoint),),
            positions=graphs.graph_positions(graph),
        )
        graphs.warn_of_unused(graph, instance.sites, cost, capacity, delay)
        return instance

    def to_dict(self) -> dict[str, Any]:
        """The content of an instance file. Terms that a file cannot hold are an error."""
        plain_pair = len(self.requests) == 2 and all(p == Pair(0, 1, p.kind) for p in self.pairs)
        own_terms = any(r.sites is not None or r.avoid or r.start for r in self.requests)
        if own_terms or self.cables or self.make_room or (self.pairs and not plain_pair):
            raise InputError(
                "a file cannot hold a request's sites, avoid or start, nor cables, make_room "
                "or any pair but a plain one of its only two requests"
            )
        wanted: dict[str, Any] = {"disjoint": self.pairs[0].kind} if self.pairs else {}
        wanted["requests"] = [
            request_document(r.mode, r.root, r.terminals, r.root_capacity, r.max_delay)
            | {"rate": r.rate}
            for r in self.requests
        ]
        return network_document(
            wanted, self.directed, self.sites, self.links, self.positions, self.names
        )


def read_instance(path: str | os.PathLike[str]) -> Instance | JointInstance:
    """Read an instance file, whether it holds one request or several."""

    def from_document(document: Any) -> Instance | JointInstance:
        return (JointInstance if has_requests(document) else Instance).from_dict(document)

    return read_file(path, from_document, Instance)


def _refuse_steiner(**fields: Any) -> JointInstance:
    raise InputError("a Steiner problem has one request; read it with Instance.from_file")


def _bandwidth(where: str, value: Any) -> float | None:
    if value is None or value == float("inf"):
        return None
    number = amount(where, value, _MAX_RATE)
    return int(number) if number % 1 == 0 else number
