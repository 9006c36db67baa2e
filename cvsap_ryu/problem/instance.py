"""An instance of the Constrained Virtual Steiner Arborescence Problem."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from cvsap_ryu.errors import InputError
from cvsap_ryu.problem.document import instance_fields, network_document, request_document
from cvsap_ryu.problem.files import read_file
from cvsap_ryu.problem.parts import (
    MAX_COST,
    Link,
    Node,
    Site,
    check_roles,
    delay_bound,
    valid_sites,
    validated,
    whole_capacity,
)


@dataclass(frozen=True)
class Instance:
    """A network and one request on it. A capacity of None is unlimited.

    Unless `directed`, a link is two arcs. Each has the link's capacity, except in mode
    `undirected`, where they share it. A site on the root is never activated. `max_delay` bounds,
    for each terminal, the sum of the delays of the links between it and the root.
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
    max_delay: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "terminals", tuple(self.terminals))
        check_roles(self.mode, self.root, self.terminals)
        if self.mode == "undirected" and self.directed:
            raise InputError("directed: mode 'undirected' needs undirected links")
        object.__setattr__(self, "sites", valid_sites(self.sites))
        object.__setattr__(self, "links", validated("links", Link, self.links))
        root_capacity = whole_capacity("root_capacity", self.root_capacity)
        object.__setattr__(self, "root_capacity", root_capacity)
        object.__setattr__(self, "max_delay", delay_bound("max_delay", self.max_delay))

    @property
    def nodes(self) -> tuple[Node, ...]:
        """Every node that the instance names, the root first."""
        named = [self.root, *self.terminals, *(site.node for site in self.sites)]
        return tuple(dict.fromkeys(named + [end for link in self.links for end in link[:2]]))

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Instance":
        """Read an instance file (JSON), or a Steiner problem in SteinLib's or PACE's format."""
        return read_file(path, cls.from_dict, cls)

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Instance":
        """Build an instance from the parsed JSON of an instance file."""
        return cls(**instance_fields(document))

    def to_dict(self) -> dict[str, Any]:
        """The content of an instance file, ready for `json.dump`."""
        request = request_document(
            self.mode, self.root, self.terminals, self.root_capacity, self.max_delay
        )
        return network_document(request, self.directed, self.sites, self.links, self.positions)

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
        delay: str = "delay",
        max_delay: float | None = None,
    ) -> "Instance":
        """Build an instance on a NetworkX graph, digraph or multigraph.

        `cost`, `capacity` and `delay` name edge attributes; an edge without them costs 1, is
        unlimited and has no delay. A bare node in `sites` is a free, unlimited site. Without
        `sites` every node is one, which is the Steiner tree problem. The node attribute `pos`
        gives positions.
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
            Link(
                tail,
                head,
                data.get(cost, 1.0),
                data.get(capacity),
                _delay(data.get(delay), max_delay),
            )
            for tail, head, data in graph.edges(data=True)
        )
        positions = {
            node: (float(position[0]), float(position[1]))
            for node, position in graph.nodes(data="pos")
            if position is not None and not isinstance(position, str)
        }
        directed = graph.is_directed()
        return cls(
            mode, root, terminals, chosen, links, directed, root_capacity, positions, max_delay
        )


def _delay(value: Any, max_delay: float | None) -> Any:
    """Graphs made for Mininet have delays such as "5ms". They are an error only under a bound."""
    is_usable = (
        isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= MAX_COST
    )
    return value if is_usable or (value is not None and max_delay is not None) else 0.0
