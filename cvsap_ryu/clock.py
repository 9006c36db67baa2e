"""Time as the controller sees it, so that the same code runs under Ryu and in simulation.

The controller is cooperative: code runs alone until it returns or calls `wait_until`.
"""

from collections.abc import Callable
from typing import Protocol

Action = Callable[[], None]


class Clock(Protocol):
    def now(self) -> float:
        """Seconds on a monotonic scale."""

    def later(self, delay: float, action: Action) -> None:
        """Run `action` after `delay` seconds, and never before this call has returned."""

    def wait_until(self, condition: Callable[[], bool], timeout: float) -> bool:
        """Let everything else run until `condition` holds; false if time ran out first."""


def pause(clock: Clock, seconds: float) -> None:
    """Let everything else run for that long."""
    clock.wait_until(lambda: False, seconds)


def every(clock: Clock, interval: float, action: Action) -> None:
    def tick() -> None:
        clock.later(interval, tick)
        action()

    clock.later(interval, tick)


class Coalesced:
    """Runs an action once, `delay` after the first of any number of calls."""

    def __init__(self, clock: Clock, delay: float, action: Action) -> None:
        self._clock = clock
        self._delay = delay
        self._action = action
        self.is_due = False

    def __call__(self) -> None:
        if not self.is_due:
            self.is_due = True
            self._clock.later(self._delay, self._run)

    def _run(self) -> None:
        self.is_due = False
        self._action()
