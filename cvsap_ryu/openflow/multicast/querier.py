"""The IGMP and MLD querier. For each family it stays quiet until some request or range uses it."""

from collections import defaultdict
from collections.abc import Collection
from functools import cache, partial
from itertools import chain, islice
from typing import NamedTuple

from cvsap_ryu.clock import Clock, Coalesced, every
from cvsap_ryu.network.addresses import FAMILIES, Family, family
from cvsap_ryu.network.membership import LAST_MEMBER_SECONDS, MEMBER_SECONDS, Membership
from cvsap_ryu.network.topology import (
    EdgeChanged,
    Event,
    Host,
    HostChanged,
    Port,
    PortUp,
    SwitchUp,
    Topology,
)
from cvsap_ryu.openflow.multicast.messages import QUERIER_IPV4, query_frame
from cvsap_ryu.openflow.packets.frames import retag
from cvsap_ryu.openflow.packets.ip import NO_ADDRESS
from cvsap_ryu.openflow.switches import Switches

QUERY_INTERVAL = 20
SECONDS_TO_ANSWER = 1.0
SHORTEST_INTERVAL = 0.5
LAST_MEMBER_QUERIES, LAST_MEMBER_INTERVAL = 2, 0.3
NEW_PORT_QUERIES_AFTER = (0, 0.4, 1.2)
"""A host may notice its link a second later than the switch does."""
NEW_PORT_SECONDS_TO_ANSWER = 0.3
VLANS_ASKED_EVERYWHERE = 16
"""Besides those of the senders. Any other VLAN is asked only on the ports where it was seen."""

_Lan = tuple[Family, int | None]


class _Other(NamedTuple):
    ip: str
    until: float
    memory_seconds: float
    """How long it remembers a member."""


class Querier:
    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        switches: Switches,
        membership: Membership,
        always_on: Collection[Family],
    ) -> None:
        self._clock = clock
        self._topology = topology
        self._switches = switches
        self._membership = membership
        self._always_on = always_on
        self._others: dict[_Lan, _Other] = {}
        self._former_vlans: dict[Port, set[int | None]] = defaultdict(set)
        """Of the hosts that a port had when it went down."""
        self._asked_everywhere: set[int | None] = {None}
        self._checks: set[tuple[Port, int | None, str]] = set()
        self.query_soon = Coalesced(clock, SHORTEST_INTERVAL, self._query_all)
        topology.subscribe(self._on_event)
        every(clock, QUERY_INTERVAL, self._tick)

    def query(self, host: Host) -> None:
        for frame in _general_queries(family(host.ip)):
            self._switches.send_frame(retag(frame, host.vlan), host.port)

    def other_querier_heard(self, querier: Host, memory_seconds: float) -> None:
        """Ours never wins the election, so it falls silent (RFC 2236, 3)."""
        until = self._clock.now() + memory_seconds
        self._others[family(querier.ip), querier.vlan] = _Other(querier.ip, until, memory_seconds)

    def other_querier_left(self, router: Host) -> None:
        lan = family(router.ip), router.vlan
        if lan in self._others and self._others[lan].ip == router.ip:
            del self._others[lan]

    def lifetime(self, member: Host) -> float:
        """Of a report. It outlasts another querier's silence, until ours has taken over."""
        other = self._others.get((family(member.ip), member.vlan))
        return MEMBER_SECONDS + (other.memory_seconds if other else 0)

    def check_for_members(self, leaver: Host, group: str) -> None:
        """Ask who else behind that port wants the group, and then drop those in doubt."""
        check = leaver.port, leaver.vlan, group
        if self._is_on(family(group)) and check not in self._checks:
            self._checks.add(check)
            frame = query_frame(family(group), group, QUERY_INTERVAL, LAST_MEMBER_INTERVAL)
            send = partial(self._switches.send_frame, retag(frame, leaver.vlan), leaver.port)
            for number in range(LAST_MEMBER_QUERIES):
                self._clock.later(number * LAST_MEMBER_INTERVAL, send)
            self._clock.later(LAST_MEMBER_INTERVAL, partial(self._checks.discard, check))
        self._clock.later(LAST_MEMBER_SECONDS + 0.01, partial(self._expire, group))

    def _expire(self, group: str) -> None:
        self._membership.expire(self._clock.now(), group)

    def _is_on(self, ip_family: Family) -> bool:
        return ip_family in self._always_on or self._membership.is_watched(ip_family)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, SwitchUp) or (
            isinstance(event, EdgeChanged) and self._topology.is_edge(event.port)
        ):
            self.query_soon()
        elif isinstance(event, PortUp):
            vlans = self._former_vlans.pop(event.port, set())
            for delay in NEW_PORT_QUERIES_AFTER:
                self._clock.later(delay, partial(self._query_new_port, event.port, vlans))
        elif isinstance(event, HostChanged):
            if event.before and not self._topology.is_up(event.before.port):
                self._former_vlans[event.before.port].add(event.before.vlan)
            host = self._topology.hosts.get(event.ip)
            if host and self._is_on(family(host.ip)):
                self.query(host)
                if host.vlan not in self._asked_everywhere and host.vlan in self._common_vlans():
                    self.query_soon()

    def _query_new_port(self, port: Port, former_vlans: set[int | None]) -> None:
        families = filter(self._is_on, FAMILIES) if self._topology.is_edge(port) else ()
        for each in families:
            for vlan in former_vlans | self._common_vlans():
                for frame in _general_queries(each, NEW_PORT_SECONDS_TO_ANSWER):
                    self._switches.send_frame(retag(frame, vlan), port)

    def _tick(self) -> None:
        now = self._clock.now()
        self._membership.expire(now)
        self._others = {lan: other for lan, other in self._others.items() if other.until > now}
        self._query_all(skipped=self._others)

    def _common_vlans(self) -> set[int | None]:
        oldest = islice(self._topology.vlans, VLANS_ASKED_EVERYWHERE)
        return {None, *oldest, *(sender.vlan for sender in self._membership.senders())}

    def _query_all(self, skipped: Collection[_Lan] = ()) -> None:
        topology, families = self._topology, list(filter(self._is_on, FAMILIES))
        if not families:
            return
        self._asked_everywhere = self._common_vlans()
        for switch in topology.switches:
            targets: dict[int | None, list[int]] = defaultdict(list)
            for port in topology.edge_ports(switch):
                for vlan in self._asked_everywhere.union(topology.vlans_at(port)):
                    targets[vlan].append(port.number)
            for vlan, numbers in targets.items():
                asked = (each for each in families if (each, vlan) not in skipped)
                for frame in chain.from_iterable(map(_general_queries, asked)):
                    self._switches.connections[switch].send_frame(retag(frame, vlan), numbers)


@cache
def _general_queries(
    ip_family: Family, seconds_to_answer: float = SECONDS_TO_ANSWER
) -> list[bytes]:
    """IGMP needs two, to which a host gives one answer.

    A snooping switch sends reports only towards a query that has an address (RFC 4541, 2.1.1).
    But a host that filters by reverse path ignores an address to which it has no route.
    """
    sources = (QUERIER_IPV4, NO_ADDRESS) if ip_family == 4 else (NO_ADDRESS,)
    return [query_frame(ip_family, None, QUERY_INTERVAL, seconds_to_answer, s) for s in sources]
