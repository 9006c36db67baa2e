"""Asks the hosts that trees lead to whether they are still there.

One that leaves a plain bridge takes no port of ours down.
"""

from collections import deque
from collections.abc import Callable, Iterable

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.topology import Topology
from cvsap_ryu.openflow.hosts.locator import Locator

ROUND_SECONDS, HOSTS_PER_SECOND = 10, 10


class Presence:
    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        locator: Locator,
        receivers: Callable[[], Iterable[str]],
    ) -> None:
        self._topology = topology
        self._locator = locator
        self._receivers = receivers
        self._waiting: deque[str] = deque()
        every(clock, ROUND_SECONDS, self._begin_round)
        every(clock, 1, self._ask_some)

    def _begin_round(self) -> None:
        if not self._waiting:
            keys = {key for name in self._receivers() for key in self._topology.names.keys(name)}
            self._waiting.extend(sorted(keys))

    def _ask_some(self) -> None:
        for _ in range(min(HOSTS_PER_SECOND, len(self._waiting))):
            if host := self._topology.hosts.get(self._waiting.popleft()):
                self._locator.check_presence(host)
