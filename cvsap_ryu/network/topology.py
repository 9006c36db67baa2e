"""What is known of the network now. Its users get its elements and events from here too."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable

from cvsap_ryu.network.elements import LOCAL_PORT, VLANS, Hop, Host, Port, Switch, switch_name
from cvsap_ryu.network.events import (
    AstrayChanged,
    EdgeChanged,
    Event,
    HostChanged,
    LinkDown,
    LinkUp,
    PortDown,
    PortUp,
    SwitchDown,
    SwitchUp,
)
from cvsap_ryu.network.segments import Segments

__all__ = [
    "LOCAL_PORT",
    "MAX_HOSTS_PER_PORT",
    "MAX_VLANS_PER_PORT",
    "VLANS",
    "AstrayChanged",
    "EdgeChanged",
    "Event",
    "Hop",
    "Host",
    "HostChanged",
    "LinkDown",
    "LinkUp",
    "Port",
    "PortDown",
    "PortUp",
    "Switch",
    "SwitchDown",
    "SwitchUp",
    "Topology",
    "switch_name",
]

MAX_HOSTS_PER_PORT = 1024
MAX_VLANS_PER_PORT = 256


class Topology:
    """A link is present in both directions or in neither, and only between ports that are up.

    Hosts are on edge ports. Only those get a flooded frame, and only from those is one accepted.
    """

    def __init__(self) -> None:
        self.switches: dict[int, Switch] = {}
        self.hops: dict[Hop, Hop] = {}
        self.hosts: dict[str, Host] = {}
        self.version = 0
        """Grows with every change of the switches, ports or links."""
        self.vlans: dict[int, None] = {}
        """Those seen on any port, oldest first."""
        self.astray: dict[tuple[str, str], Port] = {}
        """By sender and group: where a stream enters that the sender's place cannot follow."""
        self._segments: Segments[Port] = Segments()
        self._hops_at: dict[Port, list[Hop]] = {}
        self._vlans_at: dict[Port, set[int]] = {}
        self._hosts_at: dict[Port, set[str]] = defaultdict(set)
        self._components: dict[int, set[int]] = {}
        self._hops_from: dict[int, tuple[Hop, ...]] = {}
        self._listeners: list[Callable[[Event], None]] = []

    def subscribe(self, listener: Callable[[Event], None]) -> None:
        self._listeners.append(listener)

    def is_up(self, port: Port) -> bool:
        return port.switch in self.switches and port.number in self.switches[port.switch].speeds

    def is_edge(self, port: Port) -> bool:
        return self.is_up(port) and port not in self._segments.closed

    def peers(self, port: Port) -> Collection[Port]:
        """The ports at the far end of its cable, or on its bridge."""
        return self._segments.peers.get(port, ())

    def is_bridged(self, port: Port) -> bool:
        """Whether it shares a plain bridge with another port."""
        return port in self._segments.bridged

    def bridged(self, hops: Iterable[Hop]) -> tuple[Hop, ...]:
        ports = self._segments.bridged
        return tuple(sorted({hop for hop in hops if hop.source in ports})) if ports else ()

    def edge_of(self, port: Port) -> Port:
        """The port that serves any hosts on this port's segment."""
        return min(self._segments.around(port))

    def vlans_at(self, port: Port) -> Collection[int]:
        return self._vlans_at.get(port, ())

    def has_hosts(self, port: Port) -> bool:
        return bool(self._hosts_at.get(port))

    def hosts_at(self, port: Port) -> list[Host]:
        return [self.hosts[ip] for ip in self._hosts_at.get(port, ())]

    def has_hop(self, hop: Hop) -> bool:
        return hop in self.hops

    def speed(self, port: Port) -> float | None:
        return self.switches[port.switch].speeds[port.number] if self.is_up(port) else None

    def ports(self, switch: int) -> list[Port]:
        return [Port(switch, number) for number in self.switches[switch].speeds]

    def edge_ports(self, switch: int) -> list[Port]:
        return [port for port in self.ports(switch) if port not in self._segments.closed]

    def hops_from(self, switch: int) -> tuple[Hop, ...]:
        if (hops := self._hops_from.get(switch)) is None:
            at_ports = (self._hops_at.get(port, ()) for port in self.ports(switch))
            hops = self._hops_from[switch] = tuple(hop for some in at_ports for hop in some)
        return hops

    def connected(self, one: int, other: int) -> bool:
        return other in self.component(one)

    def component(self, switch: int) -> Collection[int]:
        """The switches that links join it with, and itself."""
        if switch not in self._components:
            reached, frontier = {switch}, [switch]
            for each in frontier:
                fresh = {hop.target.switch for hop in self.hops_from(each)} - reached
                reached |= fresh
                frontier += fresh
            self._components.update(dict.fromkeys(reached, reached))
        return self._components[switch]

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

    def add_link(self, hop: Hop, is_bridged: bool = False, carries_trees: bool = True) -> None:
        """Note that two ports hear each other. Those of one switch make no link."""
        is_new = carries_trees and hop.source.switch != hop.target.switch and hop not in self.hops
        is_known = hop.target in self.peers(hop.source) and is_bridged <= self.is_bridged(
            hop.source
        )
        if (is_known and not is_new) or not all(map(self.is_up, hop)):
            return
        segment = sorted(self._segments.around(hop.source) | self._segments.around(hop.target))
        cables = [h for p in segment if not self.is_bridged(p) for h in self._hops_at.get(p, ())]
        self._segments.join(*hop, is_bridged)
        events = [e for port in segment if not self.is_edge(port) for e in self._evict(port)]
        # A cable that turns out to be a bridge is another link: it needs other rules.
        events += [kind(h) for h in cables if h.source < h.target for kind in (LinkDown, LinkUp)]
        if is_new:
            for direction in (hop, hop.reversed()):
                self.hops[direction] = direction
                self._hops_at.setdefault(direction.source, []).append(direction)
            events.append(LinkUp(hop))
        self._changed(*map(EdgeChanged, segment), *events)

    def mark_bridged(self, port: Port) -> None:
        """A host has spoken on what looked like a cable."""
        for peer in list(self.peers(port)):
            self.add_link(Hop(port, peer), is_bridged=True)

    def remove_link(self, hop: Hop) -> None:
        if hop.target in self.peers(hop.source):
            edge, events = self.edge_of(hop.source), self._unlink(hop)
            if self.edge_of(hop.source) != self.edge_of(hop.target):
                events = self._evict(edge) + events  # its hosts may be on either side
            self._changed(*events)

    def note_vlan(self, port: Port, vlan: int) -> bool:
        """Whether it is new on that port."""
        seen = self._vlans_at.setdefault(port, set())
        is_full = len(seen) >= MAX_VLANS_PER_PORT
        if vlan in seen or is_full or vlan not in VLANS or not self.is_edge(port):
            return False
        seen.add(vlan)
        self.vlans[vlan] = None
        return True

    def set_astray(self, sender: str, group: str, port: Port | None) -> None:
        before = self.astray.pop((sender, group), None)
        if port:
            self.astray[sender, group] = port
        if port != before:
            self._emit(AstrayChanged(sender, group))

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
        if host.vlan:
            self.note_vlan(host.port, host.vlan)
        self._emit(HostChanged(host.ip, before))

    def forget_host(self, ip: str) -> None:
        if before := self.hosts.pop(ip, None):
            self._hosts_at[before.port].discard(ip)
            self._emit(HostChanged(ip, before))

    def _unlink(self, hop: Hop) -> list[Event]:
        segment = sorted(self._segments.around(hop.source))
        self._segments.part(*hop)
        if hop not in self.hops:
            return [*map(EdgeChanged, segment)]
        for direction in (hop, hop.reversed()):
            del self.hops[direction]
            self._hops_at[direction.source].remove(direction)
        return [LinkDown(hop), *map(EdgeChanged, segment)]

    def _clear(self, port: Port) -> list[Event]:
        events = [e for peer in sorted(self.peers(port)) for e in self._unlink(Hop(port, peer))]
        self._segments.closed.discard(port)
        self._vlans_at.pop(port, None)
        return events + self._evict(port)

    def _evict(self, port: Port) -> list[Event]:
        return [HostChanged(ip, self.hosts.pop(ip)) for ip in sorted(self._hosts_at.pop(port, ()))]

    def _changed(self, *events: Event) -> None:
        self.version += 1
        self._components.clear()
        self._hops_from.clear()
        self._emit(*events)

    def _emit(self, *events: Event) -> None:
        for event in events:
            for listener in self._listeners:
                listener(event)
