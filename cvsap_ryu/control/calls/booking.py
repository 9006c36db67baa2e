"""An automatic tree whose rate nobody has given books what it carries."""

import math
from dataclasses import dataclass
from functools import partial

from cvsap_ryu.clock import Clock
from cvsap_ryu.control.calls.changes import Changes
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.deciding.journal import log
from cvsap_ryu.control.errors import RefusedError
from cvsap_ryu.control.measuring.stream import Stream
from cvsap_ryu.control.spec import DEFAULT_RATE_MBPS
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.control.state.revisions import books_what_it_carries

HEADROOM = 1.1
SLACK, SECONDS_UNTIL_LOWERED = 0.7, 60.0
"""A booking is lowered once the stream has needed less than this share of it for that long."""
FIRST_PAUSE, LONGEST_PAUSE = 5.0, 60.0
"""After a booking that does not fit."""


@dataclass
class _Booking:
    slack_since: float
    peak_mbps: float = 0.0
    next_attempt: float = -math.inf
    pause: float = FIRST_PAUSE


class Bookings:
    def __init__(self, clock: Clock, inventory: Inventory, changes: Changes) -> None:
        self._clock = clock
        self._inventory = inventory
        self._changes = changes
        self._bookings: dict[str, _Booking] = {}

    def request_changed(self, before: Request, after: Request) -> None:
        if after.is_over:
            self._bookings.pop(after.id, None)

    def measured(self, request: Request, stream: Stream) -> None:
        if not books_what_it_carries(request.record, self._inventory.file):
            return
        now, booked = self._clock.now(), request.spec.rate_mbps
        if (mbps := stream.mbps(now)) is None:
            return
        booking = self._bookings.setdefault(request.id, _Booking(now))
        booking.peak_mbps = max(booking.peak_mbps, mbps)
        wanted = None
        if any(sender.is_above(booked) for sender in stream.senders.values()):
            wanted = _with_headroom(mbps)
        elif now >= booking.slack_since + SECONDS_UNTIL_LOWERED:
            wanted = min(booked, _with_headroom(booking.peak_mbps))
        if wanted or mbps >= SLACK * booked:
            booking.slack_since, booking.peak_mbps = now, 0.0
        if wanted and wanted != booked and now >= booking.next_attempt:
            booking.next_attempt = math.inf
            done = partial(self._done, request.id, booking, wanted)
            self._changes.submit(request.id, {"rate_mbps": wanted}, is_stated=False, done=done)

    def _done(self, id: str, booking: _Booking, mbps: float, error: RefusedError | None) -> None:
        if error is None:
            log(id, "books %g Mbit/s, for what it carries", mbps)
            booking.next_attempt, booking.pause = -math.inf, FIRST_PAUSE
            return
        if booking.pause == FIRST_PAUSE:
            log(id, "cannot book %g Mbit/s: %s", mbps, error)
        booking.next_attempt = self._clock.now() + booking.pause
        booking.pause = min(LONGEST_PAUSE, 2 * booking.pause)


def _with_headroom(mbps: float) -> float:
    return max(DEFAULT_RATE_MBPS, float(f"{HEADROOM * mbps:.2g}"))
