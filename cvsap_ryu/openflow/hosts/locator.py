"""Decides where each host is, from evidence alone.

The source address of an IP packet is no evidence: a router or a bridge may have brought it.
Evidence stronger than the last moves a host at once. Other evidence moves it only if it no longer
answers at its old port. So a host with several cards, each answering for all its addresses, stays.
The same address in another VLAN is another host.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial

from cvsap_ryu.clock import Clock
from cvsap_ryu.network.addresses import is_card, is_host_address, plain_name, zoned
from cvsap_ryu.network.host_names import Standing
from cvsap_ryu.network.topology import Event, Host, HostChanged, Topology
from cvsap_ryu.openflow.hosts.cards import Cards
from cvsap_ryu.openflow.hosts.expected_replies import ExpectedReplies
from cvsap_ryu.openflow.hosts.probes import MOST_REPLIES, host_probes
from cvsap_ryu.openflow.hosts.proxy_arp import ProxyCheck
from cvsap_ryu.openflow.hosts.search import HostFinder
from cvsap_ryu.openflow.packets.frames import retag
from cvsap_ryu.openflow.switches import Switches
from cvsap_ryu.rules.entries import BROADCAST_MAC

VERIFICATIONS, VERIFICATION_SECONDS = 3, 0.15
SAME_REQUEST_SECONDS = 0.1
"""Two cards that answer within this time have heard the same question."""
MOST_CARDS = 8
QUESTIONS_BEFORE_FORGETTING, TWIN_SECONDS, PRESENCE_SECONDS = 5, 0.2, 1.0


class Evidence(IntEnum):
    STREAM_ONLY = 0
    """Its stream enters here, and nothing else is known: it may be behind a router."""
    REPLY_FOR_MANY = 1
    """An ARP reply from a card that owns the addresses near it too, as ARP probes have shown."""
    REPLY = 2
    """An ARP reply, which any card of the host may give, or a router by proxy."""
    REQUEST = 3
    """An ARP request in its name."""
    REPORT = 4
    """A packet that routers never forward, from the card that the host uses for our traffic."""
    STREAM = 5
    """It has answered here, and its stream enters here."""
    PIN = 6


@dataclass
class _Placement:
    evidence: Evidence = Evidence.REPLY
    heard: float = -1.0
    other_cards: set[Host] = field(default_factory=set)
    """The other cards that have claimed its address."""
    candidate: Host | None = None
    answers: bool = False
    """Whether its card has ever answered a question for it. Some never do."""


class Locator:
    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        switches: Switches,
        finder: HostFinder,
        expected: ExpectedReplies,
        query: Callable[[Host], None],
    ) -> None:
        """`query` asks a card for its groups: the report shows which address is really its own."""
        self.pinned: frozenset[str] = frozenset()
        self.untagged_so_far: set[str] = set()
        """The pinned hosts that take the VLAN of the first claim at their port."""
        self.cards = Cards(clock, topology, switches, self.ask, lambda ip: ip in self.pinned)
        self._clock = clock
        self._topology = topology
        self._switches = switches
        self._finder = finder
        self._expected = expected
        self._query = query
        self._placements: dict[str, _Placement] = {}
        self.proxies = ProxyCheck(clock, switches, expected, self._withdraw)
        topology.subscribe(self._on_event)

    def claim(self, host: Host, evidence: Evidence) -> None:
        if not self._topology.is_edge(host.port) or not is_host_address(host.ip):
            return
        host = host._replace(ip=zoned(host.ip, host.vlan))
        self._settle_open_pin(host)
        placed = self._topology.hosts.get(host.ip)
        is_known = (placed and placed.mac == host.mac) or host.ip in self.pinned
        if evidence is Evidence.REPLY and not is_known:
            self.proxies.check(host, partial(self._apply, host, evidence, self._clock.now()))
        else:
            self._apply(host, evidence, self._clock.now())

    def answered_probe(self, host: Host) -> None:
        host = host._replace(ip=zoned(host.ip, host.vlan))
        if self.proxies.is_cleared_by_probe(host):
            self._finder.doubt(host.ip)
            self.claim(host, Evidence.REPLY_FOR_MANY)

    def _settle_open_pin(self, host: Host) -> None:
        plain = plain_name(host.ip)
        pin = self._topology.hosts.get(plain) if plain in self.untagged_so_far else None
        if pin and pin.port == host.port:
            self.untagged_so_far.remove(plain)
            if host.vlan:
                self.pinned = self.pinned - {plain} | {host.ip}
                self._topology.forget_host(plain, for_good=True)
                self.place(host, Evidence.PIN)

    def _apply(self, host: Host, evidence: Evidence, heard: float) -> None:
        placed = self._topology.hosts.get(host.ip)
        if placed is None:
            self.place(host, evidence)
            self._verify_twins(host)
            return
        placement = self._placement(host.ip)
        if host.ip in self.pinned:
            is_its_card = placed.mac == BROADCAST_MAC or evidence > Evidence.REPLY
            if host.port == placed.port and is_its_card:
                self.place(host, Evidence.PIN)
        elif host.mac == placed.mac:
            self.cards.claimed(host)
            placement.answers |= evidence is Evidence.REPLY
            if placement.evidence is Evidence.STREAM_ONLY and evidence > Evidence.REPLY:
                evidence = Evidence.STREAM
            elif placement.evidence is Evidence.REPLY_FOR_MANY and evidence is Evidence.REPLY:
                evidence = placement.evidence
            self.place(self._topology.hosts[host.ip], max(evidence, placement.evidence))
        else:
            self._resolve_conflict(host, evidence, heard)

    def place(self, host: Host, evidence: Evidence) -> None:
        if host.ip in self.pinned and evidence is not Evidence.PIN:
            return
        before = self._topology.hosts.get(host.ip)
        self._topology.learn_host(host, _standing(evidence))
        if self._topology.hosts.get(host.ip) == host:
            placement = self._placement(host.ip)
            placement.evidence, placement.heard = evidence, self._clock.now()
            if before and host != before:
                placement.candidate, placement.answers = None, False
            placement.answers |= evidence is Evidence.REPLY and host != before

    def saw_packet(self, source: Host) -> bool:
        """Whether a packet came from where its source is placed."""
        is_there = self._topology.hosts.get(source.ip) == source
        if is_there:
            self._placement(source.ip).heard = self._clock.now()
        return is_there

    def ask(self, host: Host, attempt: int = 0) -> None:
        """Ask one card whether it has that address."""
        if is_card(host.ip):
            return
        self._expected.expect(host.ip, MOST_REPLIES)
        for frame in host_probes(host.ip, attempt, host.mac):
            self._switches.send_frame(retag(frame, host.vlan), host.port)

    def is_other_card(self, host: Host) -> bool:
        """Whether this card has claimed the address too, and no stream shows which sends."""
        placement = self._placements.get(host.ip)
        return bool(
            placement and placement.evidence < Evidence.STREAM and host in placement.other_cards
        )

    def has_spoken(self, ip: str) -> bool:
        """Whether more than a stream has placed it."""
        return ip in self._placements and self._placements[ip].evidence > Evidence.STREAM_ONLY

    def has_only_answered(self, host: Host) -> bool:
        placement = self._placements.get(host.ip)
        return bool(placement and Evidence.STREAM_ONLY < placement.evidence <= Evidence.REPLY)

    def check_presence(self, host: Host) -> None:
        """Only a host that is known to answer is forgotten for its silence."""
        if host.ip in self.pinned:
            return
        if host.ip in self._placements and self._placements[host.ip].answers:
            self._forget_if_silent(host, self._clock.now(), PRESENCE_SECONDS, for_good=False)
        else:
            self.ask(host)

    def _verify_twins(self, host: Host) -> None:
        """An address that turns up in a second VLAN may have left the first."""
        for twin in filter(None, map(self._topology.hosts.get, self._topology.names.keys(host.ip))):
            if twin.ip != host.ip and twin.ip not in self.pinned:
                self._query(twin)
                self._query(host)
                if twin.mac == host.mac or self.has_spoken(twin.ip):
                    since = self._clock.now() - SAME_REQUEST_SECONDS
                    self._forget_if_silent(twin, since, TWIN_SECONDS, for_good=True)

    def _forget_if_silent(
        self, host: Host, since: float, pause: float, for_good: bool, attempt: int = 0
    ) -> None:
        if self._topology.hosts.get(host.ip) != host or self._placement(host.ip).heard >= since:
            return
        if attempt == QUESTIONS_BEFORE_FORGETTING:
            self._topology.forget_host(host.ip, for_good)
            return
        self.ask(host, attempt)
        go_on = partial(self._forget_if_silent, host, since, pause, for_good, attempt + 1)
        connection = self._switches.connections[host.port.switch]
        connection.barrier(partial(self._clock.later, pause, go_on))

    def _withdraw(self, host: Host) -> None:
        if placement := self._placements.get(host.ip):
            placement.other_cards.discard(host)
            if self._topology.hosts.get(host.ip) == host and placement.evidence is Evidence.REPLY:
                self._topology.forget_host(host.ip, for_good=True)

    def _resolve_conflict(self, card: Host, evidence: Evidence, heard: float) -> None:
        placed, placement = self._topology.hosts[card.ip], self._placement(card.ip)
        is_news = card not in placement.other_cards and len(placement.other_cards) < MOST_CARDS
        if is_news:
            placement.other_cards |= {card, placed}
        if evidence > placement.evidence > Evidence.STREAM_ONLY:
            self.place(card, evidence)
        elif placement.candidate is None:
            placement.candidate = card
            self._verify_old_port(card, evidence, heard - SAME_REQUEST_SECONDS, 0)
        if is_news:
            for each in (placed, card):
                self._query(each)
                self.ask(each, attempt=1)

    def _verify_old_port(self, card: Host, evidence: Evidence, since: float, attempt: int) -> None:
        placement = self._placements.get(card.ip)
        if placement is None or placement.candidate != card:
            return
        if placement.heard >= since or self.proxies.is_proxy(card):
            placement.candidate = None
        elif attempt == VERIFICATIONS:
            placement.candidate = None
            self.place(card, evidence)
        else:
            placed = self._topology.hosts[card.ip]
            self.ask(placed, attempt)
            go_on = partial(self._verify_old_port, card, evidence, since, attempt + 1)
            # The wait starts once the switch has sent the question, however busy it is.
            connection = self._switches.connections[placed.port.switch]
            connection.barrier(partial(self._clock.later, VERIFICATION_SECONDS, go_on))

    def _placement(self, ip: str) -> _Placement:
        if ip not in self._placements:
            self._placements[ip] = _Placement()
        return self._placements[ip]

    def _on_event(self, event: Event) -> None:
        if isinstance(event, HostChanged) and event.ip not in self._topology.hosts:
            self._placements.pop(event.ip, None)


def _standing(evidence: Evidence) -> Standing:
    if evidence is Evidence.PIN:
        return Standing.PINNED
    if evidence is Evidence.STREAM_ONLY:
        return Standing.FORWARDS
    return Standing.USES if evidence >= Evidence.REPORT else Standing.ANSWERS
