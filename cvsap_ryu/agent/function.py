"""The interface of an aggregation function."""

import logging
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable
from typing import ClassVar

from cvsap_ryu.agent.protocol import Task
from cvsap_ryu.agent.udp import Batch, Packet

__all__ = ["MAX_PAYLOAD", "Function", "Packet", "WindowedFunction"]

MAX_PAYLOAD = 1472
"""The most that a UDP datagram holds under an MTU of 1,500."""

SendTrain = Callable[[memoryview, int], bool]
"""Sends, at once or not at all, datagrams of one size that lie end to end."""

# A plug-in that calls sys.exit() must not end the other tasks either.
PLUG_IN_FAULTS = (Exception, SystemExit)

log = logging.getLogger(__name__)


class Function(ABC):
    """Merges the streams of one task into one, which it gives to `self.send`.

    Its output is also the input of the agent above, and may be no longer than MAX_PAYLOAD.
    Times are those of `time.monotonic`. The agent logs whatever is added to `self.counters`.
    """

    default_window: ClassVar[float] = 1.0
    packets_per_second: ClassVar[float | None] = None
    """The pace at which the agent lets a burst of output out; None for no pacing."""
    _largest_output: ClassVar[int] = MAX_PAYLOAD

    def __init__(self, task: Task, send: Callable[[bytes], None]) -> None:
        self.task = task
        self.send = send
        self.window = self.default_window if task.window is None else task.window
        self.counters: Counter[str] = Counter()

    @abstractmethod
    def receive(self, packets: Iterable[Packet], now: float) -> None:
        """Take in packets, in the order of their arrival."""

    @abstractmethod
    def deadline(self) -> float | None:
        """When `flush` is next due, or None while nothing is held."""

    @abstractmethod
    def flush(self, now: float) -> None:
        """Send what is due. When the task ends, `now` is infinite."""

    def _receive_batch(self, batch: Batch, now: float, send_train: SendTrain) -> None:
        """The built-in functions read and send in place, with no copy in Python."""
        self.receive(batch.packets(), now)

    def _record_fault(self) -> None:
        """Count the exception being handled. Only the first is logged: they come in floods."""
        self.counters["errors"] += 1
        if self.counters["errors"] == 1:
            log.exception("task %d: function %r raised", self.task.id, self.task.function)


class WindowedFunction(Function):
    """A function that gathers for one window from its first packet, and then sends."""

    # A window leaves all at once, and must not overrun a collector's default socket buffer.
    packets_per_second = 5000.0
    _window_ends: float | None = None

    @abstractmethod
    def add(self, data: bytes, source: int) -> None:
        """Merge one datagram into the window. If this raises, only that datagram is lost."""

    @abstractmethod
    def emit(self) -> None:
        """Send the window and forget it."""

    def receive(self, packets: Iterable[Packet], now: float) -> None:
        for data, source in packets:
            if self._window_ends is None:
                self._open_window(now)
            try:
                self.add(data, source)
            except PLUG_IN_FAULTS:
                self._record_fault()

    def deadline(self) -> float | None:
        return self._window_ends

    def flush(self, now: float) -> None:
        if self._window_ends is not None and self._window_ends <= now:
            self._window_ends = None
            self.emit()

    def _open_window(self, now: float) -> None:
        self._window_ends = now + self.window
