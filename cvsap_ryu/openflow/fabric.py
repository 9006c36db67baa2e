"""The switches as one thing: sorts the packets that they send up, and serves the controller."""

from collections.abc import Callable
from typing import Protocol

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.fields import is_host_address
from cvsap_ryu.network.membership import Membership
from cvsap_ryu.network.topology import Host, Port, Topology
from cvsap_ryu.openflow import frames
from cvsap_ryu.openflow.discovery import Discovery
from cvsap_ryu.openflow.frames import CONTROLLER_MAC, Frame, is_group_mac
from cvsap_ryu.openflow.host_finder import HostFinder
from cvsap_ryu.openflow.packet_limits import PacketLimits
from cvsap_ryu.openflow.querier import Querier
from cvsap_ryu.openflow.relay import Relay
from cvsap_ryu.openflow.switches import Switches
from cvsap_ryu.openflow.unicast import Unicast
from cvsap_ryu.rules import base
from cvsap_ryu.rules.entries import ARP, IGMP, IPV4, IPV6, LLDP, Flow, Match
from cvsap_ryu.rules.reconciler import Reconciler

ARP_MEMORY_SECONDS = 3.0
MOST_SOUGHT = 256
_IPV6_SOURCE = slice(8, 24)


class Listener(Protocol):
    def agent_spoke(self, ip: str, datagram: bytes) -> None: ...

    def sender_appeared(self, sender: str, group: str) -> None: ...

    def is_collector(self, ip: str) -> bool:
        """Terminals must be able to resolve such an address even when unicast is off."""


class OpenFlowFabric:
    listener: Listener

    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        reconciler: Reconciler,
        membership: Membership,
        rules: base.BaseRules,
    ) -> None:
        self.switches = switches = Switches(clock, topology, reconciler, rules.flows)
        self.limits = PacketLimits(clock, switches)
        self._clock = clock
        self._topology = topology
        self._membership = membership
        self._rules = rules
        self._discovery = Discovery(clock, topology, switches)
        self._finder = HostFinder(clock, topology, switches)
        self._querier = Querier(clock, topology, switches, membership)
        self._relay = Relay(clock, topology, switches)
        self._unicast = Unicast(clock, topology, switches, self._relay) if rules.unicast else None
        self._asked: set[tuple[str, str]] = set()
        every(clock, ARP_MEMORY_SECONDS, self._asked.clear)
        self._sought: set[str] = set()
        every(clock, ARP_MEMORY_SECONDS, self._sought.clear)
        if rules.automatic:
            self._querier.turn_on()

    def find_host(self, ip: str, is_wanted: Callable[[str], bool]) -> bool:
        return self._finder.find(ip, is_wanted)

    def query_members(self) -> None:
        self._querier.turn_on()

    def send_to_agent(self, ip: str, datagram: bytes) -> None:
        if host := self._topology.hosts.get(ip):
            frame = frames.datagram_for_host(host.mac, self._rules.agent_port, datagram)
            self.switches.send_frame(frame, host.port)

    def read_counters(
        self, switch: int, flows: list[Flow], done: Callable[[dict[Match, int]], None]
    ) -> None:
        self.switches.read_counters(switch, flows, done)

    def packet_in(self, port: Port, data: bytes) -> None:
        frame = frames.parse_frame(data)
        if frame is None or not self._topology.is_up(port):
            return
        if frame.eth_type == LLDP:
            if not self._discovery.receive(port, frame.payload) and self._topology.is_edge(port):
                self.limits.admit(port, base.LLDP_FRAMES)
        elif frame.source == CONTROLLER_MAC or is_group_mac(frame.source):
            return
        elif not self._relay.is_echo(data, port):
            handlers = {ARP: self._arp, IPV4: self._ipv4, IPV6: self._ipv6}
            if handler := handlers.get(frame.eth_type):
                handler(port, frame)

    def _arp(self, port: Port, frame: Frame) -> None:
        if not self.limits.admit(port, base.ARP_PACKETS):
            return
        arp = frames.parse_arp(frame.payload)
        if arp is None:
            return
        self._learn(port, frame, arp.sender)
        is_carried = self._unicast or any(map(self.listener.is_collector, (arp.sender, arp.target)))
        if frame.destination == CONTROLLER_MAC or not is_carried:
            return
        target, question = self._topology.hosts.get(arp.target), (arp.sender, arp.target)
        # Asking twice means that the host is not where we think, so the second is flooded.
        is_repeat = is_group_mac(frame.destination) and question in self._asked
        if target and arp.target != arp.sender and not is_repeat:
            if is_group_mac(frame.destination):
                self._asked.add(question)
            self._relay.forward(frame.data, port, target.port)
        elif self._unicast:
            self._unicast.carry(frame, port, install=False)
        elif self._topology.is_edge(port):
            self._relay.flood(frame.data, port)

    def _ipv4(self, port: Port, frame: Frame) -> None:
        packet = frames.parse_ipv4(frame.payload)
        if packet is None:
            self.limits.admit(port, base.UNROUTED_IPV4)
            return
        from_host = self._topology.is_edge(port) and is_host_address(packet.source)
        is_broadcast = packet.destination == frames.BROADCAST
        for_us = frames.parse_udp(packet, self._rules.agent_port) if is_broadcast else None
        is_stream = frames.is_group_address(packet.destination)
        automatic = self._rules.automatic_range(packet.destination) if is_stream else None
        if packet.protocol == IGMP:
            kind = base.IGMP_PACKETS
        else:
            kind = automatic or (
                base.UNROUTED_IPV4 if for_us is None else self._rules.agent_datagrams
            )
        if not self.limits.admit(port, kind):
            return
        self._learn(port, frame, packet.source)
        if kind is base.UNROUTED_IPV4:
            if self._unicast and not is_stream:
                self._carry(self._unicast, frame, port, packet.destination)
        elif not from_host:
            return
        elif kind is base.IGMP_PACKETS:
            for record in frames.parse_igmp(packet.payload):
                self._membership.report(packet.source, record, self._clock.now())
        elif for_us is not None:
            self.listener.agent_spoke(packet.source, for_us)
        else:
            self.listener.sender_appeared(packet.source, packet.destination)

    def _carry(self, unicast: Unicast, frame: Frame, port: Port, receiver: str) -> None:
        unicast.carry(frame, port)
        is_unknown = not is_group_mac(frame.destination) and not unicast.knows(frame.destination)
        if is_unknown and is_host_address(receiver) and len(self._sought) < MOST_SOUGHT:
            # After a restart its answers may still have their route, and never show where it is.
            self._sought.add(receiver)
            self._finder.find(receiver, self._is_sought)

    def _is_sought(self, ip: str) -> bool:
        return ip in self._sought

    def _ipv6(self, port: Port, frame: Frame) -> None:
        is_solicitation = frame.destination >> 24 == 0x3333FF
        if not self._unicast or (is_group_mac(frame.destination) and not is_solicitation):
            return
        kind = base.NEIGHBOUR_SOLICITATIONS if is_solicitation else base.UNROUTED_IPV6
        # Every interface that comes up checks its own address, from none. Those are not carried.
        if self.limits.admit(port, kind) and any(frame.payload[_IPV6_SOURCE]):
            self._learn(port, frame, None)
            self._unicast.carry(frame, port)

    def _learn(self, port: Port, frame: Frame, ip: str | None) -> None:
        if self._topology.is_edge(port):
            if self._unicast:
                self._unicast.learn(frame.source, port)
            if ip and is_host_address(ip):
                self._topology.learn_host(Host(ip, frame.source, port))
