"""A task's output: paced if its function asks for it, and kept while the socket is full."""

import math
import socket
import struct
from collections import Counter, deque
from collections.abc import Sequence
from itertools import groupby, islice

from cvsap_ryu.agent.function import MAX_PAYLOAD

BURST = 32
MAX_BACKLOG = 8192
_RETRY_AFTER = 0.001
_UDP_SEGMENT = 103
_SHORTEST_TRAIN = 4


def _can_segment(sock: socket.socket) -> bool:
    try:
        sock.getsockopt(socket.IPPROTO_UDP, _UDP_SEGMENT)
    except OSError:
        return False
    return True


class Outbox:
    def __init__(
        self,
        sock: socket.socket,
        destination: tuple[str, int],
        packets_per_second: float | None,
        largest: int = MAX_PAYLOAD,
    ) -> None:
        self.counters: Counter[str] = Counter()
        self._socket = sock
        self._largest = largest
        self._destination = destination
        self._interval = 1 / packets_per_second if packets_per_second else 0.0
        self._backlog: deque[bytes] = deque()
        self._resumes = -math.inf
        self._sends_trains = _can_segment(sock)

    def put(self, data: bytes) -> None:
        if len(data) > self._largest:
            self.counters["oversized"] += 1
        elif len(self._backlog) == MAX_BACKLOG and not self._send_burst():
            self.counters["unsent"] += 1
        else:
            self._backlog.append(bytes(data))

    def send_train(self, datagrams: memoryview, size: int) -> bool:
        """Skip the backlog, if there is none and no pace to keep."""
        is_free = not (self._backlog or self._interval)
        return is_free and self._send_train([datagrams], size, len(datagrams) // size)

    def deadline(self) -> float:
        return self._resumes if self._backlog else math.inf

    def flush(self, now: float) -> None:
        while self._backlog and self._resumes <= now:
            count = self._send_burst()
            self._resumes = now + (count * self._interval if count else _RETRY_AFTER)

    def discard(self) -> None:
        self.counters["unsent"] += len(self._backlog)
        self._backlog.clear()

    def _send_burst(self) -> int:
        """Send up to BURST datagrams, and return how many left the backlog."""
        burst = list(islice(self._backlog, BURST))
        done = 0
        for size, alike in groupby(burst, len):
            run = list(alike)
            sent = len(run) if self._send_train(run, size, len(run)) else self._send_singly(run)
            done += sent
            if sent < len(run):
                break
        for _ in range(done):
            self._backlog.popleft()
        return done

    def _send_train(self, burst: Sequence[bytes | memoryview], size: int, count: int) -> bool:
        """Send datagrams of one size in a single call; the kernel cuts them apart again."""
        is_train = 0 < size <= MAX_PAYLOAD and count >= _SHORTEST_TRAIN
        if not (is_train and self._sends_trains):
            return False
        segment = (socket.IPPROTO_UDP, _UDP_SEGMENT, struct.pack("H", size))
        try:
            self._socket.sendmsg(burst, [segment], 0, self._destination)
        except OSError as error:
            # Before Linux 6.11, an interface without checksum offload refuses trains.
            self._sends_trains = isinstance(error, BlockingIOError)
            return False
        self.counters["sent"] += count
        return True

    def _send_singly(self, burst: list[bytes]) -> int:
        for done, data in enumerate(burst):
            try:
                self._socket.sendto(data, self._destination)
                self.counters["sent"] += 1
            except BlockingIOError:
                return done
            except OSError:
                self.counters["unsent"] += 1
        return len(burst)
