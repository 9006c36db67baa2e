"""Finds hosts that have not spoken, by ARP on the edge ports."""

from collections.abc import Callable
from dataclasses import dataclass

from cvsap_ryu.clock import Clock, Coalesced, every
from cvsap_ryu.network.topology import Event, PortUp, SwitchUp, Topology
from cvsap_ryu.openflow.frames import arp_probe
from cvsap_ryu.openflow.switches import Switches

TICK = 0.1
FIRST_PAUSE, LONGEST_PAUSE = 0.2, 2.0
MESSAGES_PER_TICK = 500


@dataclass
class _Search:
    frame: bytes
    wanted_by: set[Callable[[str], bool]]
    attempts: int = 0
    due: float = 0.0


class HostFinder:
    def __init__(self, clock: Clock, topology: Topology, switches: Switches) -> None:
        self._clock = clock
        self._topology = topology
        self._switches = switches
        self._searches: dict[str, _Search] = {}
        self._ask_soon = Coalesced(clock, 0, self._ask)
        topology.subscribe(self._on_event)
        every(clock, TICK, self._ask)

    def find(self, ip: str, is_wanted: Callable[[str], bool]) -> None:
        if ip not in self._searches:
            self._searches[ip] = _Search(arp_probe(ip), set())
            self._ask_soon()
        self._searches[ip].wanted_by.add(is_wanted)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, PortUp | SwitchUp):
            for search in self._searches.values():
                search.attempts, search.due = 0, min(search.due, self._clock.now() + TICK)

    def _ask(self) -> None:
        now, allowance = self._clock.now(), MESSAGES_PER_TICK
        due = sorted((s.due, ip) for ip, s in self._searches.items() if s.due <= now)
        for _, ip in due:
            search = self._searches[ip]
            if allowance <= 0:
                return
            search.wanted_by = {is_wanted for is_wanted in search.wanted_by if is_wanted(ip)}
            if ip in self._topology.hosts or not search.wanted_by:
                del self._searches[ip]
                continue
            # A silent host is most likely on a port where no host is known.
            allowance -= self._broadcast(search.frame, only_vacant=search.attempts == 0)
            search.due = now + min(LONGEST_PAUSE, FIRST_PAUSE * 2 ** min(search.attempts, 8))
            search.attempts += 1

    def _broadcast(self, frame: bytes, only_vacant: bool) -> int:
        topology, messages = self._topology, 0
        for switch in topology.switches:
            edges = topology.edge_ports(switch)
            ports = [p.number for p in edges if not (only_vacant and topology.has_hosts(p))]
            self._switches.connections[switch].send_frame(frame, ports)
            messages += bool(ports)
        return messages
