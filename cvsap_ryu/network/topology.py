"""What is known of the network now, and the events that say how it changed."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple


@lru_cache(maxsize=65536)
def switch_name(switch: int) -> str:
    return f"{switch:016x}"


class Port(NamedTuple):
    switch: int
    number: int

    def __str__(self) -> str:
        return f"{switch_name(self.switch)}:{self.number}"


class Hop(NamedTuple):
    """One direction of a link between two switches."""

    source: Port
    target: Port

    def reversed(self) -> "Hop":
        return Hop(self.target, self.source)


class Host(NamedTuple):
    ip: str
    mac: int
    port: Port
    vlan: int | None = None
    """The 802.1Q tag that its frames have on that port."""


@dataclass
class Switch:
    id: int
    has_groups: bool = True
    has_failover: bool = True
    speeds: dict[int, float | None] = field(default_factory=dict)
    """The ports that are up, each with its Mbit/s where the switch reports them."""
    has_chains: bool = True
    """Whether one group may lead to another."""
    has_meters: bool = True

    @property
    def lacks(self) -> list[str]:
        abilities = {
            "groups": self.has_groups,
            "failover": self.has_failover,
            "chaining": self.has_chains,
            "meters": self.has_meters,
        }
        return [name for name, is_there in abilities.items() if not is_there]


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
    before: Host | None


Event = SwitchUp | SwitchDown | PortUp | PortDown | LinkUp | LinkDown | HostChanged

MAX_HOSTS_PER_PORT = 1024
VLANS = range(1, 4095)


class Topology:
    """A link is present in both directions or in neither, and only between ports that are up."""

    def __init__(self) -> None:
        self.switches: dict[int, Switch] = {}
        self.hops: dict[Port, Hop] = {}
        self.hosts: dict[str, Host] = {}
        self.version = 0
        """Grows with every change of the switches, ports or links."""
        # A port stays here when its link fails silently: no host may be learnt on it.
        self._trunks: set[Port] = set()
        self._hosts_at: dict[Port, set[str]] = defaultdict(set)
        self._components: dict[int, int] = {}
        self._listeners: list[Callable[[Event], None]] = []

    def subscribe(self, listener: Callable[[Event], None]) -> None:
        self._listeners.append(listener)

    def is_up(self, port: Port) -> bool:
        return port.switch in self.switches and port.number in self.switches[port.switch].speeds

    def is_edge(self, port: Port) -> bool:
        return self.is_up(port) and port not in self._trunks

    def has_hosts(self, port: Port) -> bool:
        return bool(self._hosts_at.get(port))

    def has_hop(self, hop: Hop) -> bool:
        return self.hops.get(hop.source) == hop

    def speed(self, port: Port) -> float | None:
        return self.switches[port.switch].speeds[port.number] if self.is_up(port) else None

    def ports(self, switch: int) -> list[Port]:
        return [Port(switch, number) for number in self.switches[switch].speeds]

    def edge_ports(self, switch: int) -> list[Port]:
        return [port for port in self.ports(switch) if port not in self._trunks]

    def hops_from(self, switch: int) -> Iterator[Hop]:
        for port in self.ports(switch):
            if port in self.hops:
                yield self.hops[port]

    def connected(self, one: int, other: int) -> bool:
        return self._component(one) == self._component(other)

    def add_switch(self, switch: Switch) -> None:
        self.switches[switch.id] = switch
        self._changed(SwitchUp(switch.id))

    def remove_switch(self, switch: int) -> None:
        if switch in self.switches:
            events = [event for port in self.ports(switch) for event in self._clear(port)]
            del self.switches[switch]
            self._changed(*events, SwitchDown(switch))

    def set_port(self, port: Port, up: bool, speed: float | None = None) -> None:
        if port.switch not in self.switches:
            return
        speeds, was_up = self.switches[port.switch].speeds, self.is_up(port)
        if up:
            speeds[port.number] = speed
            self._changed(*([] if was_up else [PortUp(port)]))
        elif was_up:
            del speeds[port.number]
            self._changed(*self._clear(port), PortDown(port))

    def add_link(self, hop: Hop) -> None:
        if self.has_hop(hop) or not all(map(self.is_up, hop)):
            return
        events = [event for port in hop for event in self._clear(port)]
        self._trunks.update(hop)
        self.hops[hop.source], self.hops[hop.target] = hop, hop.reversed()
        self._changed(*events, LinkUp(hop))

    def remove_link(self, port: Port) -> None:
        self._changed(*self._unlink(port))

    def learn_host(self, host: Host) -> None:
        before = self.hosts.get(host.ip)
        if host == before or not self.is_edge(host.port):
            return
        if len(self._hosts_at[host.port]) >= MAX_HOSTS_PER_PORT:
            return
        if before:
            self._hosts_at[before.port].discard(host.ip)
        self.hosts[host.ip] = host
        self._hosts_at[host.port].add(host.ip)
        self._emit(HostChanged(host.ip, before))

    def _unlink(self, port: Port) -> list[Event]:
        hop = self.hops.pop(port, None)
        if hop is None:
            return []
        del self.hops[hop.target]
        return [LinkDown(hop)]

    def _clear(self, port: Port) -> list[Event]:
        self._trunks.discard(port)
        lost = [HostChanged(ip, self.hosts.pop(ip)) for ip in sorted(self._hosts_at.pop(port, ()))]
        return [*self._unlink(port), *lost]

    def _changed(self, *events: Event) -> None:
        self.version += 1
        self._components.clear()
        self._emit(*events)

    def _emit(self, *events: Event) -> None:
        for event in events:
            for listener in self._listeners:
                listener(event)

    def _component(self, switch: int) -> int:
        if switch not in self._components:
            self._components[switch] = switch
            frontier = [switch]
            while frontier:
                for hop in self.hops_from(frontier.pop()):
                    if hop.target.switch not in self._components:
                        self._components[hop.target.switch] = switch
                        frontier.append(hop.target.switch)
        return self._components[switch]
