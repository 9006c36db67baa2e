"""The root's end of a vector tree."""

import math
import selectors
import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import AbstractContextManager

from cvsap_ryu.agent.function import Packet
from cvsap_ryu.agent.udp import ANY_ADDRESS, BATCH, BATCHES_IN_BUFFER, BatchReader, listen
from cvsap_ryu.agent.vectors.results import Assembler, Result

_LONGEST_WAIT = 3600.0


class Collector(AbstractContextManager["Collector"]):
    """Receives the results of `sum`, `min`, `max` or `mean` on a UDP port.

    The number of terminals is learnt from the agents' packets. Give `terminals` where a round
    may pass no agent, or it can never be called complete. A round that has gained nothing for
    `timeout` seconds is returned as partial. Iterating yields results for ever.
    """

    def __init__(
        self,
        function: str,
        port: int,
        *,
        terminals: int | None = None,
        timeout: float = 5.0,
        address: str = ANY_ADDRESS,
    ) -> None:
        self._assembler = Assembler(function, terminals, timeout)
        self._socket = listen(address, port)
        self._reader = BatchReader()
        self._unread: deque[Packet] = deque()
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._socket, selectors.EVENT_READ)

    @property
    def port(self) -> int:
        """The port in use, which the system chooses if 0 was given."""
        return int(self._socket.getsockname()[1])

    @property
    def counters(self) -> Counter[str]:
        """Packets `received`, and those dropped, by cause."""
        return self._assembler.counters.copy()

    def receive(self, wait: float | None = None) -> Result | None:
        """The next round to finish, or None if there is none within `wait` seconds."""
        assembler = self._assembler
        gives_up = math.inf if wait is None else time.monotonic() + wait
        while True:
            self._read_queued()
            now = time.monotonic()
            if assembler.finished or assembler.expire_one(now):
                return assembler.finished.popleft()
            if now >= gives_up:
                return None
            self._selector.select(min(assembler.deadline(), gives_up, now + _LONGEST_WAIT) - now)

    def drain(self) -> Iterator[Result]:
        """Every round that has begun to arrive, complete or not, without waiting."""
        assembler = self._assembler
        # The count bounds the loop while terminals go on sending.
        enough = assembler.counters["received"] + BATCHES_IN_BUFFER * BATCH
        while True:
            if assembler.counters["received"] < enough:
                self._read_queued()
            if not (assembler.finished or assembler.expire_one(math.inf)):
                return
            yield assembler.finished.popleft()

    def close(self) -> None:
        self._selector.close()
        self._socket.close()

    def __iter__(self) -> Iterator[Result]:
        while (result := self.receive()) is not None:
            yield result

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read_queued(self) -> None:
        """Read until a round finishes or the socket is empty.

        This comes before any timeout, so a caller that was busy loses no packet that came in time.
        """
        for _ in range(BATCHES_IN_BUFFER):
            now = time.monotonic()
            while self._unread and not self._assembler.finished:
                self._assembler.add(*self._unread.popleft(), now)
            if self._assembler.finished:
                return
            self._unread.extend(self._reader.read(self._socket))
            if not self._unread:
                return
