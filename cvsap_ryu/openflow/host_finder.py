"""Finds hosts that have not spoken, by ARP on the edge ports."""

from collections.abc import Callable
from dataclasses import dataclass, field

from cvsap_ryu.clock import Clock, Coalesced, every
from cvsap_ryu.network.topology import Event, PortUp, SwitchUp, Topology
from cvsap_ryu.openflow.frames import arp_probe
from cvsap_ryu.openflow.switches import Switches

TICK = 0.1
FIRST_PAUSE, LONGEST_PAUSE = 0.2, 2.0
THOROUGH_ATTEMPTS = 3
# Hosts that stay absent are asked for ever, so they get little of the controller's time.
MESSAGES_PER_TICK, OF_WHICH_FOR_ABSENT_HOSTS = 2500, 200


@dataclass
class _Search:
    frame: bytes
    wanted_by: set[Callable[[str], bool]] = field(default_factory=set)
    attempts: int = 0
    due: float = 0.0

    @property
    def is_thorough(self) -> bool:
        return self.attempts >= THOROUGH_ATTEMPTS


class HostFinder:
    def __init__(self, clock: Clock, topology: Topology, switches: Switches) -> None:
        self._clock = clock
        self._topology = topology
        self._switches = switches
        self._searches: dict[str, _Search] = {}
        self._allowance = MESSAGES_PER_TICK
        self._ask_soon = Coalesced(clock, 0, self._ask)
        topology.subscribe(self._on_event)
        every(clock, TICK, self._tick)

    def find(self, ip: str, is_wanted: Callable[[str], bool]) -> bool:
        if ip not in self._searches:
            self._searches[ip] = _Search(arp_probe(ip))
            self._ask_soon()
        self._searches[ip].wanted_by.add(is_wanted)
        return self._searches[ip].is_thorough

    def _on_event(self, event: Event) -> None:
        if isinstance(event, PortUp | SwitchUp):
            for search in self._searches.values():
                search.due = min(search.due, self._clock.now() + TICK)

    def _tick(self) -> None:
        self._allowance = MESSAGES_PER_TICK
        self._ask()

    def _ask(self) -> None:
        now, topology = self._clock.now(), self._topology
        if self._allowance <= 0:
            return
        due = sorted((s.is_thorough, s.due, ip) for ip, s in self._searches.items() if s.due <= now)
        if not due:
            return
        edges = {switch: topology.edge_ports(switch) for switch in topology.switches}
        everywhere = {switch: [port.number for port in ports] for switch, ports in edges.items()}
        # A silent host is most likely on a port where no host is known.
        vacant = {
            switch: numbers
            for switch, ports in edges.items()
            if (numbers := [port.number for port in ports if not topology.has_hosts(port)])
        }
        for is_thorough, _, ip in due:
            search = self._searches[ip]
            if is_thorough:
                self._allowance = min(self._allowance, OF_WHICH_FOR_ABSENT_HOSTS)
            if self._allowance <= 0:
                return
            search.wanted_by = {is_wanted for is_wanted in search.wanted_by if is_wanted(ip)}
            if ip in topology.hosts or not search.wanted_by:
                del self._searches[ip]
                continue
            targets = everywhere if search.attempts else vacant
            for switch, numbers in targets.items():
                self._switches.connections[switch].send_frame(search.frame, numbers)
            self._allowance -= len(targets)
            search.due = now + min(LONGEST_PAUSE, FIRST_PAUSE * 2 ** min(search.attempts, 8))
            search.attempts += 1
