"""Keeps the hosts that the network file pins to a port in their places."""

from collections.abc import Callable

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.topology import Host, Topology
from cvsap_ryu.openflow.hosts.locator import Evidence, Locator
from cvsap_ryu.rules.entries import BROADCAST_MAC

TICK = 0.25
TICKS_BETWEEN_QUESTIONS = 20


class Pins:
    """Until a pinned host has shown its card, frames for it go to the broadcast address."""

    def __init__(
        self, clock: Clock, topology: Topology, locator: Locator, network: Callable[[], NetworkFile]
    ) -> None:
        self._topology = topology
        self._locator = locator
        self._network = network
        self._applied: tuple[NetworkFile | None, int] = (None, 0)
        self._ticks = 0
        every(clock, TICK, self._tick)

    def _tick(self) -> None:
        self._ticks += 1
        network, topology = self._network(), self._topology
        if network is not self._applied[0] or topology.version != self._applied[1]:
            self._applied = (network, topology.version)
            self._apply(network)
        rounds, rest = divmod(self._ticks, TICKS_BETWEEN_QUESTIONS)
        for ip in () if rest else network.pins:
            if (host := topology.hosts.get(ip)) and host.mac == BROADCAST_MAC:
                self._locator.ask(host, rounds)

    def _apply(self, network: NetworkFile) -> None:
        topology, locator = self._topology, self._locator
        freed, locator.pinned = locator.pinned.difference(network.pins), frozenset(network.pins)
        for ip in freed:
            topology.forget_host(ip)
        for ip, (port, vlan) in network.pins.items():
            edge, host = topology.edge_of(port), topology.hosts.get(ip)
            if not topology.is_edge(edge):
                topology.forget_host(ip)
            elif not (host and host.port == edge and vlan in (None, host.vlan)):
                locator.place(host := Host(ip, BROADCAST_MAC, edge, vlan), Evidence.PIN)
                locator.ask(host)
