"""Keeps the hosts that the network file pins to a port in their places."""

from collections.abc import Callable

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.addresses import zoned
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.topology import Host, Port, Topology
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
        for ip in () if rest else self._locator.pinned:
            if (host := topology.hosts.get(ip)) and host.mac == BROADCAST_MAC:
                self._locator.ask(host, rounds)

    def _apply(self, network: NetworkFile) -> None:
        topology, locator = self._topology, self._locator
        pins = [self._pin(name, *place) for name, place in network.pins.items()]
        before, locator.pinned = locator.pinned, frozenset(pin.ip for pin in pins)
        locator.untagged_so_far &= locator.pinned
        for ip in before - locator.pinned:
            topology.forget_host(ip, for_good=True)
        for name, pin in zip(network.pins, pins, strict=True):
            host = topology.hosts.get(pin.ip)
            if not topology.is_edge(pin.port):
                topology.forget_host(pin.ip)
            elif not (host and host.port == pin.port):
                locator.place(pin, Evidence.PIN)
                if pin.vlan is None and "%" not in name:
                    locator.untagged_so_far.add(name)
                locator.ask(pin)
            elif pin.ip not in before:
                locator.place(host, Evidence.PIN)

    def _pin(self, name: str, port: Port, vlan: int | None) -> Host:
        """Without a VLAN, a pin takes that of the host that is known at its port."""
        topology, edge = self._topology, self._topology.edge_of(port)
        if vlan is None and "%" not in name:
            known = filter(None, map(topology.hosts.get, topology.names.keys(name)))
            vlan = next((host.vlan for host in known if host.port == edge), None)
        return Host(zoned(name, vlan), BROADCAST_MAC, edge, vlan)
