"""Follows senders by their streams, which reach the controller wherever no tree takes them.

A stream that turns up away from its sender is either a copy, brought by a router or a bridge, or
a sign that the sender is there now. The counters at the sender's own port tell which.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ryu.ofproto import ofproto_v1_3 as ofp

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.topology import Host, Topology
from cvsap_ryu.openflow.channel import decoding, encoding
from cvsap_ryu.openflow.hosts.locator import Evidence, Locator
from cvsap_ryu.openflow.hosts.search import HostFinder
from cvsap_ryu.openflow.switches import Switches
from cvsap_ryu.rules.compiler import stream_match
from cvsap_ryu.rules.entries import TRANSIENT_COOKIE, Flow, Match

TICK = 0.25
DROP_SECONDS = 3
"""A stream without a tree is dropped by its switch for this long, and then looked at again."""
MEMORY_SECONDS = 3 * DROP_SECONDS
COUNTER_LAG = 1.2
MOST_REMEMBERED = 1 << 14

_Counts = tuple[int, int]
"""At a sender's own port: the packets of one stream, and all of its packets."""


@dataclass
class _CounterCheck:
    home: Host
    started: float
    before: _Counts | None = None
    is_decided: bool = False


class Senders:
    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        switches: Switches,
        locator: Locator,
        finder: HostFinder,
    ) -> None:
        self._clock = clock
        self._topology = topology
        self._switches = switches
        self._locator = locator
        self._finder = finder
        self._unplaced: dict[str, tuple[Host, float]] = {}
        self._checks: dict[tuple[Host, str], _CounterCheck] = {}
        self._astray_until: dict[tuple[str, str], float] = {}
        self._just_dropped: set[tuple[int, Match]] = set()
        every(clock, TICK, self._tick)

    def sighted(self, source: Host, group: str, kind: Match, is_wanted: bool) -> bool:
        """Whether the packet came from its sender's place. `kind` is the flow that sent it up.

        A wanted stream is about to get a tree, so its sender is placed at once.
        """
        locator, home = self._locator, self._topology.hosts.get(source.ip)
        if home is None and is_wanted:
            locator.place(source, Evidence.STREAM_ONLY)
            locator.ask(source)
        elif home is None:
            self.note(source)
        elif locator.is_other_card(source):
            locator.place(source, Evidence.STREAM)
        home = self._topology.hosts.get(source.ip)
        is_home = home is not None and (home.port, home.vlan) == (source.port, source.vlan)
        if home and not is_home and not self._check_counters(source, group, home):
            return False
        if not (is_home and is_wanted):
            self._drop(source, group, kind)
        return is_home

    def note(self, source: Host) -> None:
        """Remember where it was seen. If no port answers for it, it is behind a router there."""
        if len(self._unplaced) < MOST_REMEMBERED:
            self._unplaced[source.ip] = (source, self._clock.now())

    def _check_counters(self, source: Host, group: str, home: Host) -> bool:
        """Whether the stream may be dropped here. First a packet must follow the first reading."""
        check = self._checks.get((source, group))
        if check is None:
            if len(self._checks) >= MOST_REMEMBERED:
                return True
            check = self._checks[source, group] = _CounterCheck(home, self._clock.now())
            self._count(home, group, partial(setattr, check, "before"))
        elif check.before is not None and not check.is_decided:
            check.is_decided = True
            decide = partial(self._decide, source, group, check)
            self._clock.later(COUNTER_LAG, partial(self._count, home, group, decide))
        return check.is_decided or (check.before is None and check.started + 1 < self._clock.now())

    def _decide(self, source: Host, group: str, check: _CounterCheck, after: _Counts) -> None:
        self._checks.pop((source, group), None)
        if check.before is None or self._topology.hosts.get(source.ip) != check.home:
            return
        if after[0] != check.before[0]:
            self._topology.set_astray(source.ip, group, None)
        elif after[1] != check.before[1] or source.ip in self._locator.pinned:
            self._astray_until[source.ip, group] = self._clock.now() + MEMORY_SECONDS
            self._topology.set_astray(source.ip, group, source.port)
        else:
            self._locator.place(source, Evidence.STREAM_ONLY)
            self._locator.ask(source)

    def _count(self, home: Host, group: str, done: Callable[[_Counts], None]) -> None:
        connection = self._switches.connections.get(home.port.switch)
        if connection is None:
            return
        counts: list[int] = []

        def note(reply: bytes | None) -> None:
            if totals := decoding.totals(reply):
                counts.append(totals[0])
            if len(counts) == 2:
                done((counts[0], counts[1]))

        stream = stream_match(0, home.port, home.vlan, home.ip, group)
        for match in (stream, stream_match(0, home.port, home.vlan, home.ip, None)):
            connection.ask(ofp.OFPMP_AGGREGATE, encoding.flow_filter(0, 0, match), note)
        connection.give_up_on_ignored_requests()

    def _drop(self, source: Host, group: str, kind: Match) -> None:
        switch = source.port.switch
        match = stream_match(kind.priority + 1, source.port, source.vlan, source.ip, group)
        if (switch, match) not in self._just_dropped:
            self._just_dropped.add((switch, match))
            connection = self._switches.connections[switch]
            flow = Flow(switch, match, (), TRANSIENT_COOKIE)
            connection.add_flow(flow, DROP_SECONDS)

    def _tick(self) -> None:
        now = self._clock.now()
        self._just_dropped.clear()
        for ip, (source, seen) in list(self._unplaced.items()):
            if self._finder.is_overdue(ip):
                self._locator.place(source, Evidence.STREAM_ONLY)
            if ip in self._topology.hosts or seen + MEMORY_SECONDS < now:
                del self._unplaced[ip]
        for key in [key for key, t in self._checks.items() if t.started + MEMORY_SECONDS < now]:
            del self._checks[key]
        for stream in [stream for stream, until in self._astray_until.items() if until < now]:
            del self._astray_until[stream]
            self._topology.set_astray(*stream, None)
