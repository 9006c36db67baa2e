"""What the controller does with IGMP, MLD and PIM, as a snooping switch would (RFC 4541).

Reports go to queriers and routers only. A host that heard one would keep its own back.
"""

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.addresses import Family, family, is_host_address, is_link_local
from cvsap_ryu.network.membership import Membership, RecordType
from cvsap_ryu.network.topology import Host, Port, Topology
from cvsap_ryu.openflow.hosts.locator import Evidence, Locator
from cvsap_ryu.openflow.multicast import messages
from cvsap_ryu.openflow.multicast.messages import STANDARD_ROUTER_SECONDS
from cvsap_ryu.openflow.multicast.querier import QUERY_INTERVAL, Querier
from cvsap_ryu.openflow.packets.frames import Frame
from cvsap_ryu.openflow.packets.ip import IpPacket
from cvsap_ryu.openflow.packets.limits import PacketLimits
from cvsap_ryu.openflow.packets.relay import Relay

MOST_REPORT_PORTS = 64


class Snooping:
    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        membership: Membership,
        querier: Querier,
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
        self._report_ports: dict[tuple[Family, int | None], dict[Port, float]] = {}
        """For each family and VLAN: the ports that need the reports, and until when."""
        every(clock, QUERY_INTERVAL, self._forget_report_ports)

    def receive(self, source: Host, frame: Frame, packet: IpPacket) -> None:
        message = messages.parse_message(packet)
        has_address = is_host_address(source.ip)
        if message is None:
            self._limits.drop("damaged")
        elif family(source.ip) == 6 and has_address and not is_link_local(source.ip):
            self._limits.drop("foreign")  # RFC 3810, 5.1.14 and 5.2.13
        elif isinstance(message, messages.Report):
            self._report(source, frame, message)
        elif isinstance(message, messages.Query):
            # A query from no address is that of a switch like ours, which needs no answers.
            if has_address:
                self._send_reports_to(source, message.memory_seconds)
                if message.is_general:
                    self._querier.other_querier_heard(source, message.memory_seconds)
                self._relay.flood(frame.data, source.port)
        elif isinstance(message, messages.RouterAdvertisement):
            self.router_spoke(source, frame)
        else:
            self._relay.flood(frame.data, source.port)

    def router_spoke(self, router: Host, frame: Frame) -> None:
        """It has said by PIM or by an advertisement that it routes multicast."""
        if is_host_address(router.ip):
            self._send_reports_to(router, STANDARD_ROUTER_SECONDS)
            self._locator.claim(router, Evidence.REPORT)
            self._membership.router_heard(router.ip, self._clock.now() + STANDARD_ROUTER_SECONDS)
        self._relay.flood(frame.data, router.port)

    def _report(self, source: Host, frame: Frame, report: messages.Report) -> None:
        for port in self._report_ports.get((family(source.ip), source.vlan), ()):
            if self._topology.is_edge(port):
                self._relay.forward(frame.data, source.port, port)
        # Every IPv6 card reports link-local groups, which makes it no host of interest.
        if report.records or family(source.ip) == 4 or source.ip in self._topology.hosts:
            self._locator.claim(source, Evidence.REPORT)
        member = source if is_host_address(source.ip) else self._host_behind(source)
        if member is None:
            self._limits.drop("foreign", bool(report.records))
            return
        now, lifetime = self._clock.now(), self._querier.lifetime(member)
        taken = [self._membership.report(member.ip, each, now, lifetime) for each in report.records]
        self._limits.drop("too_many", not all(taken))
        for record in report.records:
            if record.type is RecordType.TO_INCLUDE:
                self._querier.check_for_members(member, record.group)

    def _host_behind(self, source: Host) -> Host | None:
        """A switch that reports for its hosts may have no address, but one of them will do."""
        beside = (
            host
            for host in self._topology.hosts_at(source.port)
            if host.vlan == source.vlan and family(host.ip) == family(source.ip)
        )
        return min(beside, key=lambda host: (host.mac != source.mac, host.ip), default=None)

    def _send_reports_to(self, host: Host, seconds: float) -> None:
        ports = self._report_ports.setdefault((family(host.ip), host.vlan), {})
        if host.port in ports or len(ports) < MOST_REPORT_PORTS:
            ports[host.port] = max(self._clock.now() + seconds, ports.get(host.port, 0.0))

    def _forget_report_ports(self) -> None:
        now = self._clock.now()
        self._report_ports = {
            lan: kept
            for lan, ports in self._report_ports.items()
            if (kept := {port: until for port, until in ports.items() if until > now})
        }
