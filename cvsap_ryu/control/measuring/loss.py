"""Tells loss on one link from the noise of counters.

The *deficit* is what one switch has sent less what the next has received. Switches bring their
counters up to date at moments of their own, so the deficit jumps about by up to a second's worth
of packets. Only loss makes it keep growing. So loss is confirmed when, over some recent window,
the deficit has grown from each quarter to the next, and in all by more than its scatter explains.
"""

import math
from array import array
from collections.abc import Sequence
from itertools import pairwise
from statistics import linear_regression, median
from typing import NamedTuple

WINDOWS = (8, 12, 16, 24, 32, 48, 80, 128)
"""In readings. Only a reading in which packets moved counts, so a slow stream takes longer."""
KEPT_IN_STEP = 48
"""Only counters that are out of step need the longest windows."""
LEAST_SHARE, LEAST_PACKETS = 0.01, 10
STANDARD_ERRORS = 5
SHORT_WINDOW = 12
# Lags are in readings' worth of packets, which is at least 0.6 s of the stream.
LAG_IN_A_SHORT_WINDOW, LAG_IN_A_LONG_WINDOW, LONGEST_LAG = 0.9, 0.5, 2.0
OUT_OF_STEP, LAG_OUT_OF_STEP = 0.1, 1.4
"""Loss never shrinks the deficit. Where it shrinks in this share of the readings, the switches'
clocks differ, and as they drift they can feign a small loss for many seconds."""
FEWEST_READINGS, SHOWN_READINGS = 6, 16


class _Trend(NamedTuple):
    sent: float
    lost: float
    error: float
    """The standard error of `lost`."""


class Deficit:
    def __init__(self) -> None:
        self._sent, self._missing = array("q"), array("q")
        self._fast = self._slow = self._jitter = 0.0
        self._readings, self._shrinking = 0, 0.0
        self._doubtful: int | None = 0
        """Readings in a row in which nothing arrived. None once the switch has proved that."""
        self.share: float | None = None
        """Of the recent packets, those that were lost. None until enough has been seen."""
        self.is_confirmed = False

    @property
    def packets_a_reading(self) -> float:
        recent = self._sent[-WINDOWS[0] :]
        return (recent[-1] - recent[0]) / (len(recent) - 1) if len(recent) > 1 else 0.0

    def note(self, sent: int, received: int, is_counting: bool) -> float:
        """Takes the two counters, and says how suspect they are: 0 for not at all.

        `is_counting` says that the receiving switch has counted something else meanwhile.
        """
        all_sent, all_missing, missing = self._sent, self._missing, sent - received
        if not all_sent or sent < all_sent[-1] or received < all_sent[-1] - all_missing[-1]:
            self.start_over(sent, received)  # a flow that a switch lost and got back counts from 0
            return 0
        step = missing - all_missing[-1]
        if not step and sent == all_sent[-1]:
            return 0
        if received > all_sent[-1] - all_missing[-1]:
            if self._doubtful and self._doubtful > 1:  # its counters may have stood still
                first = max(1, len(all_sent) - self._doubtful)
                del all_sent[first:], all_missing[first:]
            self._doubtful = 0
        elif self._doubtful is not None:
            self._doubtful = None if is_counting and self._doubtful else self._doubtful + 1
        self._readings += self._readings < WINDOWS[-1]
        has_shrunk = -4 * step > sent - all_sent[-1]
        self._shrinking += (has_shrunk - self._shrinking) / self._readings
        all_sent.append(sent)
        all_missing.append(missing)
        if len(all_sent) > (WINDOWS[-1] if self._shrinking > OUT_OF_STEP else KEPT_IN_STEP):
            del all_sent[0], all_missing[0]
        # Two moving averages spare nearly every healthy link the statistics.
        self._fast += (missing - self._fast) / 4
        self._slow += (missing - self._slow) / 16
        self._jitter += (abs(step) - self._jitter) / 16
        growth = self._fast - self._slow
        suspicion = growth / (self.packets_a_reading + 1) if growth > 1 + self._jitter / 2 else 0
        if len(all_sent) < FEWEST_READINGS or self._doubtful:
            return suspicion
        if self.is_confirmed or suspicion > LEAST_SHARE:
            self._judge()
        else:
            self.share = 0.0
        return suspicion

    def start_over(self, sent: int, received: int) -> None:
        """What came before proves nothing about what follows. A verdict stands, though."""
        self._sent, self._missing = array("q", [sent]), array("q", [sent - received])
        self._fast = self._slow = sent - received
        self._jitter, self._doubtful = 0.0, 0

    def _judge(self) -> None:
        sent, missing = self._sent, self._missing
        for size in (size for size in WINDOWS if size <= len(sent)):
            window = sent[-size:], missing[-size:]
            lag = LAG_IN_A_SHORT_WINDOW if size <= SHORT_WINDOW else LAG_IN_A_LONG_WINDOW
            if self._shrinking > OUT_OF_STEP and not self.is_confirmed:
                lag = LAG_OUT_OF_STEP
            if share := _proven_share(*window, lag):
                self.share, self.is_confirmed = share, True
                return
            if self.is_confirmed and _has_ended(*window, self.share or 0):
                self.share, self.is_confirmed = 0.0, False
                self.start_over(sent[-1], sent[-1] - missing[-1])
                return
        if not self.is_confirmed:
            self.share = _rough_share(sent[-SHOWN_READINGS:], missing[-SHOWN_READINGS:])


