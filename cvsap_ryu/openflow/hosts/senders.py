"""Finds where each stream enters. Its packets reach the controller wherever no tree takes them.

In another VLAN they are another stream. At a second port of one VLAN they are copies, or the stream
has moved, or its sender has a bond. The counters at its first port tell the first two apart, and
where one card sends at both, samples of its packets tell all three.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ryu.ofproto import ofproto_v1_3 as ofp

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.addresses import in_vlan, plain_name
from cvsap_ryu.network.topology import Host, Topology
from cvsap_ryu.openflow.channel import decoding, encoding
from cvsap_ryu.openflow.hosts.locator import Evidence, Locator
from cvsap_ryu.openflow.hosts.sampling import Sampling, Verdict
from cvsap_ryu.openflow.hosts.search import HostFinder
from cvsap_ryu.openflow.switches import Switches
from cvsap_ryu.rules.compiler import gate_matches
from cvsap_ryu.rules.entries import MOST_INGRESS_PORTS, TRANSIENT_COOKIE, Flow, Match

TICK = 0.25
DROP_SECONDS = 3
"""A stream without a tree is dropped by its switch for this long, and then looked at again."""
MEMORY_SECONDS = 3 * DROP_SECONDS
SAMPLE_AGAIN_SECONDS = 60
COUNTER_LAG = 1.2
MOST_REMEMBERED = 1 << 14

_Counts = tuple[int, int]
"""Where a stream enters: its packets, and all packets of its sender."""


@dataclass
class _CounterCheck:
    ingress: tuple[Host, ...]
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
        sampling: Sampling,
    ) -> None:
        self.sampling = sampling
        self._clock = clock
        self._topology = topology
        self._streams = topology.streams
        self._switches = switches
        self._locator = locator
        self._finder = finder
        self._unplaced: dict[str, tuple[Host, float]] = {}
        self._checks: dict[tuple[Host, str], _CounterCheck] = {}
        self._sampled_until: dict[tuple[Host, str], float] = {}
        self._astray_until: dict[tuple[str, str], float] = {}
        self._lately_seen: set[tuple[str, str]] = set()
        self._just_dropped: set[tuple[int, Match]] = set()
        every(clock, TICK, self._tick)
        every(clock, MEMORY_SECONDS, self._forget_streams)

    def sighted(self, source: Host, group: str, drop: Match, is_automatic: bool) -> bool:
        """Whether the packet came in where its stream enters. `drop` matches its like there.

        An automatic stream is about to get a tree, so it is placed at once.
        """
        if self._streams.away(source.ip, group):
            self._lately_seen.add((source.ip, group))
        self._place(source, group, is_automatic)
        ingress = self._streams.ingress(source.ip, group)
        is_home = any(each.port == source.port for each in ingress)
        if not is_home and not self._may_drop(source, group, ingress):
            return False
        if not (is_home and is_automatic):
            self._drop(source, drop)
        return is_home

    def note(self, source: Host) -> None:
        """Remember where it was seen. If no port answers for it, it is behind a router there."""
        if len(self._unplaced) < MOST_REMEMBERED:
            self._unplaced[source.ip] = (source, self._clock.now())

    def _place(self, source: Host, group: str, is_automatic: bool) -> None:
        locator, streams = self._locator, self._streams
        if source.ip in self._topology.hosts:
            if locator.is_other_card(source):
                locator.place(source, Evidence.STREAM)
            self._contest_plain_root(source, group)
        elif not streams.away(source.ip, group):
            if is_automatic and not self._topology.names.vlans(source.ip):
                locator.place(source, Evidence.STREAM_ONLY)
            elif is_automatic or (in_vlan(source.ip, source.vlan), group) in streams.requested:
                self._enter(group, source)
            else:
                self.note(source)
                if self._topology.names.vlans(source.ip):
                    locator.ask(source)  # it may be another card of the sender's
                return
            locator.ask(source)
        is_new = is_automatic and not streams.is_requested(source.ip, group)
        if is_new and source.ip not in locator.pinned:
            self._enter(group, source)  # with no tree yet, it is no echo of ours

    def _enter(self, group: str, *places: Host) -> None:
        if all(self._topology.is_edge(each.port) for each in places):
            self._lately_seen.add((places[0].ip, group))
            self._streams.set_ingress(places[0].ip, group, places)

    def _contest_plain_root(self, source: Host, group: str) -> None:
        """A machine with cards in two VLANs answers on both, and only sending shows which is it."""
        plain, locator = plain_name(source.ip), self._locator
        if plain not in self._topology.names.shared:
            return
        first = self._topology.hosts.get(self._streams.source_of(plain, group) or "")
        if first is None or first.vlan == source.vlan:
            return

        def counted(counts: _Counts) -> None:
            hosts = self._topology.hosts
            if hosts.get(first.ip) == first and source.ip in hosts:
                locator.place(first if counts[1] else hosts[source.ip], Evidence.STREAM)
                if not counts[1]:
                    self._topology.put_first(hosts[source.ip])

        if (plain, group) in self._streams.requested and locator.has_only_answered(first):
            self._count((first,), group, counted)

    def _may_drop(self, source: Host, group: str, ingress: tuple[Host, ...]) -> bool:
        """False while more of its packets are needed to tell what they are."""
        streams, plain = self._streams, plain_name(source.ip)
        if not ingress:  # perhaps the root of a request has moved to this VLAN
            ingress = (
                streams.ingress_of(plain, group) if (plain, group) in streams.requested else ()
            )
        elif (
            any(each.mac == source.mac for each in ingress)
            and (source, group) not in self._sampled_until
            and streams.is_requested(source.ip, group)
        ):
            judge = partial(self._judge_samples, source, group, ingress)
            return not self.sampling.compare(source, group, ingress, judge)
        return not ingress or self._check_counters(source, group, ingress)

    def _judge_samples(
        self, source: Host, group: str, ingress: tuple[Host, ...], verdict: Verdict
    ) -> None:
        streams = self._streams
        streams.set_undecided(source.ip, group, source.port if verdict is Verdict.ALIKE else None)
        if verdict is Verdict.DISTINCT:
            self._enter(group, *(*ingress, source)[:MOST_INGRESS_PORTS])
        elif verdict is Verdict.MOVED and source.ip not in self._locator.pinned:
            self._enter(group, source)
            self._locator.cards.suspect((source.mac, source.vlan), source.port)
        else:
            pause = DROP_SECONDS if verdict is Verdict.UNKNOWN else SAMPLE_AGAIN_SECONDS
            self._sampled_until[source, group] = self._clock.now() + pause

    def _check_counters(self, source: Host, group: str, ingress: tuple[Host, ...]) -> bool:
        """Whether the stream may be dropped here. First a packet must follow the first reading."""
        check = self._checks.get((source, group))
        if check is None:
            if len(self._checks) >= MOST_REMEMBERED:
                return True
            check = self._checks[source, group] = _CounterCheck(ingress, self._clock.now())
            self._count(ingress, group, partial(setattr, check, "before"))
        elif check.before is not None and not check.is_decided:
            check.is_decided = True
            decide = partial(self._judge_counters, source, group, check)
            self._clock.later(COUNTER_LAG, partial(self._count, check.ingress, group, decide))
        return check.is_decided or (check.before is None and check.started + 1 < self._clock.now())

    def _judge_counters(
        self, source: Host, group: str, check: _CounterCheck, after: _Counts
    ) -> None:
        self._checks.pop((source, group), None)
        streams, locator, home = self._streams, self._locator, check.ingress[0]
        if check.before is None or streams.ingress(home.ip, group) != check.ingress:
            return
        is_silent, is_same_vlan = after[1] == check.before[1], home.vlan == source.vlan
        if after[0] != check.before[0]:
            streams.set_astray(home.ip, group, None)
        elif home.ip in locator.pinned or not (is_same_vlan or is_silent):
            self._astray_until[home.ip, group] = self._clock.now() + MEMORY_SECONDS
            streams.set_astray(home.ip, group, source)
        else:
            if not is_same_vlan:
                streams.set_ingress(home.ip, group, ())
                self._topology.forget_host(home.ip, for_good=True)
            if is_silent and not locator.has_spoken(source.ip):
                locator.place(source, Evidence.STREAM_ONLY)
            self._enter(group, source)
            locator.ask(source)

    def _count(
        self, ingress: tuple[Host, ...], group: str, done: Callable[[_Counts], None]
    ) -> None:
        counts: tuple[list[int], list[int]] = [], []

        def note(found: list[int], reply: bytes | None) -> None:
            if totals := decoding.totals(reply):
                found.append(totals[0])
                if len(counts[0]) == len(counts[1]) == len(ingress):
                    done((sum(counts[0]), sum(counts[1])))

        for place in ingress:
            if connection := self._switches.connections.get(place.port.switch):
                is_trunk = bool(self._topology.vlans_at(place.port))
                for found, destination in zip(counts, (group, None), strict=True):
                    match = gate_matches(place, destination, is_trunk)[0]
                    question = encoding.flow_filter(0, 0, match)
                    connection.ask(ofp.OFPMP_AGGREGATE, question, partial(note, found))
                connection.give_up_on_ignored_requests()

    def _drop(self, source: Host, match: Match) -> None:
        switch = source.port.switch
        if (switch, match) not in self._just_dropped:
            self._just_dropped.add((switch, match))
            flow = Flow(switch, match, (), TRANSIENT_COOKIE)
            self._switches.connections[switch].add_flow(flow, DROP_SECONDS)

    def _tick(self) -> None:
        now = self._clock.now()
        self._just_dropped.clear()
        for ip, (source, seen) in list(self._unplaced.items()):
            if self._finder.is_overdue(source):
                self._locator.place(source, Evidence.STREAM_ONLY)
            if ip in self._topology.hosts or seen + MEMORY_SECONDS < now:
                del self._unplaced[ip]
        for key in [key for key, t in self._checks.items() if t.started + MEMORY_SECONDS < now]:
            del self._checks[key]
        for source, group in [key for key, until in self._sampled_until.items() if until < now]:
            del self._sampled_until[source, group]
            self._streams.set_undecided(source.ip, group, None)
        for stream in [stream for stream, until in self._astray_until.items() if until < now]:
            del self._astray_until[stream]
            self._streams.set_astray(*stream, None)

    def _forget_streams(self) -> None:
        for stream in self._streams.all_away():
            if stream not in self._lately_seen and not self._streams.is_requested(*stream):
                self._streams.set_ingress(*stream, ())
        self._lately_seen.clear()
