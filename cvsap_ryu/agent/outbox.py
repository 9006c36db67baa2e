"""A task's output: paced if its function asks for it, and kept while the socket is full."""

import math
import socket
from collections import Counter, deque

from cvsap_ryu.agent.function import MAX_PAYLOAD

BURST = 32
MAX_BACKLOG = 8192
_RETRY_AFTER = 0.001


class Outbox:
    def __init__(
        self, sock: socket.socket, destination: tuple[str, int], packets_per_second: float | None
    ) -> None:
        self.counters: Counter[str] = Counter()
        self._socket = sock
        self._destination = destination
        self._pause = BURST / packets_per_second if packets_per_second else 0.0
        self._backlog: deque[bytes] = deque()
        self._resumes = -math.inf

    def put(self, data: bytes) -> None:
        if len(data) > MAX_PAYLOAD:
            self.counters["oversized"] += 1
            return
        if len(self._backlog) == MAX_BACKLOG and not self._transmit(1):
            self.counters["unsent"] += 1
            return
        self._backlog.append(bytes(data))

    def deadline(self) -> float:
        return self._resumes if self._backlog else math.inf

    def flush(self, now: float) -> None:
        if not self._backlog or now < self._resumes:
            return
        count = min(len(self._backlog), BURST if self._pause else MAX_BACKLOG)
        pause = self._pause * count / BURST
        self._resumes = now + (pause if self._transmit(count) else _RETRY_AFTER)

    def discard(self) -> None:
        self.counters["unsent"] += len(self._backlog)
        self._backlog.clear()

    def _transmit(self, count: int) -> bool:
        """Send the oldest datagrams. False if the socket had no room for all of them."""
        backlog, send, destination = self._backlog, self._socket.sendto, self._destination
        sent = 0
        try:
            for _ in range(count):
                try:
                    send(backlog[0], destination)
                    sent += 1
                except BlockingIOError:
                    return False
                except OSError:
                    self.counters["unsent"] += 1
                backlog.popleft()
            return True
        finally:
            self.counters["sent"] += sent
