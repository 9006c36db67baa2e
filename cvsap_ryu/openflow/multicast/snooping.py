"""What the controller does with IGMP, MLD and PIM, as a snooping switch would (RFC 4541).

Reports go to queriers and routers only. A host that heard one would keep its own back.
"""

from cvsap_ryu.clock import Clock
from cvsap_ryu.network.addresses import card_key, family, is_card, is_host_address, is_link_local
from cvsap_ryu.network.membership import Membership, RecordType
from cvsap_ryu.network.topology import Host, Topology
from cvsap_ryu.openflow.hosts.locator import Evidence, Locator
from cvsap_ryu.openflow.multicast import messages
from cvsap_ryu.openflow.multicast.querier import Querier
from cvsap_ryu.openflow.multicast.routers import Role, Routers
from cvsap_ryu.openflow.packets.frames import Frame
from cvsap_ryu.openflow.packets.ip import IpPacket
from cvsap_ryu.openflow.packets.limits import PacketLimits
from cvsap_ryu.openflow.packets.relay import Relay
from cvsap_ryu.rules.entries import BROADCAST_MAC


class Snooping:
    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        membership: Membership,
        querier: Querier,
        routers: Routers,
        locator: Locator,
        relay: Relay,
        limits: PacketLimits,
    ) -> None:
        self._clock = clock
        self._topology = topology
        self._membership = membership
        self._querier = querier
        self._locator = locator
        self._relay = relay
        self._limits = limits
        self._routers = routers

    def receive(self, source: Host, frame: Frame, packet: IpPacket) -> None:
        message = messages.parse_message(packet)
        has_address = is_host_address(source.ip)
        if message is None:
            self._limits.drop("damaged")
        elif packet.icmpv6_type and has_address and not is_link_local(source.ip):
            self._limits.drop("foreign")  # RFC 3810, 5.1.14 and 5.2.13
        elif isinstance(message, messages.Report):
            self._report(source, frame, message)
        elif isinstance(message, messages.Query):
            # A query from no address is that of a switch like ours, which needs no answers.
            if has_address:
                self._routers.heard(source, Role.QUERIER, message.memory_seconds)
                if message.is_general:
                    self._querier.other_querier_heard(source, message.memory_seconds)
                self._relay.flood(frame.data, source.port)
        else:
            if isinstance(message, messages.RouterHello) and has_address:
                self._router_spoke(source, message.seconds)
            self._relay.flood(frame.data, source.port)

    def _router_spoke(self, router: Host, seconds: float) -> None:
        if seconds:
            self._routers.heard(router, Role.ROUTER, seconds)
        else:
            self._routers.forget(router)
            self._querier.other_querier_left(router)

    def _report(self, source: Host, frame: Frame, report: messages.Report) -> None:
        for port in self._routers.report_ports(source):
            self._relay.forward(frame.data, source.port, port)
        # Every IPv6 card reports link-local groups, which makes it no host of interest.
        if report.records or family(source.ip) == 4 or source.ip in self._topology.hosts:
            self._locator.claim(source, Evidence.REPORT)
        if not report.records:
            return
        member = self._member(source)
        now, lifetime = self._clock.now(), self._querier.lifetime(member)
        taken = [self._membership.report(member.ip, each, now, lifetime) for each in report.records]
        self._limits.drop("too_many", not all(taken))
        for record in report.records:
            if record.type is RecordType.TO_INCLUDE:
                self._querier.check_for_members(member, record.group)

    def _member(self, source: Host) -> Host:
        """A card that has no address, or whose address another card holds, goes by its MAC."""
        holder = self._topology.hosts.get(source.ip)
        card = source._replace(ip=card_key(source.ip, source.mac))
        if holder and holder.mac in (source.mac, BROADCAST_MAC):
            for former in self._topology.hosts_of(source.mac, source.vlan):
                if is_card(former.ip) and family(former.ip) == family(source.ip):
                    self._membership.rename(former.ip, source.ip)
                    self._topology.forget_host(former.ip, for_good=True)
            return source
        if card.ip in self._topology.hosts:
            self._locator.cards.claimed(card)
        else:
            self._topology.learn_host(card)
        return card
