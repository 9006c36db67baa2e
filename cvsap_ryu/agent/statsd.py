"""The `statsd` function. Its lines are read and merged in native/statsd_window.hpp."""

from collections.abc import Callable

from cvsap_ryu.agent.compiled import Compiled, new_statsd
from cvsap_ryu.agent.function import SendTrain, WindowedFunction
from cvsap_ryu.agent.protocol import Task
from cvsap_ryu.agent.udp import HEADERS, LARGEST_DATAGRAM, Batch, Route

MAX_SERIES = 50_000
MAX_SERIES_BYTES = 4 << 20
# A switched network never reports a narrow link further on, so leave room for any tunnel.
CAUTIOUS_PAYLOAD = 1280 - HEADERS


class Statsd(WindowedFunction):
    # A line cannot be split, so one that is too long for the path goes in IP fragments.
    _largest_output = LARGEST_DATAGRAM

    def __init__(self, task: Task, send: Callable[[bytes], None]) -> None:
        super().__init__(task, send)
        self._route = Route(task.root, task.root_port)
        self._lines = Compiled(new_statsd(MAX_SERIES, MAX_SERIES_BYTES), send, self.counters)

    def add(self, data: bytes, source: int) -> None:
        self._lines.receive(data, source, 0)

    def emit(self) -> None:
        self._lines.flush(0)

    def _open_window(self, now: float) -> None:
        super()._open_window(now)
        self._lines.payload = min(self._route.payload(now), CAUTIOUS_PAYLOAD)

    def _receive_batch(self, batch: Batch, now: float, send_train: SendTrain) -> None:
        if self._window_ends is None:
            self._open_window(now)
        self._lines.receive_batch(batch, now, send_train)
