"""Announces new streams a few at a time.

Making a tree takes far longer than reading a packet. If hundreds were made at once, their packets
would pile up unread, and the switch would not be told in time to hold the busy ones back.
"""

from collections.abc import Callable
from itertools import islice

from cvsap_ryu.clock import Clock, Coalesced

AT_ONCE, PAUSE_SECONDS = 2, 0.001


class NewStreams:
    def __init__(self, clock: Clock, announce: Callable[[str, str], None]) -> None:
        self._announce = announce
        self._waiting: dict[tuple[str, str], None] = {}
        self._go_on_soon = Coalesced(clock, PAUSE_SECONDS, self._go_on)

    def add(self, sender: str, group: str) -> None:
        if self._go_on_soon.is_due:
            self._waiting[sender, group] = None
        else:
            self._go_on_soon()
            self._announce(sender, group)

    def _go_on(self) -> None:
        for stream in list(islice(self._waiting, AT_ONCE)):
            del self._waiting[stream]
            self._announce(*stream)
        if self._waiting:
            self._go_on_soon()
