"""An instance of the Constrained Virtual Steiner Arborescence Problem."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from cvsap_ryu.errors import InputError
from cvsap_ryu.problem import graphs
from cvsap_ryu.problem.document import instance_fields, network_document, request_document
from cvsap_ryu.problem.files import read_file
from cvsap_ryu.problem.parts import (
    Link,
    Node,
    Site,
    check_roles,
    delay_bound,
    plain,
    plain_positions,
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
    names: Mapping[Node, str] = field(default_factory=dict, compare=False, repr=False)
    """What people call the nodes, where a node is an id."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "root", plain(self.root))
        object.__setattr__(self, "terminals", tuple(map(plain, self.terminals)))
        object.__setattr__(self, "directed", bool(self.directed))
        object.__setattr__(self, "positions", plain_positions(self.positions))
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
        return network_document(
            request, self.directed, self.sites, self.links, self.positions, self.names
        )

    @classmethod
    def from_graph(
        cls,
        graph: Any,
        root: Node,
        terminals: Iterable[Node],
        sites: graphs.SitesGiven = None,
        *,
        mode: str = "multicast",
        root_capacity: int | None = None,
        cost: graphs.EdgeFigure = graphs.WEIGHT,
        capacity: graphs.EdgeFigure = graphs.CAPACITY,
        delay: graphs.EdgeFigure = graphs.DELAY,
        max_delay: float | None = None,
    ) -> "Instance":
        """Build an instance on a NetworkX graph, digraph or multigraph.

        `cost`, `capacity` and `delay` each name an edge attribute, which some edge must have; or
        are a function of `(u, v, attributes)`; or None. An edge without them costs 1, is
        unlimited and has no delay. As in NetworkX, a cost function hides an edge by giving None.
        The default cost is `weight`, or else `cost`. An unused attribute that looks like one of
        these figures, or like a unit, gets a warning.

        `sites` lists nodes, which are free and unlimited, and `Site`s; or it maps each node to a
        cost or to `(cost, capacity)`. Without `sites` every node is one, which is the Steiner
        tree problem. The node attribute `pos` and the edge attribute `risks` are read too.
        """
        instance = cls(
            mode,
            *graphs.checked_roles(graph, "graph", root, terminals, sites),
            links=graphs.graph_links(graph, cost, capacity, delay, max_delay is not None),
            directed=graph.is_directed(),
            root_capacity=root_capacity,
            positions=graphs.graph_positions(graph),
            max_delay=max_delay,
        )
        graphs.warn_of_unused(graph, instance.sites, cost, capacity, delay)
        return instance
