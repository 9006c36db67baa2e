"""Tells a host's own ARP reply from one that a router gives for it by proxy.

The card that replied is asked for two decoys, addresses near the one that it claims. A proxy
answers for both.
"""

from collections.abc import Callable
from functools import partial

from cvsap_ryu.clock import Action, Clock, every
from cvsap_ryu.network.topology import Host
from cvsap_ryu.openflow.frames import retag
from cvsap_ryu.openflow.questions import PROXY_CHECKER, arp_question, decoys
from cvsap_ryu.openflow.switches import Switches

ANSWER_SECONDS = 0.03
MEMORY_SECONDS = 60
MOST_QUESTIONS = 1 << 14


class ProxyCheck:
    def __init__(self, clock: Clock, switches: Switches, exposed: Callable[[Host], None]) -> None:
        """`exposed` may follow an acquittal, if the proxy is slow."""
        self._clock = clock
        self._switches = switches
        self._exposed = exposed
        self._questions: dict[tuple[str, int], dict[Host, tuple[int, Action]]] = {}
        """By decoy and card: the claims in doubt, each with its step and its acquittal."""
        self._by_proxy: dict[Host, float] = {}
        every(clock, MEMORY_SECONDS, self._age)

    def is_proxy(self, host: Host) -> bool:
        return host in self._by_proxy

    def check(self, host: Host, acquitted: Action, step: int = 0) -> None:
        connection = self._switches.connections.get(host.port.switch)
        if ":" in host.ip or connection is None or len(self._questions) >= MOST_QUESTIONS:
            acquitted()
            return
        key = (decoys(host.ip)[step], host.mac)
        self._questions.setdefault(key, {})[host] = (step, acquitted)
        question = retag(arp_question(*key, PROXY_CHECKER), host.vlan)
        connection.send_frame(question, [host.port.number])

        def conclude() -> None:
            if host in self._questions.get(key, ()) and not self.is_proxy(host):
                acquitted()

        connection.barrier(partial(self._clock.later, ANSWER_SECONDS, conclude))

    def answered(self, decoy: Host) -> None:
        for host, (step, acquitted) in self._questions.pop((decoy.ip, decoy.mac), {}).items():
            if step == 0:
                self.check(host, acquitted, 1)
            else:
                self._by_proxy[host] = self._clock.now()
                self._exposed(host)

    def _age(self) -> None:
        since = self._clock.now() - MEMORY_SECONDS
        self._by_proxy = {host: at for host, at in self._by_proxy.items() if at > since}
        self._clock.later(1, partial(self._drop, list(self._questions)))

    def _drop(self, keys: list[tuple[str, int]]) -> None:
        for key in keys:
            self._questions.pop(key, None)
