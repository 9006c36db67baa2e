"""Reading a switch's entries, with requests that it can answer.

A switch should filter its answer by cookie, and split a long one into parts. ofsoftswitch13 does
neither, and an answer of over 64 KiB breaks its connection. So a switch that is caught ignoring
cookies is asked for one entry at a time, unless it holds only a few.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import partial

from ryu.ofproto import ofproto_v1_3 as ofp

from cvsap_ryu.openflow.channel import decoding
from cvsap_ryu.openflow.channel.connection import Connection, OnReply
from cvsap_ryu.openflow.channel.decoding import ListedFlow
from cvsap_ryu.openflow.channel.encoding import EXACT_COOKIE, flow_filter, id_filter
from cvsap_ryu.rules.entries import (
    BASE_COOKIE,
    COOKIE_BASE,
    COOKIE_MASK,
    GROUP_IDS,
    LLDP,
    Count,
    Entry,
    Flow,
    Group,
    Key,
    Match,
    Meter,
)

SAFE_BYTES = 60_000
FEW_FLOWS = SAFE_BYTES // 240
"""So many fit one message, however large each is."""
FEW_QUESTIONS = 6
MOST_MATCHES_KEPT = 20_000
_UNUSED_COOKIE = COOKIE_BASE | EXACT_COOKIE >> 16

_Request = tuple[int, bytes, OnReply]


@dataclass
class Listing:
    flows: list[ListedFlow] = field(default_factory=list)
    groups: dict[int, bytes] = field(default_factory=dict)
    """Empty bytes for a group of which we know only that it exists."""
    meters: dict[int, bytes] = field(default_factory=dict)
    unlisted: set[type] = field(default_factory=set)
    """The kinds of entry that the switch did not list."""
    unasked: set[Key] = field(default_factory=set)


class TableReader:
    def __init__(self, connection: Connection) -> None:
        """It sends its first request at once, to save a round trip later."""
        self._connection = connection
        self._ignores_cookies: bool | None = None
        self._matches: dict[bytes, Match | None] = {}
        self._has_read = self._is_tested = False
        self._test_cookie_filter(lambda: None)

    def read(
        self,
        kinds: Collection[type],
        believed: Callable[[], Iterable[Entry]],
        done: Callable[[Listing], None],
    ) -> None:
        def choose() -> None:
            self._has_read = True
            if self._ignores_cookies:
                self._connection.ask(ofp.OFPMP_AGGREGATE, flow_filter(0, 0), counted)
            else:
                self._read(kinds, None, done)

        def counted(reply: bytes | None) -> None:
            is_small = (totals := decoding.totals(reply)) and totals[1] <= FEW_FLOWS
            self._read(kinds, None if is_small else believed(), done)

        if self._ignores_cookies is None and (self._has_read or not self._is_tested):
            self._test_cookie_filter(choose)
        else:
            choose()

    def count_packets(
        self,
        flows: list[Flow],
        meters: dict[int, int | None],
        done: Callable[[dict[Key, Count]], None],
    ) -> None:
        """`meters` has each one's id on the switch. One that is not there drops nothing."""
        counts: dict[Key, Count] = {id: (0, 0) for id, own in meters.items() if own is None}

        def note_flows(reply: bytes | None) -> None:
            counts.update(decoding.flow_counts(reply or b"", self._matches))

        def note_meter(id: int, reply: bytes | None) -> None:
            if dropped := decoding.dropped_by_meter(reply or b""):
                counts[id] = dropped

        if len(self._matches) > MOST_MATCHES_KEPT:
            self._matches.clear()
        requests: list[_Request] = [(ofp.OFPMP_FLOW, f, note_flows) for f in self._filters(flows)]
        for id, own in meters.items():
            if own is not None:
                requests.append((ofp.OFPMP_METER, id_filter(own), partial(note_meter, id)))
        self._ask_all(requests, partial(done, counts))

    def count_foreign_packets(
        self, eth_type: int, done: Callable[[dict[Key, Count]], None]
    ) -> None:
        """A switch that may break on a long answer is not asked."""

        def note(reply: bytes | None) -> None:
            if reply is not None:
                done(decoding.flow_counts(reply, self._matches, are_ours=False))

        if self._ignores_cookies is False:
            self._connection.ask(
                ofp.OFPMP_FLOW, flow_filter(0, 0, Match(0, eth_type=eth_type)), note
            )

    def _filters(self, flows: list[Flow]) -> list[bytes]:
        """A question costs as much as a dozen flows in an answer do."""
        if len(flows) <= FEW_QUESTIONS or self._ignores_cookies is not False:
            return [flow_filter(flow.cookie, EXACT_COOKIE, flow.match) for flow in flows]
        kinds = {flow.match.eth_type for flow in flows}
        if None in kinds:
            return [flow_filter(COOKIE_BASE, COOKIE_MASK)]
        return [flow_filter(COOKIE_BASE, COOKIE_MASK, Match(0, eth_type=kind)) for kind in kinds]

    def _test_cookie_filter(self, then: Callable[[], None]) -> None:
        def note(reply: bytes | None) -> None:
            # Only a switch that holds our flow for LLDP can fail, and a new one does not hold it.
            if reply or self._has_read:
                self._ignores_cookies = bool(reply)
            self._is_tested = True
            then()

        nothing = flow_filter(_UNUSED_COOKIE, EXACT_COOKIE, Match(0, eth_type=LLDP))
        self._connection.ask(ofp.OFPMP_FLOW, nothing, note)

    def _read(
        self,
        kinds: Collection[type],
        one_by_one: Iterable[Entry] | None,
        done: Callable[[Listing], None],
    ) -> None:
        listing = Listing()
        requests: list[_Request] = []

        def note(kind: type, reply: bytes | None) -> None:
            if reply is None:
                listing.unlisted.add(kind)
            elif kind is Flow:
                listing.flows += decoding.flows(reply)
            elif kind is Group:
                listing.groups.update(g for g in decoding.numbered(reply) if g[0] in GROUP_IDS)
            else:
                listing.meters.update(decoding.numbered(reply))

        def note_existence(reply: bytes | None) -> None:
            listing.groups.update((id, b"") for id, _ in decoding.numbered(reply or b""))

        groups = []
        if one_by_one is None:
            ours = flow_filter(COOKIE_BASE, COOKIE_MASK)
            requests.append((ofp.OFPMP_FLOW, ours, partial(note, Flow)))
        for entry in one_by_one or ():
            if isinstance(entry, Group):
                groups.append(entry)
            elif isinstance(entry, Flow) and (alone := _filter_for(entry)):
                requests.append((ofp.OFPMP_FLOW, alone, partial(note, Flow)))
            elif isinstance(entry, Flow):
                listing.unasked.add(entry.key)
        if sum(map(_listed_size, groups)) > SAFE_BYTES:
            # OpenFlow 1.3 describes all groups or none, but gives the counters of a single one.
            requests += ((ofp.OFPMP_GROUP, id_filter(each.id), note_existence) for each in groups)
        elif Group in kinds:
            requests.append((ofp.OFPMP_GROUP_DESC, b"", partial(note, Group)))
        if Meter in kinds:
            requests.append((ofp.OFPMP_METER_CONFIG, id_filter(ofp.OFPM_ALL), partial(note, Meter)))
        self._ask_all(requests, partial(done, listing))

    def _ask_all(self, requests: list[_Request], done: Callable[[], None]) -> None:
        awaited = len(requests)

        def answered(note: OnReply, reply: bytes | None) -> None:
            nonlocal awaited
            note(reply)
            awaited -= 1
            if not awaited:
                done()

        for subject, body, note in requests:
            self._connection.ask(subject, body, partial(answered, note))
        if not requests:
            self._connection.barrier(done)


def _filter_for(flow: Flow) -> bytes | None:
    """None where the reply could hold many: it has every flow with a narrower match too."""
    if flow.cookie != BASE_COOKIE:
        return flow_filter(flow.cookie, EXACT_COOKIE, flow.match)
    if ("output", ofp.OFPP_CONTROLLER) in flow.actions:
        return flow_filter(flow.cookie, EXACT_COOKIE, flow.match, ofp.OFPP_CONTROLLER)
    return None


def _listed_size(group: Group) -> int:
    return 8 + sum(16 + 16 * len(bucket.actions) for bucket in group.buckets)
