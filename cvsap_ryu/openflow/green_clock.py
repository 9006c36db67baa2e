"""The clock on Ryu's green threads."""

import logging
import time
from collections.abc import Callable
from typing import Any

from eventlet.hubs import get_hub
from greenlet import getcurrent, greenlet
from ryu.lib import hub

from cvsap_ryu.clock import Action

LOG = logging.getLogger("cvsap")

FIRST_POLL, LONGEST_POLL = 0.001, 0.02
MOST_IDLE_THREADS = 4


class GreenClock:
    """Each action has a green thread to itself. They are reused, since most do very little."""

    def __init__(self) -> None:
        self._is_running = True
        self._idle: list[Any] = []

    def stop(self) -> None:
        """No action that was put off runs any more."""
        self._is_running = False
        while self._idle:
            get_hub().schedule_call_global(0, self._idle.pop().switch, None)

    def now(self) -> float:
        return time.monotonic()

    def later(self, delay: float, action: Action) -> None:
        get_hub().schedule_call_global(delay, self._start, action)

    def wait_until(self, condition: Callable[[], bool], timeout: float) -> bool:
        start = self.now()
        while not condition():
            waited = self.now() - start
            if waited >= timeout:
                return False
            hub.sleep(min(LONGEST_POLL, max(FIRST_POLL, waited / 10)))
        return True

    def _start(self, action: Action) -> None:
        if self._is_running:
            if not self._idle:
                greenlet(self._run_actions).switch()
            self._idle.pop().switch(action)

    def _run_actions(self) -> None:
        while self._is_running and len(self._idle) < MOST_IDLE_THREADS:
            self._idle.append(getcurrent())
            action = get_hub().switch()
            try:
                if action:
                    action()
            except Exception:
                LOG.exception("a timed action went wrong")
            del action  # it may hold on to much
