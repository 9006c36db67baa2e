"""What aggregation needs beside its trees when unicast is off. It is routed as unicast would be.

A fragment shows a switch no UDP port, so no tree can take it: it goes straight to the root,
whose kernel puts the datagram together. And a collector answers its reliable senders.
"""

from collections import Counter
from collections.abc import Collection

from cvsap_ryu.network.topology import Event, Port, SwitchUp, Topology
from cvsap_ryu.openflow.packets.frames import Frame
from cvsap_ryu.openflow.packets.ip import IpPacket
from cvsap_ryu.openflow.packets.limits import PacketLimits
from cvsap_ryu.openflow.unicast.router import Unicast
from cvsap_ryu.rules.compiler import output
from cvsap_ryu.rules.entries import BASE_COOKIE, CONTROLLER, IPV4, UDP, Flow, Match, Rank
from cvsap_ryu.rules.reconciler import Reconciler

_UDP = Match(Rank.UNKNOWN_UNICAST, eth_type=IPV4, ip_proto=UDP)
_FRAGMENT_FIELD, _MORE_OR_OFFSET = slice(6, 8), 0x3FFF


class CollectorTraffic:
    def __init__(
        self, topology: Topology, reconciler: Reconciler, limits: PacketLimits, routes: Unicast
    ) -> None:
        self._topology = topology
        self._reconciler = reconciler
        self._limits = limits
        self._routes = routes
        self._flows: dict[Match, dict[int, Flow]] = {}
        self._served: set[tuple[str, int]] = set()
        self._ports_of: Counter[str] = Counter()
        topology.subscribe(self._on_event)

    def serve(self, collectors: Collection[tuple[str, int]]) -> None:
        """Have the switches send up the traffic of just these addresses and ports."""
        before, self._served = self._served, set(collectors)
        for ip, port in self._served - before:
            self._ports_of[ip] += 1
            self._add(_fragments(ip))
            self._add(_answers(ip, port))
        for ip, port in before - self._served:
            self._ports_of[ip] -= 1
            self._remove(_answers(ip, port))
            if not self._ports_of[ip]:
                del self._ports_of[ip]
                self._remove(_fragments(ip))

    def carry(self, port: Port, frame: Frame, packet: IpPacket) -> bool:
        """False if the packet is no collector's."""
        if int.from_bytes(frame.payload[_FRAGMENT_FIELD], "big") & _MORE_OR_OFFSET:
            kind = _fragments(packet.destination)
        else:
            kind = _answers(packet.source, int.from_bytes(packet.payload[:2], "big"))
        if packet.protocol != UDP or kind not in self._flows:
            return False
        if self._limits.admit(port, kind):
            if self._topology.is_edge(port):
                self._routes.learn(frame.source, frame.vlan, port)
            self._routes.carry(frame, port, only=kind)
        return True

    def _add(self, kind: Match) -> None:
        if kind not in self._flows:
            self._flows[kind] = {}
            for switch in self._topology.switches:
                self._send_up(switch, kind)

    def _remove(self, kind: Match) -> None:
        self._reconciler.drop(self._flows.pop(kind).values())

    def _send_up(self, switch: int, kind: Match) -> None:
        flow = self._flows[kind][switch] = Flow(switch, kind, output(CONTROLLER), BASE_COOKIE)
        self._reconciler.put([flow])

    def _on_event(self, event: Event) -> None:
        if isinstance(event, SwitchUp):
            for kind in self._flows:
                self._send_up(event.switch, kind)


def _fragments(ip: str) -> Match:
    return _UDP._replace(ipv4_dst=ip, udp_dst=0)


def _answers(ip: str, port: int) -> Match:
    return _UDP._replace(ipv4_src=ip, udp_src=port)
