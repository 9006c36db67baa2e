"""Keeping a heuristic to its share of an exact search's time."""

import time


class TimeShare:
    """Time the work in a `with` block. The more it took, the later it is due again."""

    def __init__(self, share: float) -> None:
        self._share = share
        self._started = self._due_at = 0.0

    def is_due(self) -> bool:
        return time.monotonic() >= self._due_at

    def __enter__(self) -> None:
        self._started = time.monotonic()

    def __exit__(self, *exception: object) -> None:
        self._due_at = self._started + (time.monotonic() - self._started) / self._share
