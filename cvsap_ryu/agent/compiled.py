"""The functions of `native/`, typed. They read datagrams where the kernel left them."""

import ctypes
import weakref
from collections import Counter
from collections.abc import Callable
from ctypes import POINTER, c_char_p, c_double, c_uint32, c_void_p
from itertools import pairwise
from pathlib import Path
from typing import Any

from cvsap_ryu.agent.function import MAX_PAYLOAD
from cvsap_ryu.agent.udp import Batch

COUNTERS = (
    *("malformed", "passed_on", "duplicate", "late"),
    *("mismatched", "timed_out", "evicted", "repeated"),
)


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
        self, handle: int | None, send: Callable[[list[bytes]], None], counters: Counter[str]
    ) -> None:
        if not handle:
            raise MemoryError
        weakref.finalize(self, _free, handle)
        self.payload = MAX_PAYLOAD
        self.deadline = float("inf")
        self._handle = handle
        self._send = send
        self._counters = counters

    def receive_batch(self, batch: Batch, now: float) -> list[int]:
        """Returns the places in the batch of the datagrams that it leaves to its caller."""
        return self._run(_receive_batch, now, batch.messages, len(batch))

    def receive(self, data: bytes, source: int, now: float, port: int = 0) -> bool:
        """False if it leaves the datagram to its caller."""
        return not self._run(_receive, now, data, len(data), source, port)

    def flush(self, now: float) -> None:
        self._run(_flush, now)

    def _run(self, step: Any, *arguments: Any) -> list[int]:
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
            output = ctypes.string_at(outcome.bytes, ends[-1])
            self._send([output[start:end] for start, end in pairwise([0, *ends])])
        return declined
