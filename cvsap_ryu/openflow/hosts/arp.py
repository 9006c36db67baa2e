"""ARP: what it says of where hosts are, and how it gets to the hosts that no switch takes it to."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.addresses import in_vlan
from cvsap_ryu.network.topology import Host, Port, Topology
from cvsap_ryu.openflow.hosts.locator import Evidence, Locator
from cvsap_ryu.openflow.hosts.probes import NO_ADDRESS, PROXY_CHECKER, SEARCHER
from cvsap_ryu.openflow.packets.frames import Arp, Frame, is_group_mac, retag
from cvsap_ryu.openflow.packets.relay import Relay
from cvsap_ryu.openflow.unicast.router import Unicast
from cvsap_ryu.rules.entries import CONTROLLER_MAC

MEMORY_SECONDS = 3.0
ECHO_WAIT_SECONDS = 0.02
"""A flooded frame that comes back to a new port may reach us before its copy from the first."""


class Flood(Protocol):
    @property
    def has_begun(self) -> bool: ...

    def floods_from(self, port: Port) -> bool: ...

    def missed_by_arp(self, start: int | None) -> frozenset[Port]: ...


class ArpHandler:
    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        locator: Locator,
        relay: Relay,
        routes: Unicast,
        flood: Flood | None,
        is_collector: Callable[[str], bool],
    ) -> None:
        """There is no `flood` where unicast is off. Only the ARP of aggregations is ours then."""
        self._clock = clock
        self._flood = flood
        self._topology = topology
        self._locator = locator
        self._relay = relay
        self._routes = routes
        self._is_collector = is_collector
        self._asked: set[tuple[str, str]] = set()
        self._at_edges: set[int] = set()
        self._at_edges_before: set[int] = set()
        every(clock, MEMORY_SECONDS, self._age)

    def receive(self, port: Port, frame: Frame, arp: Arp) -> None:
        flood = self._flood
        if not (flood and flood.has_begun) or frame.destination == CONTROLLER_MAC:
            self._take(port, frame, arp, is_flooded=False)
        elif flood.floods_from(port):
            self._relay.note(frame.data, port)
            self._take(port, frame, arp, is_flooded=True)
        else:
            self._clock.later(ECHO_WAIT_SECONDS, partial(self._take_unless_echo, port, frame, arp))

    def _take_unless_echo(self, port: Port, frame: Frame, arp: Arp) -> None:
        if self._topology.is_up(port) and not self._relay.is_echo(frame.data, port):
            self._take(port, frame, arp, is_flooded=False)

    def _take(self, port: Port, frame: Frame, arp: Arp, is_flooded: bool) -> None:
        if not self._topology.is_edge(port):
            self._look_for_a_hub(port, frame)
        sender = Host(arp.sender, frame.source, port, frame.vlan)
        if arp.target == PROXY_CHECKER and not arp.is_request:
            self._locator.proxies.answered(sender)
            return
        if self._topology.is_edge(port):
            self._at_edges.add(frame.source)
            if self._flood:
                self._routes.learn(frame.source, frame.vlan, port)
            if arp.target == NO_ADDRESS and not arp.is_request:
                self._locator.answered_probe(sender)
            else:
                self._locator.claim(sender, self._evidence(arp))
        if frame.destination != CONTROLLER_MAC and arp.target != SEARCHER:
            self._pass_on(port, frame, arp, is_flooded)

    def _evidence(self, arp: Arp) -> Evidence:
        if arp.is_request and self._is_collector(arp.target):
            return Evidence.REPORT
        is_unasked = arp.is_request or arp.sender == arp.target
        return Evidence.REQUEST if is_unasked else Evidence.REPLY

    def _look_for_a_hub(self, port: Port, frame: Frame) -> None:
        """A bridge that passes LLDP looks like a cable, until a host on it speaks."""
        is_unrouted = is_group_mac(frame.destination) or frame.destination == CONTROLLER_MAC
        # Another app may flood ARP over links, but then we have seen it enter.
        if is_unrouted and not (
            frame.source in self._at_edges or frame.source in self._at_edges_before
        ):
            self._topology.mark_bridged(port)

    def _pass_on(self, port: Port, frame: Frame, arp: Arp, is_flooded: bool) -> None:
        is_for_a_tree = self._is_collector(arp.sender) or self._is_collector(arp.target)
        if not (self._flood or is_for_a_tree):
            return
        hosts, question = self._topology.names.named, (arp.sender, arp.target)
        target = hosts.get(in_vlan(arp.target, frame.vlan)) or hosts.get(arp.target)
        if target and target.vlan != frame.vlan and is_for_a_tree:
            self._relay.forward(retag(frame.data, target.vlan), port, target.port, turn_back=True)
        start = port.switch if is_flooded else None
        missed = self._flood.missed_by_arp(start) if self._flood else None
        is_broadcast = is_group_mac(frame.destination)
        # Asking twice means that the host is not where we think, so the second is flooded.
        is_repeat = is_broadcast and question in self._asked
        is_addressee = target and (is_broadcast or target.mac == frame.destination)
        is_known = target and target.vlan == frame.vlan and arp.target != arp.sender
        if target and is_known and is_addressee and not is_repeat:
            if is_broadcast:
                self._asked.add(question)
            elif not self._flood and self._topology.is_edge(port):
                self._routes.route_arp(frame, port, target.port)
            if missed is None or target.port in missed:
                self._relay.forward(frame.data, port, target.port)
        elif self._topology.is_edge(port):
            self._relay.flood(frame.data, port, missed)

    def _age(self) -> None:
        self._asked.clear()
        self._at_edges_before, self._at_edges = self._at_edges, set()
