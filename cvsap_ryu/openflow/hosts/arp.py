"""ARP: what it says of where hosts are, and how it gets to the host that must answer."""

from collections.abc import Callable

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.topology import Hop, Host, Port, Topology
from cvsap_ryu.openflow.hosts.locator import Evidence, Locator
from cvsap_ryu.openflow.hosts.probes import NO_ADDRESS, PROXY_CHECKER, SEARCHER
from cvsap_ryu.openflow.packets.frames import CONTROLLER_MAC, Arp, Frame, is_group_mac, retag
from cvsap_ryu.openflow.packets.relay import Relay
from cvsap_ryu.openflow.unicast.router import Unicast

MEMORY_SECONDS = 3.0


class ArpHandler:
    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        locator: Locator,
        relay: Relay,
        unicast: Unicast | None,
        is_collector: Callable[[str], bool],
    ) -> None:
        self._topology = topology
        self._locator = locator
        self._relay = relay
        self._unicast = unicast
        self._is_collector = is_collector
        self._asked: set[tuple[str, str]] = set()
        self._at_edges: set[int] = set()
        self._at_edges_before: set[int] = set()
        every(clock, MEMORY_SECONDS, self._age)

    def receive(self, port: Port, frame: Frame, arp: Arp) -> None:
        if not self._topology.is_edge(port):
            self._look_for_a_hub(port, frame)
        sender = Host(arp.sender, frame.source, port, frame.vlan)
        if arp.target == PROXY_CHECKER and not arp.is_request:
            self._locator.proxies.answered(sender)
            return
        if self._topology.is_edge(port):
            self._at_edges.add(frame.source)
            if self._unicast:
                self._unicast.learn(frame.source, frame.vlan, port)
            if arp.target == NO_ADDRESS and not arp.is_request:
                self._locator.answered_probe(sender)
            else:
                self._locator.claim(sender, self._evidence(arp))
        if frame.destination != CONTROLLER_MAC and arp.target != SEARCHER:
            self._pass_on(port, frame, arp)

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
            for peer in list(self._topology.peers(port)):
                self._topology.add_link(Hop(port, peer), is_bridged=True)

    def _pass_on(self, port: Port, frame: Frame, arp: Arp) -> None:
        is_for_a_tree = self._is_collector(arp.sender) or self._is_collector(arp.target)
        if not (self._unicast or is_for_a_tree):
            return
        target, question = self._topology.hosts.get(arp.target), (arp.sender, arp.target)
        if target and target.vlan != frame.vlan and is_for_a_tree:
            self._relay.forward(retag(frame.data, target.vlan), port, target.port, turn_back=True)
        is_broadcast = is_group_mac(frame.destination)
        # Asking twice means that the host is not where we think, so the second is flooded.
        is_repeat = is_broadcast and question in self._asked
        is_known = target and target.vlan == frame.vlan and arp.target != arp.sender
        if target and is_known and not is_repeat and (is_broadcast or not self._unicast):
            if is_broadcast:
                self._asked.add(question)
            self._relay.forward(frame.data, port, target.port)
        elif self._unicast:
            self._unicast.carry(frame, port, install=False)
        elif self._topology.is_edge(port):
            self._relay.flood(frame.data, port)

    def _age(self) -> None:
        self._asked.clear()
        self._at_edges_before, self._at_edges = self._at_edges, set()
