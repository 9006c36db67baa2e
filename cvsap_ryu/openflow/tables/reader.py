"""Asking a switch for its entries, in questions whose answers it can give.

A switch should filter its answer by cookie, and split a long one into parts. ofsoftswitch13 does
neither, and an answer of over 64 KiB breaks its connection. So a switch that is caught ignoring
cookies is asked for one entry at a time, unless it holds only a few.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

from cvsap_ryu.openflow.channel import codec, decoding
from cvsap_ryu.openflow.channel.connection import Connection
from cvsap_ryu.openflow.channel.decoding import ListedFlow
from cvsap_ryu.rules.entries import (
    BASE_COOKIE,
    COOKIE_BASE,
    COOKIE_MASK,
    GROUP_IDS,
    LLDP,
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
_EVERY_BIT = 2**64 - 1
_NOBODYS_COOKIE = COOKIE_BASE | _EVERY_BIT >> 16


@dataclass
class Survey:
    flows: list[ListedFlow] = field(default_factory=list)
    groups: dict[int, bytes] = field(default_factory=dict)
    """Empty bytes for a group of which we know only that it exists."""
    meters: dict[int, bytes] = field(default_factory=dict)
    untold: set[type] = field(default_factory=set)
    """The kinds of entry that the switch did not list."""
    unasked: set[Key] = field(default_factory=set)


class TableReader:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._datapath = connection.datapath
        self._ignores_cookies: bool | None = None
        self._has_surveyed = False

    def survey(
        self,
        kinds: Collection[type],
        believed: Callable[[], Iterable[Entry]],
        done: Callable[[Survey], None],
    ) -> None:
        def tried(listing: bytes | None) -> None:
            # Only a switch that holds our flow for LLDP can be caught, and a new one does not.
            if listing or self._has_surveyed:
                self._ignores_cookies = bool(listing)
            self._has_surveyed = True
            choose()

        def choose() -> None:
            if self._ignores_cookies:
                everything = (ofp.OFPP_ANY, ofp.OFPG_ANY, 0, 0, parser.OFPMatch())
                request = parser.OFPAggregateStatsRequest(self._datapath, 0, 0, *everything)
                self._connection.ask(request, counted)
            else:
                self._survey(kinds, None, done)

        def counted(totals: list[Any] | None) -> None:
            is_small = totals and totals[0].flow_count <= FEW_FLOWS
            self._survey(kinds, None if is_small else believed(), done)

        if self._ignores_cookies is None:
            request = self._flows(_NOBODYS_COOKIE, _EVERY_BIT, Match(0, eth_type=LLDP))
            self._connection.ask_raw(request, tried)
        else:
            choose()

    def count_packets(self, flows: list[Flow], done: Callable[[dict[Match, int]], None]) -> None:
        counts: dict[Match, int] = {}

        def note(listing: bytes | None) -> None:
            for listed, packets in decoding.flows(listing or b""):
                if flow := decoding.decode_flow(self._connection.switch, listed):
                    counts[flow.match] = packets

        requests = (self._flows(flow.cookie, _EVERY_BIT, flow.match) for flow in flows)
        self._ask_all([(request, note) for request in requests], partial(done, counts))

    def _survey(
        self,
        kinds: Collection[type],
        one_by_one: Iterable[Entry] | None,
        done: Callable[[Survey], None],
    ) -> None:
        survey, datapath = Survey(), self._datapath
        questions: list[tuple[Any, Callable[[bytes | None], None]]] = []

        def note(kind: type, listing: bytes | None) -> None:
            if listing is None:
                survey.untold.add(kind)
            elif kind is Flow:
                survey.flows += [flow for flow, _ in decoding.flows(listing)]
            elif kind is Group:
                survey.groups.update(g for g in decoding.numbered(listing) if g[0] in GROUP_IDS)
            else:
                survey.meters.update(decoding.numbered(listing))

        def note_existence(listing: bytes | None) -> None:
            survey.groups.update((id, b"") for id, _ in decoding.numbered(listing or b""))

        groups = []
        if one_by_one is None:
            questions.append((self._flows(COOKIE_BASE, COOKIE_MASK), partial(note, Flow)))
        for entry in one_by_one or ():
            if isinstance(entry, Group):
                groups.append(entry)
            elif isinstance(entry, Flow) and (request := self._one_flow(entry)):
                questions.append((request, partial(note, Flow)))
            elif isinstance(entry, Flow):
                survey.unasked.add(entry.key)
        if sum(map(_listed_size, groups)) > SAFE_BYTES:
            # OpenFlow 1.3 describes all groups or none, but gives the counters of a single one.
            requests = (parser.OFPGroupStatsRequest(datapath, 0, group.id) for group in groups)
            questions += ((request, note_existence) for request in requests)
        elif Group in kinds:
            questions.append((parser.OFPGroupDescStatsRequest(datapath), partial(note, Group)))
        if Meter in kinds:
            questions.append((parser.OFPMeterConfigStatsRequest(datapath), partial(note, Meter)))
        self._ask_all(questions, partial(done, survey))

    def _ask_all(
        self, questions: list[tuple[Any, Callable[[bytes | None], None]]], done: Callable[[], None]
    ) -> None:
        awaited = len(questions)

        def answered(note: Callable[[bytes | None], None], listing: bytes | None) -> None:
            nonlocal awaited
            note(listing)
            awaited -= 1
            if not awaited:
                done()

        for request, note in questions:
            self._connection.ask_raw(request, partial(answered, note))
        if not questions:
            self._connection.barrier(done)

    def _one_flow(self, flow: Flow) -> Any:
        """None where the answer could hold many: it has every flow with a narrower match too."""
        if flow.cookie != BASE_COOKIE:
            return self._flows(flow.cookie, _EVERY_BIT, flow.match)
        if ("output", ofp.OFPP_CONTROLLER) in flow.actions:
            return self._flows(flow.cookie, _EVERY_BIT, flow.match, ofp.OFPP_CONTROLLER)
        return None

    def _flows(
        self, cookie: int, mask: int, match: Match | None = None, out_port: int = ofp.OFPP_ANY
    ) -> Any:
        return parser.OFPFlowStatsRequest(
            self._datapath,
            table_id=0,
            out_port=out_port,
            cookie=cookie,
            cookie_mask=mask,
            match=codec.encode_match(match or Match(0)),
        )


def _listed_size(group: Group) -> int:
    return 8 + sum(16 + 16 * len(bucket.actions) for bucket in group.buckets)
