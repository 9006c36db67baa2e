"""Decides where each host is, from evidence alone.

The source address of an IP packet is none: a router or a bridge may have brought it. Stronger
evidence moves a host at once. Other evidence moves it only when it no longer answers where it
was, so a host with several cards, which answers for each address on all of them, stays put.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial

from cvsap_ryu.clock import Clock
from cvsap_ryu.network.addresses import is_host_address
from cvsap_ryu.network.topology import Event, Host, HostChanged, Topology
from cvsap_ryu.openflow.hosts.expected_replies import ExpectedReplies
from cvsap_ryu.openflow.hosts.probes import MOST_ANSWERS, questions
from cvsap_ryu.openflow.hosts.proxy_arp import ProxyCheck
from cvsap_ryu.openflow.hosts.search import HostFinder
from cvsap_ryu.openflow.packets.frames import retag
from cvsap_ryu.openflow.switches import Switches
from cvsap_ryu.rules.entries import BROADCAST_MAC

CHALLENGES, CHALLENGE_SECONDS = 3, 0.15
SAME_QUESTION_SECONDS = 0.1
"""Two cards that answer within this time have heard the same question."""
MOST_RIVALS = 8


class Evidence(IntEnum):
    STREAM_ONLY = 0
    """Its stream enters here, and nothing else is known: it may be behind a router."""
    ANSWER_AMONG_MANY = 1
    """An ARP reply from a card that answers for the addresses around it too, even to a probe."""
    ANSWER = 2
    """An ARP reply, which any card of the host may give, or a router by proxy."""
    QUESTION = 3
    """An ARP request in its name."""
    REPORT = 4
    """A packet that routers never forward, from the card that the host uses for our traffic."""
    STREAM = 5
    """It has answered here, and its stream enters here."""
    PIN = 6


@dataclass
class _Standing:
    evidence: Evidence = Evidence.ANSWER
    heard: float = -1.0
    rivals: set[Host] = field(default_factory=set)
    """The other cards that have claimed its address."""
    challenger: Host | None = None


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
        self._clock = clock
        self._topology = topology
        self._switches = switches
        self._finder = finder
        self._expected = expected
        self._query = query
        self._standings: dict[str, _Standing] = {}
        self.proxies = ProxyCheck(clock, switches, expected, self._withdraw)
        topology.subscribe(self._on_event)

    def claim(self, host: Host, evidence: Evidence) -> None:
        if not self._topology.is_edge(host.port) or not is_host_address(host.ip):
            return
        is_known = host == self._topology.hosts.get(host.ip) or host.ip in self.pinned
        if evidence is Evidence.ANSWER and not is_known:
            self.proxies.check(host, partial(self._weigh, host, evidence, self._clock.now()))
        else:
            self._weigh(host, evidence, self._clock.now())

    def answered_probe(self, host: Host) -> None:
        if self.proxies.is_cleared_by_probe(host):
            self._finder.doubt(host.ip)
            self.claim(host, Evidence.ANSWER_AMONG_MANY)

    def _weigh(self, host: Host, evidence: Evidence, heard: float) -> None:
        placed = self._topology.hosts.get(host.ip)
        if placed is None:
            self.place(host, evidence)
            return
        standing = self._standing(host.ip)
        if host.ip in self.pinned:
            is_first = placed.mac == BROADCAST_MAC and placed.vlan in (None, host.vlan)
            is_new_card = placed.vlan == host.vlan and evidence > Evidence.ANSWER
            if host.port == placed.port and (is_first or is_new_card):
                self.place(host, Evidence.PIN)
        elif (host.mac, host.vlan) == (placed.mac, placed.vlan):
            if standing.evidence is Evidence.STREAM_ONLY and evidence > Evidence.ANSWER:
                evidence = Evidence.STREAM
            elif standing.evidence is Evidence.ANSWER_AMONG_MANY and evidence is Evidence.ANSWER:
                evidence = standing.evidence
            self.place(host, max(evidence, standing.evidence))
        else:
            self._contest(host, evidence, heard)

    def place(self, host: Host, evidence: Evidence) -> None:
        if host.ip in self.pinned and evidence is not Evidence.PIN:
            return
        before = self._topology.hosts.get(host.ip)
        self._topology.learn_host(host)
        if self._topology.hosts.get(host.ip) == host:
            standing = self._standing(host.ip)
            standing.evidence, standing.heard = evidence, self._clock.now()
            if before and host != before:
                standing.challenger = None

    def saw_packet(self, source: Host) -> bool:
        """Whether a packet came from where its source is placed."""
        is_there = self._topology.hosts.get(source.ip) == source
        if is_there:
            self._standing(source.ip).heard = self._clock.now()
        return is_there

    def ask(self, host: Host, attempt: int = 0) -> None:
        """Ask one card whether it has that address."""
        self._expected.invite(host.ip, MOST_ANSWERS)
        for frame in questions(host.ip, attempt, host.mac):
            self._switches.send_frame(retag(frame, host.vlan), host.port)

    def is_other_card(self, host: Host) -> bool:
        """Whether it has claimed the address too, and no stream has settled the matter yet."""
        standing = self._standings.get(host.ip)
        return bool(standing and standing.evidence < Evidence.STREAM and host in standing.rivals)

    def _withdraw(self, host: Host) -> None:
        if standing := self._standings.get(host.ip):
            standing.rivals.discard(host)
            if self._topology.hosts.get(host.ip) == host and standing.evidence is Evidence.ANSWER:
                self._topology.forget_host(host.ip)

    def _contest(self, rival: Host, evidence: Evidence, heard: float) -> None:
        placed, standing = self._topology.hosts[rival.ip], self._standing(rival.ip)
        is_news = rival not in standing.rivals and len(standing.rivals) < MOST_RIVALS
        if is_news:
            standing.rivals |= {rival, placed}
        if evidence > standing.evidence > Evidence.STREAM_ONLY:
            self.place(rival, evidence)
        elif standing.challenger is None:
            standing.challenger = rival
            self._challenge(rival, evidence, heard - SAME_QUESTION_SECONDS, 0)
        if is_news:
            for card in (placed, rival):
                self._query(card)
                self.ask(card, attempt=1)

    def _challenge(self, rival: Host, evidence: Evidence, since: float, attempt: int) -> None:
        standing = self._standings.get(rival.ip)
        if standing is None or standing.challenger != rival:
            return
        if standing.heard >= since or self.proxies.is_proxy(rival):
            standing.challenger = None
        elif attempt == CHALLENGES:
            standing.challenger = None
            self.place(rival, evidence)
        else:
            placed = self._topology.hosts[rival.ip]
            self.ask(placed, attempt)
            go_on = partial(self._challenge, rival, evidence, since, attempt + 1)
            # The wait starts once the switch has sent the question, however busy it is.
            connection = self._switches.connections[placed.port.switch]
            connection.barrier(partial(self._clock.later, CHALLENGE_SECONDS, go_on))

    def _standing(self, ip: str) -> _Standing:
        if ip not in self._standings:
            self._standings[ip] = _Standing()
        return self._standings[ip]

    def _on_event(self, event: Event) -> None:
        if isinstance(event, HostChanged) and event.ip not in self._topology.hosts:
            self._standings.pop(event.ip, None)
