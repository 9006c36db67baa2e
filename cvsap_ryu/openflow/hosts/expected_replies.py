"""Counts the replies to our own ARP and neighbour requests, which no port's rate limit counts."""

from collections import Counter, deque

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.addresses import without_zone
from cvsap_ryu.network.topology import Port

MEMORY_SECONDS = 10


class ExpectedReplies:
    """Each request allows its replies once on every port, since the host may be anywhere."""

    def __init__(self, clock: Clock) -> None:
        self._periods: deque[tuple[Counter[str], Counter[tuple[Port, str]]]] = deque(maxlen=2)
        self._age()
        every(clock, MEMORY_SECONDS, self._age)

    def expect(self, ip: str, answers: int = 1) -> None:
        allowed, _ = self._periods[-1]
        allowed[without_zone(ip)] += answers

    def take(self, port: Port, ip: str) -> bool:
        """Whether a reply from that address was still expected on this port. It is then used up."""
        for allowed, given in self._periods:
            if given[port, ip] < allowed[ip]:
                given[port, ip] += 1
                return True
        return False

    def _age(self) -> None:
        self._periods.append((Counter(), Counter()))
