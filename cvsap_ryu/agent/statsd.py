"""Merging StatsD lines, so that a collector ends up as if it had seen them all."""

import re
from collections.abc import Callable
from decimal import Decimal

from cvsap_ryu.agent.function import MAX_PAYLOAD, WindowedFunction
from cvsap_ryu.agent.protocol import Task

MAX_SERIES = 50_000
MAX_SERIES_BYTES = 4 << 20
# Two lines of this length and a long sum still fit one datagram, as a negative gauge needs.
_LONGEST_MERGED = 600

_UNSIGNED = rb"(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][+-]?\d{1,2})?"
_NUMBER = re.compile(rb"[+-]?" + _UNSIGNED)
_LINE = re.compile(rb"([^:|]+):([^|]+)\|(c|g|s|ms|h|d)(?:\|@(" + _UNSIGNED + rb"))?(?:\|#([^|]*))?")

_Gauge = tuple[bool, Decimal]
"""Whether the window set the gauge; then its value, or else the sum of its deltas."""


def _number(value: Decimal, sign: str = "-") -> bytes:
    # Adding zero turns -0 into 0, which a collector would read as a delta.
    return format(value.normalize() + 0, f"{sign}f").encode()


def _gauge_lines(name: bytes, tags: bytes, gauge: _Gauge) -> bytes:
    was_set, value = gauge
    line = b"%s:%s|g%s" % (name, _number(value, "-" if was_set else "+"), tags)
    # A sign marks a delta, so a gauge is set below zero by way of zero.
    return b"%s:0|g%s\n%s" % (name, tags, line) if was_set and value < 0 else line


def _is_text(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


class Statsd(WindowedFunction):
    def __init__(self, task: Task, send: Callable[[bytes], None]) -> None:
        super().__init__(task, send)
        self._sums: dict[tuple[bytes, bytes], Decimal] = {}
        self._gauges: dict[bytes, dict[bytes, _Gauge]] = {}
        self._members: dict[bytes, None] = {}
        self._series = self._series_bytes = 0
        self._datagram = bytearray()

    def add(self, data: bytes, source: int) -> None:
        lines = data.split(b"\n")
        if not _is_text(data):
            # These travel apart, as some collectors drop a whole datagram that is not UTF-8.
            self.counters["malformed"] += 1
            self.send(b"\n".join(line for line in lines if not _is_text(line)))
            lines = list(filter(_is_text, lines))
        for line in lines:
            if (line := line.removesuffix(b"\r")) and not self._merge(line):
                self._pass_on(line)
            if self._series >= MAX_SERIES or self._series_bytes >= MAX_SERIES_BYTES:
                self.counters["evicted"] += self._series
                self.emit()

    def emit(self) -> None:
        for (name, tags), total in self._sums.items():
            self._write(b"%s:%s|c%s" % (name, _number(total), tags))
        for name in list(self._gauges):
            self._write_gauges(name)
        for line in self._members:
            self._write(line)
        self._sums, self._gauges, self._members = {}, {}, {}
        self._series = self._series_bytes = 0
        self._send_datagram()

    def _merge(self, line: bytes) -> bool:
        """Take a line into the window. False if it is not understood."""
        match = _LINE.fullmatch(line) if len(line) <= _LONGEST_MERGED else None
        if match is None:
            return False
        name, value, kind, rate, tags = match.groups()
        tags = b"|#" + b",".join(sorted(tags.split(b","))) if tags else b""
        if kind == b"s":
            member = b"%s:%s|s%s" % (name, value, tags)
            is_new = member not in self._members
            self._members[member] = None
        elif not _NUMBER.fullmatch(value):
            return False
        elif kind == b"c":
            amount = Decimal(value.decode())
            if rate:
                if not 0 < (share := Decimal(rate.decode())) <= 1:
                    return False
                amount /= share
            total = self._sums.get((name, tags))
            is_new = total is None
            self._sums[name, tags] = amount if total is None else total + amount
        elif kind == b"g":
            gauges = self._gauges.setdefault(name, {})
            is_new = tags not in gauges
            if value.startswith((b"+", b"-")):
                was_set, level = gauges.get(tags, (False, Decimal(0)))
                gauges[tags] = was_set, level + Decimal(value.decode())
            else:
                gauges[tags] = True, Decimal(value.decode())
        else:
            # Percentiles need every sample, so timers only share datagrams.
            self._write(line)
            return True
        if is_new:
            self._series += 1
            self._series_bytes += len(line)
        return True

    def _pass_on(self, line: bytes) -> None:
        self.counters["passed_on"] += 1
        # The collector may read it as a gauge, so it must not overtake earlier values.
        self._write_gauges(line.partition(b":")[0])
        self._write(line)

    def _write_gauges(self, name: bytes) -> None:
        for tags, gauge in self._gauges.pop(name, {}).items():
            self._write(_gauge_lines(name, tags, gauge))

    def _write(self, lines: bytes) -> None:
        if len(self._datagram) + 1 + len(lines) > MAX_PAYLOAD:
            self._send_datagram()
        self._datagram += b"\n" + lines if self._datagram else lines

    def _send_datagram(self) -> None:
        if self._datagram:
            self.send(bytes(self._datagram))
            self._datagram.clear()
