"""The clock on Ryu's green threads."""

import time
from collections.abc import Callable

from ryu.lib import hub

from cvsap_ryu.clock import Action

FIRST_POLL, LONGEST_POLL = 0.001, 0.02


class GreenClock:
    def __init__(self) -> None:
        self._is_running = True

    def stop(self) -> None:
        """No action that was put off runs any more."""
        self._is_running = False

    def now(self) -> float:
        return time.monotonic()

    def later(self, delay: float, action: Action) -> None:
        hub.spawn_after(delay, self._run, action)

    def wait_until(self, condition: Callable[[], bool], timeout: float) -> bool:
        start = self.now()
        while not condition():
            waited = self.now() - start
            if waited >= timeout:
                return False
            hub.sleep(min(LONGEST_POLL, max(FIRST_POLL, waited / 10)))
        return True

    def _run(self, action: Action) -> None:
        if self._is_running:
            action()
