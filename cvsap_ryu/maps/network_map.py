"""A map of a network, whatever file it came from."""

import math
import statistics
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from cvsap_ryu.errors import InputError
from cvsap_ryu.problem import Instance, Link, Node
from cvsap_ryu.problem.graphs import SitesGiven, checked_roles


@dataclass(frozen=True)
class MapNode:
    name: str
    position: tuple[float, float] | None = None
    """Longitude and latitude, or x and y where the map is not geographic."""


@dataclass(frozen=True)
class MapLink:
    """A two-way link between two different nodes."""

    a: str
    b: str
    cost: float = 1.0
    capacity_mbps: float | None = None
    # Left out of comparisons, so that a link equals one written without it.
    delay_ms: float | None = field(default=None, compare=False)


@dataclass(frozen=True)
class NetworkMap:
    """Node names are unique. `notes` says how each oddity of the source was treated."""

    name: str
    nodes: tuple[MapNode, ...]
    links: tuple[MapLink, ...]
    notes: tuple[str, ...] = ()

    def to_instance(
        self,
        root: str,
        terminals: Iterable[str],
        sites: SitesGiven = None,
        *,
        mode: str = "multicast",
        root_capacity: int | None = None,
        rate_mbps: float | None = None,
        max_delay: float | None = None,
    ) -> Instance:
        """One request on this map. The roles are given as to `Instance.from_graph`.

        With `rate_mbps`, a link carries as many paths as fit its bandwidth; without it, any
        number. Delays, and `max_delay`, are in milliseconds.
        """
        if rate_mbps is not None and not 0 < rate_mbps < math.inf:
            raise InputError(f"rate_mbps: {rate_mbps!r} is not a number above 0")
        if max_delay is not None and all(link.delay_ms is None for link in self.links):
            raise InputError("a bound on delay needs a map with delays, lengths or coordinates")
        names = dict.fromkeys(node.name for node in self.nodes)
        return Instance(
            mode,
            *checked_roles(names, "map", root, terminals, sites),
            links=tuple(
                Link(k.a, k.b, k.cost, paths_within(k.capacity_mbps, rate_mbps), k.delay_ms or 0.0)
                for k in self.links
            ),
            root_capacity=root_capacity,
            positions=flattened({node.name: node.position for node in self.nodes if node.position}),
            max_delay=max_delay,
        )


def paths_within(capacity_mbps: float | None, rate_mbps: float | None) -> int | None:
    if capacity_mbps is None or rate_mbps is None:
        return None
    # Rounded first, or 0.3 Mbit/s would carry only two streams of 0.1.
    return math.floor(round(min(capacity_mbps / rate_mbps, 1e9), 9))


def flattened(places: Mapping[str, tuple[float, float]]) -> dict[Node, tuple[float, float]]:
    """Degrees of longitude shrink towards the poles, so a country keeps its shape."""
    shrink = 1.0
    if places and all(abs(x) <= 180 and abs(y) < 80 for x, y in places.values()):
        shrink = math.cos(math.radians(statistics.fmean(y for _, y in places.values())))
    return {name: (x * shrink, y) for name, (x, y) in places.items()}
