"""Asks for a host in every VLAN, for the case that nobody in its VLAN has spoken yet."""

from collections import deque
from collections.abc import Callable, Iterator

from cvsap_ryu.clock import Clock, Coalesced
from cvsap_ryu.network.topology import VLANS, Port, Topology
from cvsap_ryu.openflow.hosts.probes import host_probes
from cvsap_ryu.openflow.packets.frames import retag
from cvsap_ryu.openflow.switches import Switches

TICK = 0.1
FRAMES_PER_TICK = 800
FRAMES_PER_TICK_TO_PLAIN_HOSTS = 40
MOST_SWEEPS = 64

_USUAL_FIRST = sorted(VLANS, key=lambda vlan: (vlan > 20 and vlan % 10 != 0, vlan))


class VlanSweep:
    """Ports that have shown only untagged hosts are unlikely, and are swept slowly."""

    def __init__(
        self, clock: Clock, topology: Topology, switches: Switches, is_sought: Callable[[str], bool]
    ) -> None:
        self._topology = topology
        self._switches = switches
        self._is_sought = is_sought
        self._sweeps: dict[bool, deque[tuple[str, Iterator[int]]]] = {True: deque(), False: deque()}
        self._tick_soon = Coalesced(clock, TICK, self._tick)

    def start(self, ip: str) -> None:
        for likely, sweeps in self._sweeps.items():
            if len(sweeps) < MOST_SWEEPS and all(ip != other for other, _ in sweeps):
                sweeps.append((ip, self._sweep(ip, likely)))
        self._tick_soon()

    def _tick(self) -> None:
        for likely, frames in ((True, FRAMES_PER_TICK), (False, FRAMES_PER_TICK_TO_PLAIN_HOSTS)):
            sweeps = self._sweeps[likely]
            while sweeps and frames > 0:
                ip, sweep = sweeps.popleft()
                if self._is_sought(ip) and (sent := next(sweep, 0)):
                    frames -= sent
                    sweeps.append((ip, sweep))
            if sweeps:
                self._tick_soon()

    def _sweep(self, ip: str, likely: bool) -> Iterator[int]:
        """Each step sends one message, and gives the number of frames that it makes."""
        topology, question = self._topology, host_probes(ip, 0)[0]
        targets = {
            switch: numbers
            for switch in topology.switches
            if (numbers := [p.number for p in topology.edge_ports(switch) if self._is(p, likely)])
        }
        for vlan in _USUAL_FIRST if targets else ():
            for switch, numbers in targets.items():
                if connection := self._switches.connections.get(switch):
                    connection.send_frame(retag(question, vlan), numbers)
                yield len(numbers)

    def _is(self, port: Port, likely: bool) -> bool:
        return likely == bool(self._topology.vlans_at(port) or not self._topology.has_hosts(port))
