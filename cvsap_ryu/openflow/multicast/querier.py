"""The IGMP and MLD querier. For each family it stays quiet until some request or range uses it."""

from collections import defaultdict
from collections.abc import Collection
from functools import cache, partial
from itertools import islice

from cvsap_ryu.clock import Clock, Coalesced, every
from cvsap_ryu.network.addresses import FAMILIES, Family, family
from cvsap_ryu.network.membership import LAST_MEMBER_SECONDS, MEMBER_SECONDS, Membership
from cvsap_ryu.network.topology import (
    EdgeChanged,
    Event,
    Host,
    HostChanged,
    Port,
    SwitchUp,
    Topology,
)
from cvsap_ryu.openflow.multicast.messages import query_frame
from cvsap_ryu.openflow.packets.frames import retag
from cvsap_ryu.openflow.switches import Switches

QUERY_INTERVAL = 20
SECONDS_TO_ANSWER = 1.0
SHORTEST_INTERVAL = 0.5
LAST_MEMBER_QUERIES, LAST_MEMBER_INTERVAL = 2, 0.3
VLANS_ASKED_EVERYWHERE = 16
"""Besides those of the senders. Any other VLAN is asked only on the ports where it was seen."""

_Lan = tuple[Family, int | None]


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
        self._others: dict[_Lan, tuple[float, float]] = {}
        """Where another querier is at work: until when, and how long it remembers a member."""
        self._asked_everywhere: set[int | None] = {None}
        self._checks: set[tuple[Port, int | None, str]] = set()
        self.query_soon = Coalesced(clock, SHORTEST_INTERVAL, self._query_all)
        topology.subscribe(self._on_event)
        every(clock, QUERY_INTERVAL, self._tick)

    def query(self, host: Host) -> None:
        frame = _general_query(family(host.ip))
        self._switches.send_frame(retag(frame, host.vlan), host.port)

    def other_querier_heard(self, querier: Host, memory_seconds: float) -> None:
        """Ours has no address that could win the election, so it falls silent (RFC 2236, 3)."""
        until = self._clock.now() + memory_seconds
        self._others[family(querier.ip), querier.vlan] = until, memory_seconds

    def lifetime(self, member: Host) -> float:
        """Of a report. It outlasts another querier's silence, until ours has taken over."""
        _, memory_seconds = self._others.get((family(member.ip), member.vlan), (0, 0))
        return memory_seconds + MEMBER_SECONDS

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
        elif isinstance(event, HostChanged):
            host = self._topology.hosts.get(event.ip)
            if host and self._is_on(family(host.ip)):
                self.query(host)
                if host.vlan not in self._asked_everywhere and host.vlan in self._common_vlans():
                    self.query_soon()

    def _tick(self) -> None:
        now = self._clock.now()
        self._membership.expire(now)
        self._others = {lan: other for lan, other in self._others.items() if other[0] > now}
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
                for each in families:
                    if (each, vlan) not in skipped:
                        frame = retag(_general_query(each), vlan)
                        self._switches.connections[switch].send_frame(frame, numbers)


@cache
def _general_query(ip_family: Family) -> bytes:
    return query_frame(ip_family, None, QUERY_INTERVAL, SECONDS_TO_ANSWER)
