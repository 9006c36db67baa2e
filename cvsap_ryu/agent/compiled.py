"""The functions of `native/`, typed. They read datagrams where the kernel left them."""

import ctypes
import weakref
from collections import Counter
from collections.abc import Callable
from ctypes import POINTER, c_char_p, c_double, c_uint32, c_void_p
from itertools import groupby
from operator import sub
from pathlib import Path
from typing import Any

from cvsap_ryu.agent.function import MAX_PAYLOAD, SendTrain
from cvsap_ryu.agent.udp import LARGEST_DATAGRAM, Batch

COUNTERS = (
    *("malformed", "passed_on", "duplicate", "late"),
    *("mismatched", "timed_out", "evicted", "repeated"),
)
_MOST_SEGMENTS = 64


class _Outcome(ctypes.Structure):
    _fields_ = (
        ("bytes", c_void_p),
        *((name, POINTER(c_uint32)) for name in ("ends", "declined", "counts")),
        *((name, c_uint32) for name in ("datagram_count", "declined_count", "has_counts")),
        ("deadline", c_double),
    )


_library = ctypes.CDLL(str(Path(__file__).with_name("native") / "libagent.so"))


def _entry(name: str, result: Any, *arguments: Any) -> Any:
    function = getattr(_library, f"cvsap_{name}")
    function.restype, function.argtypes = result, arguments
    return function


# An array type from ctypes for each length of output would be slow to make.
_view = ctypes.PYFUNCTYPE(ctypes.py_object, c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)
_READ_ONLY = 0x100
_STEP = (POINTER(_Outcome), c_void_p, c_uint32, c_double)
_receive_batch = _entry("receive_batch", *_STEP, c_void_p, c_uint32)
_receive = _entry("receive", *_STEP, c_char_p, c_uint32, c_uint32, c_uint32)
_flush = _entry("flush", *_STEP)
_free = _entry("free", None, c_void_p)
new_statsd = _entry("statsd", c_void_p, c_uint32, c_uint32)
new_vectors = _entry("vectors", c_void_p, c_void_p)


class Compiled:
    """Owns what `new_statsd` or `new_vectors` made, and hands its output and counts on."""

    def __init__(
        self, handle: int | None, send: Callable[[bytes], None], counters: Counter[str]
    ) -> None:
        if not handle:
            raise MemoryError
        weakref.finalize(self, _free, handle)
        self.payload = MAX_PAYLOAD
        self.deadline = float("inf")
        self._handle = handle
        self._send = send
        self._counters = counters

    def receive_batch(self, batch: Batch, now: float, send_train: SendTrain) -> list[int]:
        """Returns the places in the batch of the datagrams that it leaves to its caller."""
        return self._run(_receive_batch, now, batch.messages, len(batch), send_train=send_train)

    def receive(self, data: bytes, source: int, now: float, port: int = 0) -> bool:
        """False if it leaves the datagram to its caller."""
        return not self._run(_receive, now, data, len(data), source, port)

    def flush(self, now: float) -> None:
        self._run(_flush, now)

    def _run(self, step: Any, *arguments: Any, send_train: SendTrain | None = None) -> list[int]:
        pointer = step(self._handle, self.payload, *arguments)
        if not pointer:
            raise MemoryError
        outcome = pointer.contents
        self.deadline = outcome.deadline
        if outcome.has_counts:
            for name, count in zip(COUNTERS, outcome.counts[: len(COUNTERS)], strict=True):
                if count:
                    self._counters[name] += count
        declined: list[int] = outcome.declined[: outcome.declined_count]
        if ends := outcome.ends[: outcome.datagram_count]:
            self._send_output(_view(outcome.bytes, ends[-1], _READ_ONLY), ends, send_train)
        return declined

    def _send_output(
        self, output: memoryview, ends: list[int], send_train: SendTrain | None
    ) -> None:
        start = 0
        for size, alike in groupby(map(sub, ends, [0, *ends])):
            stop = start + size * len(list(alike))
            step = size * min(_MOST_SEGMENTS, LARGEST_DATAGRAM // size or 1)
            for first in range(start, stop, step):
                train = output[first : min(first + step, stop)]
                if not (send_train and size <= self.payload and send_train(train, size)):
                    for at in range(0, len(train), size):
                        self._send(bytes(train[at : at + size]))
            start = stop
