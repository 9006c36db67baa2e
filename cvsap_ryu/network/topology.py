"""What is known of the network now. Its users get its elements and events from here too."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable

from cvsap_ryu.network.addresses import plain_name, zoned
from cvsap_ryu.network.elements import LOCAL_PORT, VLANS, Hop, Host, Port, Switch, switch_name
from cvsap_ryu.network.events import (
    EdgeChanged,
    Event,
    HostChanged,
    LinkDown,
    LinkUp,
    PortDown,
    PortUp,
    StreamMoved,
    SwitchDown,
    SwitchUp,
)
from cvsap_ryu.network.host_names import HostNames, Standing
from cvsap_ryu.network.segments import Segments
from cvsap_ryu.network.streams import Streams

__all__ = [
    "LOCAL_PORT",
    "MAX_HOSTS_PER_PORT",
    "MAX_VLANS_PER_PORT",
    "VLANS",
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
    "StreamMoved",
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
        """By key. The names that requests use are in `names`."""
        self.names = HostNames()
        self.streams = Streams(self.hosts, self.names, self._emit)
        self.version = 0
        """Grows with every change of the switches, ports or links."""
        self.vlans: dict[int, None] = {}
        """Those seen on any port, oldest first."""
        self._segments: Segments[Port] = Segments()
        self._hops_at: dict[Port, list[Hop]] = {}
        self._vlans_at: dict[Port, set[int]] = {}
        self._hosts_at: dict[Port, set[str]] = defaultdict(set)
        self._hosts_of: dict[tuple[int, int | None], set[str]] = {}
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

    def hosts_of(self, mac: int, vlan: int | None) -> list[Host]:
        """Those on one card."""
        return [self.hosts[ip] for ip in sorted(self._hosts_of.get((mac, vlan), ()))]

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
        if len(seen) == 1:  # the gates of untagged senders there must now look at the tag
            untagged = [host for host in self.hosts_at(port) if host.vlan is None]
            self._emit(*(HostChanged(host.ip, host) for host in untagged))
            self._emit(*self.streams.entering_at(port))
        return True

    def learn_host(self, host: Host, standing: Standing = Standing.ANSWERS) -> None:
        """Its `ip` may be any of its names."""
        host = host._replace(ip=zoned(host.ip, host.vlan))
        before = self.hosts.get(host.ip)
        if host != before:
            if not self.is_edge(host.port) or len(self._hosts_at[host.port]) >= MAX_HOSTS_PER_PORT:
                return
            if host.vlan:
                self.note_vlan(host.port, host.vlan)
            if before:
                self._unlist(before)
            self.hosts[host.ip] = host
            self._hosts_at[host.port].add(host.ip)
            self._hosts_of.setdefault((host.mac, host.vlan), set()).add(host.ip)
        if self.names.put(host, standing):
            self._emit(HostChanged(host.ip, before))

    def put_first(self, host: Host) -> None:
        """From now on it is the root of the requests that name its plain address."""
        self.names.put_first(plain_name(host.ip), host.vlan)
        self._emit(HostChanged(host.ip, host))

    def forget_host(self, ip: str, for_good: bool = False) -> None:
        """With `for_good` it is not expected back, so its twin may have the plain address."""
        if ip in self.hosts:
            self._emit(HostChanged(ip, self._remove(ip, for_good)))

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
        gone = [HostChanged(ip, self._remove(ip)) for ip in sorted(self._hosts_at.get(port, ()))]
        return [*gone, *self.streams.leave(port)]

    def _remove(self, ip: str, for_good: bool = False) -> Host:
        host = self.hosts.pop(ip)
        self._unlist(host)
        self.names.remove(host, for_good)
        return host

    def _unlist(self, host: Host) -> None:
        self._hosts_at[host.port].discard(host.ip)
        on_card = self._hosts_of[host.mac, host.vlan]
        on_card.discard(host.ip)
        if not on_card:
            del self._hosts_of[host.mac, host.vlan]

    def _changed(self, *events: Event) -> None:
        self.version += 1
        self._components.clear()
        self._hops_from.clear()
        self._emit(*events)

    def _emit(self, *events: Event) -> None:
        for event in events:
            for listener in self._listeners:
                listener(event)
