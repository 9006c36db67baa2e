"""The switches as one thing: sorts the packets that they send up, and serves the controller."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any, Protocol

from ryu.ofproto import ofproto_v1_3 as ofp

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.addresses import is_host_address, is_multicast, names_of, zoned
from cvsap_ryu.network.membership import Membership
from cvsap_ryu.network.topology import Hop, Host, Port, Topology
from cvsap_ryu.openflow.channel import decoding
from cvsap_ryu.openflow.hosts.arp import ArpHandler
from cvsap_ryu.openflow.hosts.expected_replies import ExpectedReplies
from cvsap_ryu.openflow.hosts.locator import Evidence, Locator
from cvsap_ryu.openflow.hosts.sampling import Sampling
from cvsap_ryu.openflow.hosts.search import HostFinder
from cvsap_ryu.openflow.hosts.senders import Senders
from cvsap_ryu.openflow.links.bridge_filters import BridgeFilters
from cvsap_ryu.openflow.links.discovery import Discovery
from cvsap_ryu.openflow.multicast.first_packets import FirstPackets
from cvsap_ryu.openflow.multicast.flood import Flood
from cvsap_ryu.openflow.multicast.new_streams import NewStreams
from cvsap_ryu.openflow.multicast.packets import MulticastPackets, membership_kind
from cvsap_ryu.openflow.multicast.querier import Querier
from cvsap_ryu.openflow.multicast.routers import Routers
from cvsap_ryu.openflow.multicast.snooping import Snooping
from cvsap_ryu.openflow.multicast.unflooded import Unflooded
from cvsap_ryu.openflow.packets import frames
from cvsap_ryu.openflow.packets.frames import Frame, is_group_mac
from cvsap_ryu.openflow.packets.ip import BROADCAST, IpPacket, datagram_for_host, parse_ip
from cvsap_ryu.openflow.packets.limits import MUTE_SECONDS, Cause, PacketLimits
from cvsap_ryu.openflow.packets.neighbour_discovery import parse_advertisement
from cvsap_ryu.openflow.packets.relay import Relay
from cvsap_ryu.openflow.switches import Switches, is_auxiliary
from cvsap_ryu.openflow.unicast.collector_traffic import CollectorTraffic
from cvsap_ryu.openflow.unicast.router import Unicast
from cvsap_ryu.rules import base, tunnel
from cvsap_ryu.rules.entries import (
    ARP,
    CONTROLLER_MAC,
    IGMP,
    IPV4,
    IPV6,
    LLDP,
    RARP,
    Count,
    Flow,
    Key,
    Meter,
)
from cvsap_ryu.rules.reconciler import Reconciler

SOUGHT_SECONDS = 3.0
MOST_SOUGHT = 256
_KINDS = {RARP: base.RARP_PACKETS, IPV4: base.UNROUTED_IPV4, IPV6: base.UNROUTED_IPV6}


class Listener(Protocol):
    def agent_spoke(self, ip: str, datagram: bytes) -> None: ...

    def sender_appeared(self, sender: str, group: str) -> None: ...

    def is_collector(self, ip: str) -> bool:
        """Terminals must be able to resolve such an address even when unicast is off."""


class OpenFlowFabric:
    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        reconciler: Reconciler,
        membership: Membership,
        rules: base.BaseRules,
        flood: Flood | None,
        drain_marks: Callable[[Hop], int] = lambda hop: 0,
    ) -> None:
        self.switches = switches = Switches(clock, topology, reconciler, rules.flows)
        self.limits = PacketLimits(clock, switches)
        self._clock = clock
        self._topology = topology
        self._rules = rules
        self._flood = flood
        self._listeners: list[Listener] = []
        self._discovery = Discovery(clock, topology, switches)
        self._expected = expected = ExpectedReplies(clock)
        self._finder = finder = HostFinder(clock, topology, switches, expected)
        automatic = {groups.version for groups in rules.automatic}
        self._querier = Querier(clock, topology, switches, membership, automatic)
        self._relay = Relay(clock, topology, switches)
        self.routes = Unicast(clock, topology, switches, self._relay, drain_marks)
        self._unicast = self.routes if rules.unicast else None
        self._collectors = CollectorTraffic(topology, reconciler, self.limits, self.routes)
        self.locator = Locator(clock, topology, switches, finder, expected, self._querier.query)
        sampling = Sampling(clock, switches, reconciler)
        self.senders = Senders(clock, topology, switches, self.locator, finder, sampling)
        self._arp = ArpHandler(
            clock, topology, self.locator, self._relay, self.routes, flood, self._is_collector
        )
        routers = Routers(clock, topology, reconciler, membership, self.locator)
        first_packets = FirstPackets(clock, reconciler, switches, self.limits)
        self._unflooded = None
        if flood:
            self._unflooded = Unflooded(
                clock, topology, flood, self.limits, self._relay, first_packets
            )
        self._multicast = MulticastPackets(
            topology,
            rules,
            self.limits,
            self.senders,
            Snooping(
                clock,
                topology,
                membership,
                self._querier,
                routers,
                self.locator,
                self._relay,
                self.limits,
            ),
            first_packets,
            self._unflooded,
            NewStreams(clock, self._sender_appeared).add,
        )
        BridgeFilters(topology, reconciler)
        self._sought: set[str] = set()
        every(clock, SOUGHT_SECONDS, self._sought.clear)

    def subscribe(self, listener: Listener) -> None:
        self._listeners.append(listener)

    def find_host(self, ip: str, is_wanted: Callable[[str], bool]) -> bool:
        return self._finder.find(ip, is_wanted)

    def query_members(self) -> None:
        self._querier.query_soon()

    def serve_collectors(self, collectors: Collection[tuple[str, int]]) -> None:
        if not self._unicast:
            self._collectors.serve(collectors)

    def send_to_agent(self, ip: str, datagram: bytes) -> None:
        if host := self._topology.names.named.get(ip):
            frame = datagram_for_host(host.mac, self._rules.agent_port, datagram)
            self.switches.send_frame(frames.retag(frame, host.vlan), host.port)

    def read_counters(
        self, switch: int, entries: list[Flow | Meter], done: Callable[[dict[Key, Count]], None]
    ) -> None:
        self.switches.read_counters(switch, entries, done)

    def read_foreign_flows(
        self, switch: int, eth_type: int, done: Callable[[dict[Key, Count]], None]
    ) -> None:
        self.switches.read_foreign_flows(switch, eth_type, done)

    def read_ports(self, switch: int, done: Callable[[dict[int, int]], None]) -> None:
        self.switches.read_ports(switch, done)

    def receive(self, datapath: Any, kind: int, xid: int, message: bytes) -> bool:
        """Takes any message of a switch, and says whether it is of no concern to other apps."""
        connection = self.switches.connection_of(datapath)
        if kind == ofp.OFPT_PACKET_IN and (connection or is_auxiliary(datapath)):
            number, data = decoding.packet_in(message)
            return self.packet_in(Port(datapath.id, number), data)
        return connection is not None and self.switches.receive(connection, kind, xid, message)

    def packet_in(self, port: Port, data: bytes) -> bool:
        """Whether the frame is a probe of ours that has crossed a link."""
        frame = frames.parse_frame(data)
        if frame is None:
            self.limits.drop("damaged")
        elif not self._topology.is_up(port):
            pass
        elif frame.eth_type != LLDP:
            self._host_frame(port, frame)
        elif self._discovery.receive(port, frame):
            return True
        elif self._topology.is_edge(port):
            self.limits.admit(port, base.LLDP_FRAMES)
        return False

    def _host_frame(self, port: Port, frame: Frame) -> None:
        topology = self._topology
        if tunnel.is_port_mac(frame.destination):
            if tunnel.is_route_mark(frame.source) and self._admit(port, frame):
                self.routes.carry_on(frame, port)
        elif topology.is_bridged(port) and not topology.is_edge(port):
            # The bridge's edge port gets its own copy of all that is flooded.
            if self._unicast and not is_group_mac(frame.destination) and self._admit(port, frame):
                self._unicast.redirect(frame, port)
        elif frame.source == CONTROLLER_MAC or self._relay.is_echo(frame.data, port):
            if topology.is_edge(port):
                self._discovery.suspect(port, frame.vlan)
            if frame.eth_type == RARP:  # a guest that moves twice is announced by the same bytes
                self.locator.cards.suspect((frame.source, frame.vlan), port)
        elif is_group_mac(frame.source):
            self._refuse(port, frame, "foreign")
        else:
            if frame.vlan and topology.note_vlan(port, frame.vlan):
                self._discovery.suspect(port, frame.vlan)
            self.locator.cards.saw(frame, port)
            if frame.eth_type == ARP:
                if (arp := frames.parse_arp(frame.payload)) is None:
                    self._refuse(port, frame, "damaged")
                elif self._expected.take(port, arp.sender) or self._admit(port, frame):
                    self._arp.receive(port, frame, arp)
            elif frame.eth_type in (IPV4, IPV6):
                self._ip(port, frame)
            elif not self._unflooded:
                self._refuse(port, frame, "foreign")
            elif frame.eth_type != RARP:
                self._unflooded.receive(port, frame)
            elif self._admit(port, frame) and topology.is_edge(port):
                self._relay.flood(frame.data, port)

    def _admit(self, port: Port, frame: Frame) -> bool:
        flood, kind = self._flood, _KINDS.get(frame.eth_type, base.UNFLOODED)
        if flood and frame.destination == CONTROLLER_MAC:
            return self.limits.admit(port, base.ANSWERS_TO_US)
        if frame.eth_type != ARP:
            return self.limits.admit(port, kind, kind._replace(eth_dst=frame.destination))
        if flood and flood.floods_from(port):
            mute = partial(flood.stop_copying_arp, port, MUTE_SECONDS)
            return self.limits.admit(port, self._rules.arp, mute=mute)
        return self.limits.admit(port, self._rules.arp)

    def _refuse(self, port: Port, frame: Frame, cause: Cause) -> None:
        """It costs the port's budget too, and is counted once."""
        if frame.eth_type not in (ARP, *_KINDS) or self._admit(port, frame):
            self.limits.drop(cause)

    def _ip(self, port: Port, frame: Frame) -> None:
        packet = parse_ip(frame)
        if packet is None:
            self._refuse(port, frame, "damaged")
            return
        source = Host(zoned(packet.source, frame.vlan), frame.source, port, frame.vlan)
        if packet.icmpv6_type == base.NEIGHBOUR_ADVERTISEMENT:
            self._neighbour_advertisement(source, frame, packet)
        elif is_multicast(packet.destination) or membership_kind(packet):
            # We send no IGMP over a link. MLD comes from a Linux switch's own interfaces too.
            if self._flood and packet.protocol == IGMP and is_host_address(packet.source):
                self._topology.mark_bridged(port)
            self._multicast.receive(source, frame, packet)
        elif frame.eth_type == IPV4:
            self._ipv4(source, frame, packet)
        elif self._unflooded and is_group_mac(frame.destination):
            self._unflooded.receive(port, frame)
        elif self._unicast and self._admit(port, frame):
            self._carry(port, frame)

    def _ipv4(self, source: Host, frame: Frame, packet: IpPacket) -> None:
        port = source.port
        from_host = self._topology.is_edge(port) and is_host_address(packet.source)
        is_broadcast = packet.destination == BROADCAST
        for_us = packet.udp_data(self._rules.agent_port) if is_broadcast else None
        if for_us is not None:
            if self.limits.admit(port, self._rules.agent_datagrams) and from_host:
                self.locator.claim(source, Evidence.REPORT)
                for listener in self._listeners:
                    listener.agent_spoke(self._topology.names.shortest(source.ip), for_us)
        elif self._unflooded and is_group_mac(frame.destination):
            self._unflooded.receive(port, frame)
        elif not self._collectors.carry(port, frame, packet) and self._admit(port, frame):
            if from_host:
                self._note_source(source, packet.destination)
            self._carry(port, frame)
            is_lost = self._unicast and not self._unicast.knows(frame.destination, frame.vlan)
            if is_lost and not is_group_mac(frame.destination) and self._seek(packet.destination):
                # After a restart its answers may still have their route, and never show its place.
                self._finder.find(packet.destination, self._is_sought, in_every_vlan=False)

    def _note_source(self, source: Host, destination: str) -> None:
        """A source address does not locate a host, so its card is asked by ARP."""
        if self.locator.saw_packet(source) or source.ip in self._topology.hosts:
            return
        if self._is_collector(destination):
            self.senders.note(source)
        if self._seek(source.ip):
            self.locator.ask(source)

    def _neighbour_advertisement(self, card: Host, frame: Frame, packet: IpPacket) -> None:
        """Only the addresses that somebody has asked for are placed: a card has many."""
        is_for_all = is_multicast(packet.destination)
        kind = base.NEIGHBOUR_ANNOUNCEMENTS if is_for_all else self._rules.neighbour_answers
        advertisement = parse_advertisement(packet)
        is_expected = advertisement and self._expected.take(card.port, advertisement.target)
        if not (is_expected or self.limits.admit(card.port, kind)):
            return
        if advertisement is None:
            self.limits.drop("damaged")
            return
        evidence = Evidence.REPLY if advertisement.is_solicited else Evidence.REQUEST
        key = zoned(advertisement.target, card.vlan)
        if self._topology.names.vlans(key) or any(map(self._finder.is_sought, names_of(key))):
            self.locator.claim(card._replace(ip=key), evidence)
        self._carry(card.port, frame)

    def _carry(self, port: Port, frame: Frame) -> None:
        if self._unicast and frame.destination != CONTROLLER_MAC:
            if self._topology.is_edge(port):
                self._unicast.learn(frame.source, frame.vlan, port)
            self._unicast.carry(frame, port)

    def _seek(self, ip: str) -> bool:
        """Whether to ask for an address that traffic mentions. Only so many are, each once."""
        if ip in self._sought or len(self._sought) >= MOST_SOUGHT or not is_host_address(ip):
            return False
        self._sought.add(ip)
        return True

    def _is_sought(self, ip: str) -> bool:
        return ip in self._sought

    def _is_collector(self, ip: str) -> bool:
        return any(listener.is_collector(ip) for listener in self._listeners)

    def _sender_appeared(self, sender: str, group: str) -> None:
        for listener in self._listeners:
            listener.sender_appeared(sender, group)
