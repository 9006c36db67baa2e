"""Tells a host's own ARP reply from one that a router gives for it by proxy.

The card that replied is asked for two decoys, addresses near the one that it claims. A proxy
answers for both, but so does a host that owns them all. Such a card alone is then sent an ARP
probe, which Linux answers only for its own addresses. That is no conflict: the card has answered
for the address, so it is not checking it any more (RFC 5227, 2.1.1 and 2.4).
"""

from collections.abc import Callable
from functools import partial

from cvsap_ryu.clock import Action, Clock, every
from cvsap_ryu.network.topology import Host
from cvsap_ryu.openflow.hosts.expected_replies import ExpectedReplies
from cvsap_ryu.openflow.hosts.probes import NO_ADDRESS, NOBODYS, PROXY_CHECKER, arp_question, decoys
from cvsap_ryu.openflow.packets.frames import retag
from cvsap_ryu.openflow.switches import Switches

ANSWER_SECONDS = 0.03
MEMORY_SECONDS = 60
MOST_QUESTIONS = 1 << 14


class ProxyCheck:
    def __init__(
        self,
        clock: Clock,
        switches: Switches,
        expected: ExpectedReplies,
        exposed: Callable[[Host], None],
    ) -> None:
        """`exposed` may follow an acquittal, if the proxy is slow."""
        self._clock = clock
        self._switches = switches
        self._expected = expected
        self._exposed = exposed
        self._questions: dict[tuple[str, int], dict[Host, tuple[int, Action]]] = {}
        """By decoy and card: the claims in doubt, each with its step and its acquittal."""
        self._by_proxy: dict[Host, float] = {}
        self._answering_anything: dict[int, float] = {}
        every(clock, MEMORY_SECONDS, self._age)

    def is_proxy(self, host: Host) -> bool:
        return host in self._by_proxy

    def check(self, host: Host, acquitted: Action, step: int = 0) -> None:
        is_connected = host.port.switch in self._switches.connections
        if ":" in host.ip or not is_connected or len(self._questions) >= MOST_QUESTIONS:
            acquitted()
            return
        key = (decoys(host.ip)[step], host.mac)
        self._questions.setdefault(key, {})[host] = (step, acquitted)

        def conclude() -> None:
            if host in self._questions.get(key, ()) and not self.is_proxy(host):
                acquitted()

        self._ask(host, [key[0]], PROXY_CHECKER, conclude)

    def answered(self, decoy: Host) -> None:
        for host, (step, acquitted) in self._questions.pop((decoy.ip, decoy.mac), {}).items():
            if step == 0:
                self.check(host, acquitted, 1)
            else:
                self._by_proxy[host] = self._clock.now()
                self._ask(host, [NOBODYS, host.ip], NO_ADDRESS, partial(self._expose, host))

    def is_cleared_by_probe(self, host: Host) -> bool:
        """It has answered a probe. That proves nothing if it does so for any address."""
        if host.ip == NOBODYS and len(self._answering_anything) < MOST_QUESTIONS:
            self._answering_anything[host.mac] = self._clock.now()
        if host.mac in self._answering_anything:
            return False
        return self._by_proxy.pop(host, None) is not None

    def _ask(self, card: Host, addresses: list[str], asker: str, then: Action) -> None:
        if connection := self._switches.connections.get(card.port.switch):
            for ip in addresses:
                self._expected.invite(ip)
                question = retag(arp_question(ip, card.mac, asker), card.vlan)
                connection.send_frame(question, [card.port.number])
            connection.barrier(partial(self._clock.later, ANSWER_SECONDS, then))

    def _expose(self, host: Host) -> None:
        if self.is_proxy(host):
            self._exposed(host)

    def _age(self) -> None:
        since = self._clock.now() - MEMORY_SECONDS
        self._by_proxy = {host: at for host, at in self._by_proxy.items() if at > since}
        self._answering_anything = {
            mac: at for mac, at in self._answering_anything.items() if at > since
        }
        self._clock.later(1, partial(self._drop, list(self._questions)))

    def _drop(self, keys: list[tuple[str, int]]) -> None:
        for key in keys:
            self._questions.pop(key, None)
