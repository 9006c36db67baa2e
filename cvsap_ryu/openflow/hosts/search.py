"""Finds hosts that have not spoken, by asking on the edge ports."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import islice

from cvsap_ryu.clock import Clock, Coalesced
from cvsap_ryu.network.addresses import is_card, names_of, vlan_of
from cvsap_ryu.network.topology import Event, Host, Port, PortUp, SwitchUp, Topology
from cvsap_ryu.openflow.hosts.expected_replies import ExpectedReplies
from cvsap_ryu.openflow.hosts.probes import MOST_REPLIES, host_probes
from cvsap_ryu.openflow.hosts.vlan_sweep import VlanSweep
from cvsap_ryu.openflow.packets.frames import retag
from cvsap_ryu.openflow.switches import Switches

TICK = 0.1
FIRST_PAUSE, LONGEST_PAUSE = 0.2, 2.0
THOROUGH_ATTEMPTS = 3
ATTEMPTS_BETWEEN_SWEEPS = 150
FURTHER_SWEEPS = (6, 12)
"""Attempts that sweep again: a sweep asks each VLAN once, and a busy switch may drop a frame."""
# Hosts that stay absent are asked for ever, so they get little of the controller's time.
MESSAGES_PER_TICK, OF_WHICH_FOR_ABSENT_HOSTS = 2500, 200
VLANS_TRIED_EVERYWHERE = 16

_Targets = dict[tuple[int, int | None], list[int]]
"""Port numbers, by switch and VLAN."""


@dataclass
class _Search:
    wanted_by: set[Callable[[str], bool]] = field(default_factory=set)
    in_every_vlan: bool = False
    is_doubted: bool = False
    attempts: int = 0
    due: float = 0.0

    @property
    def is_thorough(self) -> bool:
        return self.attempts >= THOROUGH_ATTEMPTS


class HostFinder:
    def __init__(
        self, clock: Clock, topology: Topology, switches: Switches, expected: ExpectedReplies
    ) -> None:
        self._clock = clock
        self._topology = topology
        self._switches = switches
        self._expected = expected
        self._searches: dict[str, _Search] = {}
        self._sweep = VlanSweep(clock, topology, switches, self.is_sought)
        self._allowance = MESSAGES_PER_TICK
        self._ask_soon = Coalesced(clock, 0, self._ask)
        self._tick_soon = Coalesced(clock, TICK, self._tick)
        topology.subscribe(self._on_event)

    def find(self, ip: str, is_wanted: Callable[[str], bool], in_every_vlan: bool = True) -> bool:
        """`ip` is a name. One with a VLAN is asked for in that VLAN alone."""
        if is_card(ip):
            return True  # it shows itself by its next report
        if ip not in self._searches:
            self._searches[ip] = _Search()
            self._ask_soon()
            self._tick_soon()
        search = self._searches[ip]
        search.wanted_by.add(is_wanted)
        if in_every_vlan and not search.in_every_vlan:
            search.in_every_vlan, search.attempts, search.due = True, 0, 0.0
        return search.is_thorough

    def doubt(self, key: str) -> None:
        """The search goes on until every port has been asked, though the host has a place."""
        for search in filter(None, map(self._searches.get, names_of(key))):
            search.is_doubted = True

    def is_sought(self, ip: str) -> bool:
        return ip in self._searches and ip not in self._topology.names.named

    def is_overdue(self, host: Host) -> bool:
        """A request waits for the host, and every port has had time to answer."""
        searches = (self._searches[ip] for ip in names_of(host.ip) if self.is_sought(ip))
        return any(search.in_every_vlan and search.is_thorough for search in searches)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, PortUp | SwitchUp):
            for search in self._searches.values():
                search.due = min(search.due, self._clock.now() + TICK)

    def _tick(self) -> None:
        self._allowance = MESSAGES_PER_TICK
        if self._searches:
            self._tick_soon()
            self._ask()

    def _ask(self) -> None:
        now = self._clock.now()
        if self._allowance <= 0 or not self._searches:
            return
        due = sorted((s.is_thorough, s.due, ip) for ip, s in self._searches.items() if s.due <= now)
        targets = cache(self._targets)
        for is_thorough, _, ip in due:
            search = self._searches[ip]
            if is_thorough:
                self._allowance = min(self._allowance, OF_WHICH_FOR_ABSENT_HOSTS)
            if self._allowance <= 0:
                return
            search.wanted_by = {is_wanted for is_wanted in search.wanted_by if is_wanted(ip)}
            is_unfinished = search.is_doubted and search.attempts == 1
            if (ip in self._topology.names.named and not is_unfinished) or not search.wanted_by:
                del self._searches[ip]
                continue
            is_sweep_turn = search.attempts % ATTEMPTS_BETWEEN_SWEEPS == THOROUGH_ATTEMPTS - 1
            self._expected.expect(ip, MOST_REPLIES)
            only = (vlan_of(ip),) if "%" in ip else ()
            where = targets(not search.attempts, is_sweep_turn, only)
            self._send(host_probes(ip, search.attempts), where)
            if (
                search.in_every_vlan
                and not only
                and (is_sweep_turn or search.attempts in FURTHER_SWEEPS)
            ):
                self._sweep.start(ip)
            search.due = now + min(LONGEST_PAUSE, FIRST_PAUSE * 2 ** min(search.attempts, 8))
            search.attempts += 1

    def _send(self, frames: list[bytes], targets: _Targets) -> None:
        for (switch, vlan), numbers in targets.items():
            for frame in frames:
                self._switches.connections[switch].send_frame(retag(frame, vlan), numbers)
        self._allowance -= len(targets) * len(frames)

    def _targets(
        self, only_vacant: bool, links_too: bool, only: tuple[int | None, ...]
    ) -> _Targets:
        """A silent host is most likely on a port with no known host, and least so on a link."""
        topology = self._topology
        common = {None, *islice(topology.vlans, VLANS_TRIED_EVERYWHERE)}

        def is_asked(port: Port) -> bool:
            if topology.is_edge(port):
                return not (only_vacant and topology.has_hosts(port))
            return links_too and topology.edge_of(port) == port

        targets: _Targets = defaultdict(list)
        for switch in topology.switches:
            for port in filter(is_asked, topology.ports(switch)):
                for vlan in only or common.union(topology.vlans_at(port)):
                    targets[switch, vlan].append(port.number)
        return targets
