"""Tells a host's own ARP reply from one that a router gives for it by proxy.

The card that replied is asked in turn for two other addresses near the one that it claims. If it
ignores either, the reply was its own. A proxy answers both, but so does a host that owns them all.
Such a card is then sent an ARP probe, which Linux answers only for its own addresses. The probe
causes no address conflict: a card that has answered for an address has finished checking it
(RFC 5227, 2.1.1 and 2.4).
"""

from collections.abc import Callable
from functools import partial

from cvsap_ryu.clock import Action, Clock, every
from cvsap_ryu.network.addresses import without_zone
from cvsap_ryu.network.topology import Host
from cvsap_ryu.openflow.hosts.expected_replies import ExpectedReplies
from cvsap_ryu.openflow.hosts.probes import (
    NO_ADDRESS,
    PROXY_CHECKER,
    UNUSED_ADDRESS,
    arp_request,
    nearby_addresses,
)
from cvsap_ryu.openflow.packets.frames import retag
from cvsap_ryu.openflow.switches import Switches

ANSWER_SECONDS = 0.03
MEMORY_SECONDS = 60
MOST_CHECKS = 1 << 14


class ProxyCheck:
    def __init__(
        self,
        clock: Clock,
        switches: Switches,
        expected: ExpectedReplies,
        on_proxy: Callable[[Host], None],
    ) -> None:
        """`on_proxy` gets each host found to be a proxy's reply, even one accepted meanwhile."""
        self._clock = clock
        self._switches = switches
        self._expected = expected
        self._on_proxy = on_proxy
        self._checks: dict[tuple[str, int], dict[Host, tuple[int, Action]]] = {}
        """By test address and MAC: the replies being checked, with their step and callback."""
        self._suspects: dict[Host, float] = {}
        self._answering_anything: dict[int, float] = {}
        every(clock, MEMORY_SECONDS, self._age)

    def is_proxy(self, host: Host) -> bool:
        return host in self._suspects

    def check(self, host: Host, accept: Action, step: int = 0) -> None:
        is_connected = host.port.switch in self._switches.connections
        if ":" in host.ip or not is_connected or len(self._checks) >= MOST_CHECKS:
            accept()
            return
        key = (nearby_addresses(without_zone(host.ip))[step], host.mac)
        self._checks.setdefault(key, {})[host] = (step, accept)

        def conclude() -> None:
            if host in self._checks.get(key, ()) and not self.is_proxy(host):
                accept()

        self._ask(host, [key[0]], PROXY_CHECKER, conclude)

    def answered(self, reply: Host) -> None:
        for host, (step, accept) in self._checks.pop(
            (without_zone(reply.ip), reply.mac), {}
        ).items():
            if step == 0:
                self.check(host, accept, 1)
            else:
                self._suspects[host] = self._clock.now()
                self._ask(
                    host, [UNUSED_ADDRESS, host.ip], NO_ADDRESS, partial(self._report_proxy, host)
                )

    def is_cleared_by_probe(self, host: Host) -> bool:
        """Whether this reply to a probe clears a suspected proxy. Some cards answer any probe."""
        if without_zone(host.ip) == UNUSED_ADDRESS and len(self._answering_anything) < MOST_CHECKS:
            self._answering_anything[host.mac] = self._clock.now()
        if host.mac in self._answering_anything:
            return False
        return self._suspects.pop(host, None) is not None

    def _ask(self, card: Host, addresses: list[str], asker: str, then: Action) -> None:
        if connection := self._switches.connections.get(card.port.switch):
            for ip in addresses:
                self._expected.expect(ip)
                question = retag(arp_request(without_zone(ip), card.mac, asker), card.vlan)
                connection.send_frame(question, [card.port.number])
            connection.barrier(partial(self._clock.later, ANSWER_SECONDS, then))

    def _report_proxy(self, host: Host) -> None:
        if self.is_proxy(host):
            self._on_proxy(host)

    def _age(self) -> None:
        since = self._clock.now() - MEMORY_SECONDS
        self._suspects = {host: at for host, at in self._suspects.items() if at > since}
        self._answering_anything = {
            mac: at for mac, at in self._answering_anything.items() if at > since
        }
        self._clock.later(1, partial(self._drop, list(self._checks)))

    def _drop(self, keys: list[tuple[str, int]]) -> None:
        for key in keys:
            self._checks.pop(key, None)