def _medians(values: Sequence[int], parts: int) -> list[float]:
    size = len(values)
    return [median(values[n * size // parts : (n + 1) * size // parts]) for n in range(parts)]


def _steps(values: Sequence[int], parts: int) -> list[float]:
    return [after - before for before, after in pairwise(_medians(values, parts))]


def _rough_share(sent: Sequence[int], missing: Sequence[int]) -> float:
    """The lesser of two steps, since one stall or one early reading makes only one."""
    steps = zip(_steps(missing, 3), _steps(sent, 3), strict=True)
    return min(1.0, *(lost / passed if lost > 1 and passed else 0.0 for lost, passed in steps))


def _proven_share(sent: Sequence[int], missing: Sequence[int], lag: float) -> float | None:
    passed, lost = _steps(sent, 4), _steps(missing, 4)
    usual = sum(lost) / (sum(passed) or math.inf)
    least = max(LEAST_SHARE / 2, usual / 4)
    if not all(0 < least * of <= each for each, of in zip(lost, passed, strict=True)):
        return None
    trend, a_reading = _trend(sent, missing), max(passed) / (len(sent) / 4)
    noise = min(lag * a_reading + STANDARD_ERRORS * trend.error, LONGEST_LAG * a_reading)
    is_proven = trend.lost > max(noise, LEAST_PACKETS, LEAST_SHARE * trend.sent)
    if not is_proven or linear_regression(sent, missing).slope < trend.lost / trend.sent / 2:
        return None  # a drift leaves the readings' mean where it was
    return min(1.0, trend.lost / trend.sent)


def _has_ended(sent: Sequence[int], missing: Sequence[int], share: float) -> bool:
    trend = _trend(sent, missing)
    expected = share * trend.sent
    return (
        expected >= LEAST_PACKETS
        and trend.lost + 3 * trend.error < expected / 2
        and trend.lost - trend.error <= LEAST_SHARE / 2 * trend.sent
    )


def _trend(sent: Sequence[int], missing: Sequence[int]) -> _Trend:
    """A least-squares line, without the fifth of the readings that lie farthest from it."""
    points = [(x - sent[0], y - missing[0]) for x, y in zip(sent, missing, strict=True)]
    [run], [rise] = _steps(sent, 2), _steps(missing, 2)
    if not run:
        return _Trend(0, 0, 0)
    level = median(y - rise / run * x for x, y in points)
    points.sort(key=lambda point: abs(point[1] - rise / run * point[0] - level))
    del points[len(points) - len(points) // 5 :]
    count, span = len(points), sent[-1] - sent[0]
    mean_x, mean_y = (sum(values) / count for values in zip(*points, strict=True))
    if not (spread := sum((x - mean_x) ** 2 for x, _ in points)):
        return _Trend(0, 0, 0)
    slope = sum((x - mean_x) * (y - mean_y) for x, y in points) / spread
    scatter = sum((y - mean_y - slope * (x - mean_x)) ** 2 for x, y in points) / (count - 2)
    return _Trend(span, slope * span, math.sqrt(scatter / spread) * span)
