"""The two guards against counting anything twice: by round, and by terminal.

Agents keep the same rules, in native/vector_once.hpp.
"""

from bisect import bisect_right
from typing import Generic, TypeVar

MAX_RANGES = 4096

Part = TypeVar("Part")


class Claims:
    """Ranges of integers, each of which can be claimed once, in bounded memory.

    Adjacent ranges join. Beyond MAX_RANGES the lowest gap is given up as claimed, so something
    very late may be refused, but nothing is ever granted twice.
    """

    def __init__(self) -> None:
        self._bounds: list[int] = []

    def __contains__(self, number: int) -> bool:
        return bisect_right(self._bounds, number) % 2 == 1

    def claim(self, start: int, stop: int) -> bool:
        """Take `range(start, stop)`. False if any of it was taken before."""
        bounds = self._bounds
        if bounds and bounds[-1] == start:
            bounds[-1] = stop
            return True
        at = bisect_right(bounds, start)
        if at % 2 or (at < len(bounds) and bounds[at] < stop):
            return False
        joins_below = at > 0 and bounds[at - 1] == start
        joins_above = at < len(bounds) and bounds[at] == stop
        bounds[at - joins_below : at + joins_above] = (start, stop)[joins_below : 2 - joins_above]
        if len(bounds) > 2 * MAX_RANGES:
            del bounds[1:3]
        return True


class DisjointParts(Generic[Part]):
    """Parts of one chunk, of which no two hold the same terminal."""

    def __init__(self) -> None:
        self.terminals: set[int] = set()
        self._parts: dict[frozenset[int], Part] = {}

    def add(self, terminals: frozenset[int], part: Part) -> int:
        """Offer a part, and return how many were dropped as duplicates.

        A merged value cannot be taken apart, so a part that overlaps others gets in only if it
        holds all their terminals and more. So a terminal that was confirmed is never lost.
        """
        rivals = []
        if not self.terminals.isdisjoint(terminals):
            rivals = [held for held in self._parts if not held.isdisjoint(terminals)]
            if not frozenset().union(*rivals) < terminals:
                return 1
        for rival in rivals:
            del self._parts[rival]
        self._parts[terminals] = part
        self.terminals |= terminals
        return len(rivals)

    def in_order(self) -> list[Part]:
        """The parts by their lowest terminal, so that rounding does not depend on arrival."""
        return [self._parts[terminals] for terminals in sorted(self._parts, key=min)]
