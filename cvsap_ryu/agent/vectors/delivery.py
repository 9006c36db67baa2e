"""A reliable sender without its socket and clock: what to send, ask about and repeat.

A chunk first travels as any sender's does, and agents merge it. Only the collector confirms, so
an agent holds nothing that its death could lose. A chunk is repeated only when an answer says
that it is missing, so a broken path carries nothing but polls.
"""

import math
import secrets
from collections import deque
from collections.abc import Callable, Iterable
from itertools import groupby

from cvsap_ryu.agent.vectors import polls, wire
from cvsap_ryu.agent.vectors.polls import ChunkId

MOST_QUEUED = 4096
LEAST_WINDOW, MOST_WINDOW = 16, 1024
POLL_AFTER, LONGEST_REPEAT = 0.02, 0.25
URGENT_AFTER = 0.5
SHORTEST_GAP, LONGEST_GAP = 0.002, 0.1
_POLLS_REMEMBERED = 256
_CONFIRMED = frozenset([polls.HELD, polls.FINISHED])
_GOODBYES = 3
_RUNS_NAMED = 20


class DeliveryError(TimeoutError):
    """The collector has not confirmed `rounds`. Sending one again is safe: it counts once."""

    rounds: tuple[int, ...] = ()


def name_rounds(rounds: Iterable[int]) -> str:
    """Such as "rounds 3, 7 to 9"."""
    ordered = sorted(rounds)
    runs = [[n for _, n in run] for _, run in groupby(enumerate(ordered), lambda p: p[1] - p[0])]
    names = [f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in runs[:_RUNS_NAMED]]
    if rest := sum(map(len, runs[_RUNS_NAMED:])):
        names.append(f"and {rest} more")
    return f"round{'s' * (len(ordered) > 1)} {', '.join(names)}"


