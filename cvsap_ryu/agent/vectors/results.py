"""Putting the parts that reach the root together into one result a round."""

import ipaddress
import math
from collections import Counter, OrderedDict, defaultdict, deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cvsap_ryu.agent.vectors import pieces, wire
from cvsap_ryu.agent.vectors.once import Claims, DisjointParts
from cvsap_ryu.errors import InputError

MAX_HELD_BYTES = 256 << 20
MAX_OPEN_ROUNDS = 16_384
# What Python spends on keeping a part, and on each terminal in it.
_PART_OVERHEAD = 800
_TERMINAL_OVERHEAD = 150


@dataclass(frozen=True, eq=False)
class Result:
    """One round. Rely on `values` as the result of all terminals only if it is `complete`."""

    round: int
    values: NDArray[np.float64]
    """NaN where no terminal's value arrived."""
    counts: NDArray[np.int64]
    """How many terminals each value holds."""
    contributors: tuple[str | int, ...]
    """The terminals that are in every value: each one's address, or the id that it sent."""
    expected: int | None
    """How many terminals the request has, if that is known."""
    complete: bool

    @property
    def terminals(self) -> int:
        """How many terminals are in every value."""
        return len(self.contributors)


class _Round:
    def __init__(self, length: int, expected: int) -> None:
        self.length = length
        self.expected = expected
        self.chunks: defaultdict[int, DisjointParts[bytes]] = defaultdict(DisjointParts)
        self.contributions = 0
        self.held_bytes = 0
        self.deadline = math.inf

    def is_complete(self) -> bool:
        """Whether enough terminals are in, and the same ones in every chunk."""
        count = wire.chunk_count(self.length)
        if not self.expected or len(self.chunks) < count:
            return False
        first = self.chunks[0].terminals
        return (
            len(first) >= self.expected
            and self.contributions == count * len(first)
            and all(chunk.terminals == first for chunk in self.chunks.values())
        )

    def result(self, number: int, function: str) -> Result:
        values = np.full(self.length, np.nan)
        counts = np.zeros(self.length, np.int64)
        with np.errstate(all="ignore"):
            for index, chunk in self.chunks.items():
                parts = chunk.in_order()
                table = np.frombuffer(b"".join(parts), wire.VALUE).reshape(len(parts), -1)
                span = slice(index * wire.CHUNK_VALUES, (index + 1) * wire.CHUNK_VALUES)
                values[span] = wire.OPERATIONS[function].merge.reduce(table)
                counts[span] = len(chunk.terminals)
            if function == "mean":
                values /= counts
        everywhere: set[int] = set()
        if len(self.chunks) == wire.chunk_count(self.length):
            everywhere = set.intersection(*(chunk.terminals for chunk in self.chunks.values()))
        contributors = tuple(
            terminal if terminal <= wire.MAX_TERMINAL_ID else str(ipaddress.IPv4Address(terminal))
            for terminal in sorted(everywhere)
        )
        return Result(
            number, values, counts, contributors, self.expected or None, self.is_complete()
        )


class Assembler:
    """The collector without its socket. Each round enters `finished` once."""

    def __init__(self, function: str, terminals: int | None, timeout: float) -> None:
        if function not in wire.OPERATIONS:
            raise InputError(f"function {function!r} is not one of {', '.join(wire.OPERATIONS)}")
        if terminals is not None:
            wire.check_integer("the number of terminals", terminals, 1, wire.MAX_TERMINALS)
        if not 0 < timeout < math.inf:
            raise InputError(f"the timeout must be a positive number of seconds, not {timeout}")
        self.finished: deque[Result] = deque()
        self.counters: Counter[str] = Counter()
        self._function = function
        self._terminals = terminals or 0
        self._timeout = timeout
        self._open: OrderedDict[int, _Round] = OrderedDict()
        self._opened = Claims()
        self._joiner = pieces.Joiner()
        self._held_bytes = 0

    def add(self, data: bytes, source: int, now: float) -> None:
        self.counters["received"] += 1
        try:
            packet = self._joiner.add(data, source) if data.startswith(pieces.MAGIC) else data
            if packet is not None:
                self._add_packet(packet, source, now)
        except wire.PacketError as error:
            self.counters[error.args[0]] += 1

    def deadline(self) -> float:
        return next(iter(self._open.values())).deadline if self._open else math.inf

    def expire_one(self, now: float) -> bool:
        """Finish the round that has waited longest, if its time is up.

        One at a time, since a result can be thousands of times larger than its packets.
        """
        if not self._open or self.deadline() > now:
            return False
        self._finish(next(iter(self._open)))
        return True

    def _add_packet(self, packet: bytes, source: int, now: float) -> None:
        number, length, index, end = wire.read_header(packet)
        origin = wire.Origin(frozenset([source]))
        if len(packet) > end:
            origin = wire.read_trailer(packet[end:], wire.OPERATIONS[self._function])
        if number not in self._open:
            if not self._opened.claim(number, number + 1):
                raise wire.PacketError("late")
            self._open[number] = _Round(length, self._terminals)
        state = self._open[number]
        if length != state.length:
            raise wire.PacketError("mismatched")
        # While terminals join or leave, agents disagree, and the higher number is the safe one.
        state.expected = max(state.expected, origin.total_terminals)

        chunk = state.chunks[index]
        before = len(chunk.terminals)
        if dropped := chunk.add(origin.terminals, packet[wire.HEADER.size : end]):
            self.counters["duplicate"] += dropped
        if gained := len(chunk.terminals) - before:
            cost = end + _PART_OVERHEAD + gained * _TERMINAL_OVERHEAD
            state.contributions += gained
            state.held_bytes += cost
            self._held_bytes += cost
            state.deadline = now + self._timeout
            self._open.move_to_end(number)
        if state.is_complete():
            self._finish(number)
        elif self._held_bytes > MAX_HELD_BYTES or len(self._open) > MAX_OPEN_ROUNDS:
            self.counters["evicted"] += 1
            self.expire_one(math.inf)

    def _finish(self, number: int) -> None:
        state = self._open.pop(number)
        self._held_bytes -= state.held_bytes
        self.finished.append(state.result(number, self._function))
