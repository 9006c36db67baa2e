"""Sorts the multicast packets that switches send up."""

from collections.abc import Callable

from cvsap_ryu.network.addresses import (
    family,
    is_host_address,
    is_local_group,
    is_tree_group,
)
from cvsap_ryu.network.topology import Host, Topology
from cvsap_ryu.openflow.hosts.senders import Senders
from cvsap_ryu.openflow.multicast.first_packets import FirstPackets
from cvsap_ryu.openflow.multicast.snooping import Snooping
from cvsap_ryu.openflow.multicast.unflooded import Unflooded
from cvsap_ryu.openflow.packets.frames import Frame, is_group_mac
from cvsap_ryu.openflow.packets.ip import IpPacket
from cvsap_ryu.openflow.packets.limits import PacketLimits
from cvsap_ryu.rules import base
from cvsap_ryu.rules.compiler import stream_match
from cvsap_ryu.rules.entries import IGMP, PIM, Match, Rank


class MulticastPackets:
    def __init__(
        self,
        topology: Topology,
        rules: base.BaseRules,
        limits: PacketLimits,
        senders: Senders,
        snooping: Snooping,
        first_packets: FirstPackets,
        unflooded: Unflooded | None,
        sender_appeared: Callable[[str, str], None],
    ) -> None:
        self._topology = topology
        self._rules = rules
        self._limits = limits
        self._senders = senders
        self._snooping = snooping
        self._first_packets = first_packets
        self._unflooded = unflooded
        self._sender_appeared = sender_appeared

    def receive(self, source: Host, frame: Frame, packet: IpPacket) -> None:
        """For a packet to any group, and for IGMP and MLD to any address."""
        ip_family, group = family(packet.destination), packet.destination
        if kind := membership_kind(packet):
            if self._admit(source, kind):
                self._snooping.receive(source, frame, packet)
        elif not is_local_group(group) or (self._unflooded is None and is_tree_group(group)):
            self._stream(source, frame, packet)
        elif self._unflooded is None:
            return  # it is another app's to carry
        elif packet.protocol == PIM and group == base.PIM_ROUTERS[ip_family]:
            if self._admit(source, base.PIM_PACKETS[ip_family]):
                self._snooping.receive(source, frame, packet)
        else:
            self._unflooded.receive(source.port, frame, ip_family)

    def _admit(self, source: Host, kind: Match, part: Match | None = None) -> bool:
        if not self._limits.admit(source.port, kind, part):
            return False
        is_edge = self._topology.is_edge(source.port)
        self._limits.drop("foreign", not is_edge)
        return is_edge

    def _stream(self, source: Host, frame: Frame, packet: IpPacket) -> None:
        group = packet.destination
        automatic = self._rules.automatic_range(group)
        kind = automatic or base.STRAY_STREAMS[family(group)]
        gate = stream_match(Rank.GATE, source.port, source.vlan, source.ip, group)
        if self._topology.vlans_at(source.port):
            gate = gate._replace(vlan_vid=frame.vlan_vid)
        if self._senders.sampling.takes(source, frame, packet):
            return
        if self._first_packets.passes_on(source.port, gate, frame.data):
            return
        drop = gate._replace(priority=kind.priority + 1)
        if not self._admit(source, kind, gate):
            self._first_packets.stop_diverting(source.port, gate)
        elif not (is_host_address(source.ip) and is_tree_group(group)):
            self._limits.drop("foreign")
        elif self._senders.sighted(source, group, drop, bool(automatic)) and automatic:
            # A frame that is not addressed to the group is a tree's own, which has strayed.
            if is_group_mac(frame.destination):
                self._first_packets.hold(source.port, gate, frame.data)
            self._sender_appeared(source.ip, group)


def membership_kind(packet: IpPacket) -> Match | None:
    """The base flow that sends the packet up, if it is IGMP or MLD."""
    if family(packet.source) == 4:
        return base.IGMP_PACKETS if packet.protocol == IGMP else None
    return base.MLD_PACKETS.get(packet.icmpv6_type or 0)
