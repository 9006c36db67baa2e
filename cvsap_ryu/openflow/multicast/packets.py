"""Sorts the multicast packets that switches send up."""

from collections.abc import Callable

from cvsap_ryu.clock import Clock
from cvsap_ryu.network.addresses import (
    FAMILIES,
    family,
    is_host_address,
    is_local_group,
    is_tree_group,
)
from cvsap_ryu.network.topology import EdgeChanged, Event, Host, Topology
from cvsap_ryu.openflow.hosts.senders import Senders
from cvsap_ryu.openflow.multicast.first_packets import FirstPackets
from cvsap_ryu.openflow.multicast.flood import Flood
from cvsap_ryu.openflow.multicast.snooping import Snooping
from cvsap_ryu.openflow.packets.frames import Frame, is_group_mac
from cvsap_ryu.openflow.packets.ip import IpPacket
from cvsap_ryu.openflow.packets.limits import PacketLimits
from cvsap_ryu.openflow.packets.relay import Relay
from cvsap_ryu.openflow.packets.token_bucket import TokenBucket
from cvsap_ryu.rules import base
from cvsap_ryu.rules.compiler import stream_match
from cvsap_ryu.rules.entries import IGMP, PIM, Match, Rank
from cvsap_ryu.rules.flooding import ingress_match

UNFLOODED_MESSAGES_PER_SECOND, UNFLOODED_BURST = 500, 1500
"""Handing a frame out takes a message to each switch, and must not slow their discovery."""


class MulticastPackets:
    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        rules: base.BaseRules,
        limits: PacketLimits,
        relay: Relay,
        senders: Senders,
        snooping: Snooping,
        first_packets: FirstPackets,
        flood: Flood | None,
        sender_appeared: Callable[[str, str], None],
    ) -> None:
        self._clock = clock
        self._topology = topology
        self._rules = rules
        self._limits = limits
        self._relay = relay
        self._senders = senders
        self._snooping = snooping
        self._first_packets = first_packets
        self._flood = flood
        self._sender_appeared = sender_appeared
        self._budget = TokenBucket(UNFLOODED_MESSAGES_PER_SECOND, UNFLOODED_BURST)
        topology.subscribe(self._on_event)

    def receive(self, source: Host, frame: Frame, packet: IpPacket) -> None:
        """For a packet to any group, and for IGMP and MLD to any address."""
        ip_family, group = family(packet.destination), packet.destination
        if kind := membership_kind(packet):
            if self._admit(source, kind):
                self._snooping.receive(source, frame, packet)
        elif not is_local_group(group):
            self._stream(source, frame, group)
        elif self._flood is None:
            return  # it is another app's to carry
        elif packet.protocol == PIM and group == base.PIM_ROUTERS[ip_family]:
            if self._admit(source, base.PIM_PACKETS[ip_family]):
                self._snooping.router_spoke(source, frame)
        else:
            self._unflooded(self._flood, source, frame)

    def _unflooded(self, flood: Flood, source: Host, frame: Frame) -> None:
        """Once switches flood, it may be a copy of theirs that a bridge has brought back."""
        port, topology = source.port, self._topology
        ingress = ingress_match(port, family(source.ip))
        if not self._admit(source, base.UNFLOODED[family(source.ip)]):
            self._first_packets.stop_diverting(port, ingress)
        elif flood.has_begun and topology.is_bridged(port):
            self._limits.drop("foreign")
        elif flood.has_begun:
            self._first_packets.hold(port, ingress, frame.data)
        elif self._budget.spend(len(topology.switches), self._clock.now()):
            self._relay.flood(frame.data, port)
        else:
            self._limits.drop("too_many")

    def _on_event(self, event: Event) -> None:
        if isinstance(event, EdgeChanged):
            for each in FAMILIES:
                self._first_packets.discard(event.port, ingress_match(event.port, each))

    def _admit(self, source: Host, kind: Match) -> bool:
        if not self._limits.admit(source.port, kind):
            return False
        is_edge = self._topology.is_edge(source.port)
        self._limits.drop("foreign", not is_edge)
        return is_edge

    def _stream(self, source: Host, frame: Frame, group: str) -> None:
        automatic = self._rules.automatic_range(group)
        kind = automatic or base.STRAY_STREAMS[family(group)]
        gate = stream_match(Rank.GATE, source.port, source.vlan, source.ip, group)
        if self._first_packets.passes_on(source.port, gate, frame.data):
            return
        if not self._admit(source, kind):
            self._first_packets.stop_diverting(source.port, gate)
        elif not (is_host_address(source.ip) and is_tree_group(group)):
            self._limits.drop("foreign")
        elif self._senders.sighted(source, group, kind, bool(automatic)) and automatic:
            # A frame that is not addressed to the group is a tree's own, which has strayed.
            if is_group_mac(frame.destination):
                self._first_packets.hold(source.port, gate, frame.data)
            self._sender_appeared(source.ip, group)


def membership_kind(packet: IpPacket) -> Match | None:
    """The base flow that sends the packet up, if it is IGMP or MLD."""
    if family(packet.source) == 4:
        return base.IGMP_PACKETS if packet.protocol == IGMP else None
    return base.MLD_PACKETS.get(packet.icmpv6_type or 0)
