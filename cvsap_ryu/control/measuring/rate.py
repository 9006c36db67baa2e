"""Megabits a second, from a counter of bytes that lags by a varying time."""

from collections.abc import Sequence
from statistics import linear_regression

READINGS = 8
FEWEST_READINGS = 3

_Reading = tuple[float, int]


class Rate:
    __slots__ = ("_readings",)

    def __init__(self) -> None:
        self._readings: list[_Reading] = []

    def note(self, now: float, octets: int) -> bool:
        """Whether the counter has moved lately."""
        readings = self._readings
        if readings and octets < readings[-1][1]:
            readings.clear()
        readings.append((now, octets))
        del readings[:-READINGS]
        return octets != readings[0][1]

    @property
    def mbps(self) -> float | None:
        return _mbps(self._readings) if len(self._readings) >= FEWEST_READINGS else None

    @property
    def has_just_moved(self) -> bool:
        return len(self._readings) > 1 and self._readings[-1][1] != self._readings[-2][1]

    def is_above(self, mbps: float) -> bool:
        """All through the recent readings, and not only in one burst."""
        readings, half = self._readings, READINGS // 2
        if len(readings) < READINGS:
            return False
        (start, first), (end, last) = readings[0], readings[-1]
        if (last - first) * 8e-6 <= mbps * (end - start):
            return False
        return min(map(_mbps, (readings, readings[:half], readings[half:]))) > mbps


def _mbps(readings: Sequence[_Reading]) -> float:
    start, first = readings[0]
    if readings[-1][1] == first:
        return 0.0
    times, counts = [at - start for at, _ in readings], [n - first for _, n in readings]
    return linear_regression(times, counts).slope * 8e-6
