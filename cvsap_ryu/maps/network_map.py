"""A map of a network, whatever file it came from."""

from dataclasses import dataclass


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


@dataclass(frozen=True)
class NetworkMap:
    """Node names are unique. `notes` says how each oddity of the source was treated."""

    name: str
    nodes: tuple[MapNode, ...]
    links: tuple[MapLink, ...]
    notes: tuple[str, ...] = ()
