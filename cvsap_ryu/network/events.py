"""The events that say how the topology changed."""

from dataclasses import dataclass

from cvsap_ryu.network.elements import Hop, Host, Port


@dataclass(frozen=True)
class SwitchUp:
    switch: int


@dataclass(frozen=True)
class SwitchDown:
    switch: int


@dataclass(frozen=True)
class PortUp:
    port: Port


@dataclass(frozen=True)
class PortDown:
    port: Port


@dataclass(frozen=True)
class LinkUp:
    hop: Hop


@dataclass(frozen=True)
class LinkDown:
    hop: Hop


@dataclass(frozen=True)
class HostChanged:
    ip: str
    """Its key."""
    before: Host | None


@dataclass(frozen=True)
class EdgeChanged:
    """The port's segment has changed, and with it perhaps whether it is an edge port."""

    port: Port


@dataclass(frozen=True)
class StreamMoved:
    """Packets from that plain address to that group enter at other ports, in some VLAN."""

    sender: str
    group: str


Event = (
    SwitchUp
    | SwitchDown
    | PortUp
    | PortDown
    | LinkUp
    | LinkDown
    | HostChanged
    | EdgeChanged
    | StreamMoved
)
