"""One round at the root: its parts while it is open, and the result that they make."""

import ipaddress
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cvsap_ryu.agent.vectors import wire
from cvsap_ryu.agent.vectors.once import DisjointParts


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


class OpenRound:
    def __init__(self, length: int, expected: int) -> None:
        self.length = length
        self.expected = expected
        self.chunks: defaultdict[int, DisjointParts[bytes]] = defaultdict(DisjointParts)
        self.contributions = 0
        self.held_bytes = 0
        self.progressed = self.deadline = math.inf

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

    def everywhere(self) -> set[int]:
        """The terminals that are in every chunk."""
        if len(self.chunks) < wire.chunk_count(self.length):
            return set()
        return set.intersection(*(chunk.terminals for chunk in self.chunks.values()))

    def result(self, number: int, function: str, everywhere: set[int]) -> Result:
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
        contributors = tuple(
            terminal if terminal <= wire.MAX_TERMINAL_ID else str(ipaddress.IPv4Address(terminal))
            for terminal in sorted(everywhere)
        )
        return Result(
            number, values, counts, contributors, self.expected or None, self.is_complete()
        )
