"""The root's end of a vector tree."""

import contextlib
import math
import os
import selectors
import time
import weakref
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import AbstractContextManager
from ipaddress import IPv4Address

from cvsap_ryu.agent.udp import ANY_ADDRESS, BATCH, BATCHES_IN_BUFFER, Batch, listen, overruns
from cvsap_ryu.agent.vectors import polls, wire
from cvsap_ryu.agent.vectors.background import Background
from cvsap_ryu.agent.vectors.open_round import Result
from cvsap_ryu.agent.vectors.results import Assembler

_LONGEST_WAIT = 3600.0
# On closing: how long a reliable sender may be silent until it counts as gone, and the whole wait.
_QUIET, _LONGEST_LINGER = 1.0, 3.0


class Collector(AbstractContextManager["Collector"]):
    """Receives the results of `sum`, `min`, `max` or `mean` on a UDP port.

    The number of terminals is learnt from the agents' packets. Give `terminals` where a round
    may pass no agent, or it can never be called complete. A round that has gained nothing for
    `timeout` seconds is returned as partial. Iterating yields results for ever.

    Reliable senders are answered from a thread of its own, also between calls of `receive`.
    After a fork, that goes on in the process that calls `receive` or `drain` next.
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
        self._batch = Batch()
        self._unread: deque[tuple[bytes, int, int]] = deque()
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._socket, selectors.EVENT_READ)
        self._callers = 0
        self._is_closed = False
        self._background = Background(self._serve_unattended)
        self._background.start()
        self._was_forked = False
        _OPEN.add(self)

    @property
    def port(self) -> int:
        """The port in use, which the system chooses if 0 was given."""
        return int(self._socket.getsockname()[1])

    @property
    def counters(self) -> Counter[str]:
        """Packets `received`, and those dropped, by cause."""
        with self._background.lock:
            return self._assembler.counters + Counter(overrun=overruns(self._socket))

    def receive(self, wait: float | None = None) -> Result | None:
        """The next round to finish, or None if there is none within `wait` seconds."""
        self._take_over()
        assembler, lock = self._assembler, self._background.lock
        gives_up = math.inf if wait is None else time.monotonic() + wait
        self._callers += 1
        try:
            while True:
                with lock:
                    self._read_queued()
                    now = time.monotonic()
                    if assembler.finished or assembler.expire_one(now):
                        return assembler.take()
                    due = min(assembler.deadline(), gives_up, now + _LONGEST_WAIT)
                if now >= gives_up:
                    return None
                self._selector.select(due - now)
        finally:
            self._callers -= 1

    def drain(self) -> Iterator[Result]:
        """Every round that has begun to arrive, complete or not, without waiting."""
        self._take_over()
        assembler = self._assembler
        # The count bounds the loop while terminals go on sending.
        enough = assembler.counters["received"] + BATCHES_IN_BUFFER * BATCH
        self._callers += 1
        try:
            while True:
                with self._background.lock:
                    if assembler.counters["received"] < enough:
                        self._read_queued()
                    if not (assembler.finished or assembler.expire_one(math.inf)):
                        return
                    result = assembler.take()
                yield result
        finally:
            self._callers -= 1

    def close(self) -> None:
        """Waits a moment for reliable senders that may still lack their last confirmation."""
        if self._is_closed:
            return
        self._background.stop()
        with self._background.lock, self._socket, self._selector:
            self._is_closed = True
            self._assembler.abandon_open_rounds()
            gives_up = time.monotonic() + _LONGEST_LINGER
            while True:
                self._read_queued(until_backlog=math.inf)
                heard = self._assembler.senders.last_heard()
                if heard is None or (left := min(heard + _QUIET, gives_up) - time.monotonic()) <= 0:
                    break
                self._selector.select(left)

    def __iter__(self) -> Iterator[Result]:
        while (result := self.receive()) is not None:
            yield result

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take_over(self) -> None:
        if self._was_forked and not self._is_closed:
            self._was_forked = False
            self._background.start()

    def _serve_unattended(self) -> None:
        if not (self._callers or self._was_forked):
            self._read_queued(until_backlog=1, batches=4)

    def _read_queued(self, until_backlog: float = 0, batches: int = BATCHES_IN_BUFFER) -> None:
        """Read until results wait to be taken or the socket is empty.

        This comes before any timeout, so a caller that was busy loses no packet that came in time.
        """
        assembler, batch, unread = self._assembler, self._batch, self._unread
        for left in reversed(range(batches + 1)):
            now = time.monotonic()
            while unread and assembler.backlog <= until_backlog:
                data, source, port = unread.popleft()
                if data.startswith(polls.POLL_MAGIC):
                    self._answer(data, source, port, now)
                elif not self._is_closed:
                    assembler.add(data, source, now)
            if not left or assembler.backlog > until_backlog or not batch.read(self._socket):
                return
            unread.extend((*packet, batch.port(at)) for at, packet in enumerate(batch.packets()))

    def _answer(self, data: bytes, source: int, port: int, now: float) -> None:
        try:
            poll = polls.read_poll(data, source, port)
        except wire.PacketError as error:
            self._assembler.counters[error.args[0]] += 1
            return
        self._assembler.counters["polls"] += 1
        answer = polls.write_answer(self._assembler.answer(poll, now))
        if poll.patience:
            with contextlib.suppress(OSError):  # the sender asks again
                self._socket.sendto(answer, (str(IPv4Address(poll.address)), poll.port))


_OPEN: "weakref.WeakSet[Collector]" = weakref.WeakSet()


def _note_fork(is_child: bool) -> None:
    """Both processes hold the socket now, and one's thread would take the other's packets."""
    for collector in _OPEN:
        collector._was_forked = True
        if is_child:
            collector._background = Background(collector._serve_unattended)


os.register_at_fork(before=lambda: _note_fork(False), after_in_child=lambda: _note_fork(True))
