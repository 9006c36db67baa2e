"""Paces the events that hundreds of connections hand to one Ryu app."""

from typing import Any

from ryu.lib import hub

BACKLOG = 128


class Turnstile:
    """Takes the place of Ryu's semaphore.

    Once connections wait at that, it lets them through one at a time, even to an empty queue. Their
    answers then lie unread for so long that the switches seem lost.
    """

    def __init__(self, app: Any) -> None:
        self._events = app.events = hub.Queue()
        app._events_sem = self

    def acquire(self) -> None:
        if self._events.qsize() >= BACKLOG:
            hub.sleep(0)  # the app empties the queue in its turn

    def release(self) -> None:
        """Nobody waits for it."""
