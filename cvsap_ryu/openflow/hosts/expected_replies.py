"""Counts the answers that our own questions have invited, so that no port pays for them."""

from collections import Counter, deque

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.topology import Port

MEMORY_SECONDS = 10


class ExpectedReplies:
    """Every port may give each answer once: it is not known where the host is."""

    def __init__(self, clock: Clock) -> None:
        self._periods: deque[tuple[Counter[str], Counter[tuple[Port, str]]]] = deque(maxlen=2)
        self._age()
        every(clock, MEMORY_SECONDS, self._age)

    def invite(self, ip: str, answers: int = 1) -> None:
        invited, _ = self._periods[-1]
        invited[ip] += answers

    def redeem(self, port: Port, ip: str) -> bool:
        """Whether an answer in the name of that address was still due."""
        for invited, given in self._periods:
            if given[port, ip] < invited[ip]:
                given[port, ip] += 1
                return True
        return False

    def _age(self) -> None:
        self._periods.append((Counter(), Counter()))