class Delivery:
    def __init__(
        self, send: Callable[[bytes], None], terminal_id: int | None, timeout: float
    ) -> None:
        self.is_flushing = False
        """Someone waits for the last confirmation, so polls are not saved up."""
        self._send = send
        self._timeout = timeout
        identity = polls.NO_ID if terminal_id is None else terminal_id
        self._poll = polls.Poll(
            0, 0, MOST_WINDOW, math.ceil(timeout), identity, secrets.randbits(64), 0, ()
        )
        self._queued: deque[tuple[ChunkId, bytes]] = deque()
        # Each packet, when it was first sent, and when last.
        self._under_way: dict[ChunkId, tuple[bytes, float, float]] = {}
        self._asked: dict[int, tuple[list[ChunkId], float]] = {}
        self._unasked: list[ChunkId] = []
        self._serial = 0
        self._window: float = LEAST_WINDOW
        self._granted = LEAST_WINDOW
        self._round_trip = 0.0
        self._gap = SHORTEST_GAP
        self._next_poll = -math.inf
        self._gives_up = math.inf
        self._was_answered = self._is_urgent = self._has_overrun = False
        self._too_late: set[int] = set()
        self._timed_out: set[int] = set()

    @property
    def is_full(self) -> bool:
        return len(self._queued) >= MOST_QUEUED

    @property
    def is_done(self) -> bool:
        return not (self._under_way or self._queued)

    def add(self, chunk: ChunkId, packet: bytes, now: float) -> None:
        if not self._under_way and not self._queued:
            self._gives_up, self._gap, self._is_urgent = now + self._timeout, SHORTEST_GAP, False
            self._next_poll = min(self._next_poll, now + SHORTEST_GAP)
        if self._queued or len(self._under_way) >= min(self._window, self._granted):
            self._queued.append((chunk, packet))
        else:
            self._launch(chunk, packet, now)

    def deadline(self) -> float:
        """When `tick` has work next."""
        if self.is_done:
            return math.inf
        due = self._next_poll
        is_pressing = self.is_flushing or self._queued or len(self._under_way) >= self._granted
        # The first poll goes at once, so that the collector knows whom to wait for.
        if self._serial and not is_pressing:
            due = max(due, next(iter(self._under_way.values()))[1] + POLL_AFTER)
        return min(due, self._gives_up)

    def tick(self, now: float) -> None:
        if self.deadline() > now:
            return
        if self._gives_up <= now:
            self._timed_out.update(number for number, _ in self._under_way)
            self._timed_out.update(number for (number, _), _ in self._queued)
            self._under_way.clear()
            self._queued.clear()
            self._unasked = []
            return
        chunks = list(self._under_way)
        for start in range(0, len(chunks) or 1, polls.MOST_ASKED):
            self._ask(chunks[start : start + polls.MOST_ASKED], now)
        self._next_poll = now + min(self._gap + 2 * self._round_trip, LONGEST_GAP)
        self._gap = min(2 * self._gap, LONGEST_GAP)

    def hear(self, data: bytes, now: float) -> None:
        answer = polls.read_answer(data)
        if answer is None or answer.session != self._poll.session:
            return
        asked, asked_at = self._asked.pop(answer.serial, (None, now))
        if asked is None or len(asked) != len(answer.states):
            return
        self._was_answered, self._granted = True, answer.window
        self._round_trip += (now - asked_at - self._round_trip) / 4
        under_way, before, lost = self._under_way, len(self._under_way), 0
        for chunk, state in zip(asked, answer.states, strict=True):
            if state in _CONFIRMED:
                under_way.pop(chunk, None)
            elif state == polls.TOO_LATE:
                if under_way.pop(chunk, None):
                    self._too_late.add(chunk[0])
            elif chunk in under_way:
                lost += self._repeat_if_due(chunk, state == polls.MISSING, asked_at, now)
        if settled := before - len(under_way):
            self._gives_up = now + self._timeout
        if settled or lost:
            self._gap = SHORTEST_GAP
            self._next_poll = min(self._next_poll, now + SHORTEST_GAP + self._round_trip)
        if polls.FINISHED in answer.states:
            self._is_urgent = False
        self._fit_window(settled, lost)
        while self._queued and len(under_way) < min(self._window, self._granted):
            self._launch(*self._queued.popleft(), now)

    def say_goodbye(self) -> None:
        """So that the collector waits for this sender no longer."""
        for _ in range(_GOODBYES if self._serial else 0):
            self._send(polls.write_poll(self._poll._replace(patience=0)))

    def take_error(self) -> DeliveryError | None:
        """The rounds that have failed since this was last called."""
        if not (self._too_late or self._timed_out):
            return None
        causes = []
        if self._too_late:
            causes.append(f"the collector had closed {name_rounds(self._too_late)} before it came")
        if self._timed_out:
            causes.append(
                f"no confirmation of {name_rounds(self._timed_out)} in {self._timeout:g} s"
            )
            if not self._was_answered:
                causes.append(
                    "no collector has answered: none runs, the request is not active, "
                    "or the collector or an agent on the way is too old for reliable senders"
                )
        error = DeliveryError("; ".join(causes))
        error.rounds = tuple(sorted(self._too_late | self._timed_out))
        self._too_late, self._timed_out = set(), set()
        return error

    def _fit_window(self, settled: int, lost: int) -> None:
        """Heavy loss may be our own doing, at a switch or on a slow link. After it, grow slowly."""
        if lost > max(settled, LEAST_WINDOW / 2):
            self._window, self._has_overrun = max(self._window / 2, LEAST_WINDOW), True
        else:
            growth = settled / 8 if self._has_overrun else settled
            self._window = min(self._window + growth, MOST_WINDOW)

    def _ask(self, chunks: list[ChunkId], now: float) -> None:
        self._unasked = []
        self._serial = self._serial % (2**32 - 1) + 1
        self._asked[self._serial] = chunks, now
        if len(self._asked) > _POLLS_REMEMBERED:
            del self._asked[next(iter(self._asked))]
        self._send(polls.write_poll(self._poll._replace(serial=self._serial, asked=chunks)))

    def _launch(self, chunk: ChunkId, packet: bytes, now: float) -> None:
        self._under_way.setdefault(chunk, (packet, now, now))
        self._send(wire.as_repeat(packet, is_urgent=True) if self._is_urgent else packet)
        self._unasked.append(chunk)
        if len(self._unasked) == polls.MOST_ASKED:
            self._ask(self._unasked, now)

    def _repeat_if_due(self, chunk: ChunkId, is_lost: bool, asked_at: float, now: float) -> bool:
        """Returns whether it was lost and is now repeated. Each wait is twice the one before."""
        packet, first, last = self._under_way[chunk]
        is_overdue = now - first >= URGENT_AFTER
        if not (is_lost or is_overdue) or asked_at - last < min(last - first, LONGEST_REPEAT):
            return False
        # The others may not send until this sender has closed, so the rest must not wait for them.
        self._is_urgent |= is_overdue and self.is_flushing
        self._under_way[chunk] = packet, first, now
        self._send(wire.as_repeat(packet, is_overdue or self._is_urgent))
        return is_lost
