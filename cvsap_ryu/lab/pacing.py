"""Sending at a steady rate, at once or in the background."""

import itertools
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TypeVar

from cvsap_ryu.errors import InputError

LONGEST_BURST = 20

Paced = TypeVar("Paced", bound="PacedSender")


class PacedSender(ABC):
    """Takes `rate` turns a second. As a context manager it sends for the length of the block."""

    def __init__(self, rate: float) -> None:
        if not rate > 0:
            raise InputError(f"the rate must be above 0, not {rate}")
        self._interval = 1 / rate
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def __enter__(self: Paced) -> Paced:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Send in the background until `stop`."""
        self._stopping.clear()
        self._thread = threading.Thread(target=self._run, args=(itertools.count(),), daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Stop sending, and give what is on its way the time to arrive."""
        self._halt()
        self._settle()

    @abstractmethod
    def _take_turn(self) -> None: ...

    @abstractmethod
    def _settle(self) -> None: ...

    def _send_now(self, turns: int) -> None:
        self._stopping.clear()
        self._run(range(turns))
        self._settle()

    def _halt(self) -> None:
        self._stopping.set()
        if self._thread is not None:
            self._thread.join()

    def _run(self, turns: Iterable[int]) -> None:
        due = time.monotonic()
        for _ in turns:
            if self._stopping.wait(max(due - time.monotonic(), 0)):
                return
            # After a stall, catching up in one burst would overflow the switch's queue.
            due = max(due, time.monotonic() - LONGEST_BURST * self._interval) + self._interval
            self._take_turn()
