"""Desired state, reconciled: the one way in which our entries reach a switch.

Owners say what each switch should hold. The reconciler sends the difference from what it holds,
so installing, changing, reconnecting and restarting are the same step.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from cvsap_ryu.clock import Action, Clock, Coalesced
from cvsap_ryu.rules.changes import Change, staged_changes
from cvsap_ryu.rules.entries import BASE_COOKIE, Entry, Key

Refusals = list[tuple[Change, str]]
Encoded = dict[int, tuple[Entry, bytes]]
"""Entries with their bytes, by their `id`, which is much quicker to look up than their value."""

# Waking a switch costs more than a rule does. So while several trees are on their way, changes
# are held back until they pause for twice as long as they have so far, and then sent together.
SEVERAL_WAITERS = 3
SHORTEST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS, LONGEST_GATHERING_SECONDS = 0.002, 0.02, 0.2
BASE_FLOW_RETRY_SECONDS = 5.0


class Channel(Protocol):
    def apply(self, stages: list[list[Change]], done: Callable[[Refusals], None]) -> None:
        """Send the stages, and call `done` once the switch has confirmed them."""


@dataclass(eq=False)
class _Waiter:
    switches: set[int]
    action: Action


@dataclass
class _Table:
    desired: dict[Key, Entry] = field(default_factory=dict)
    held_instead: dict[Key, Entry | None] = field(default_factory=dict)
    """For each key where the switch may differ from `desired`, what it holds."""
    encoded: Encoded = field(default_factory=dict)
    channel: Channel | None = None
    expected: bool = False
    """Without a channel: the switch is about to be read, so waiting for it makes sense."""
    paused: bool = False
    """The switch is being audited, and must stay as it is meanwhile."""
    waiters: list[_Waiter] = field(default_factory=list)
    in_flight: list[_Waiter] | None = None
    """Who waits for the batch that the switch has not confirmed yet."""


class Reconciler:
    def __init__(
        self,
        clock: Clock,
        more_is_coming: Callable[[], bool] = lambda: False,
        once_stored: Callable[[Action], None] = lambda action: action(),
    ) -> None:
        """`once_stored` holds changes back, in order, until a successor would know of them."""
        self._once_stored = once_stored
        self._more_is_coming = more_is_coming
        self._listeners: list[Callable[[Entry, str], None]] = []
        self._clock = clock
        self._tables: dict[int, _Table] = defaultdict(_Table)
        self._dirty: set[int] = set()
        self._readers: list[Callable[[int, list[Entry]], None]] = []
        self._watchers: dict[tuple[int, Key], Action] = {}
        self._refused_base_flows: set[Entry] = set()
        self._retry_later = Coalesced(clock, BASE_FLOW_RETRY_SECONDS, self._retry_base_flows)
        self._first_change = self._last_change = self._longest_gap = 0.0
        self.waiting = 0
        """How many calls of `after` the switches have not answered yet."""

    def subscribe(self, listener: Callable[[Entry, str], None]) -> None:
        """It hears of each entry that a switch refuses, and why."""
        self._listeners.append(listener)

    def put(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            self._set(entry.switch, entry.key, entry)

    def drop(self, entries: Iterable[Entry]) -> None:
        """Give entries up, except where another has taken the place of one."""
        for entry in entries:
            if self._tables[entry.switch].desired.get(entry.key) == entry:
                self._set(entry.switch, entry.key, None)

    def wants(self, switch: int, key: Key) -> bool:
        return key in self._tables[switch].desired

    def wanted(self, switch: int, key: Key) -> Entry | None:
        return self._tables[switch].desired.get(key)

    def watch(self, switch: int, key: Key, action: Action) -> None:
        """Run `action` soon after each change of what is wanted under that key."""
        self._watchers[switch, key] = action

    def unwatch(self, switch: int, key: Key) -> None:
        del self._watchers[switch, key]

    def on_read(self, reader: Callable[[int, list[Entry]], None]) -> None:
        """It sees the unwanted entries of a connecting switch, and may `put` what is to stay."""
        self._readers.append(reader)

    def after(self, switches: Iterable[int], action: Action) -> None:
        """Run `action` once each switch has answered all that was put so far, or is gone."""
        tables = {switch: self._tables[switch] for switch in switches}
        waiter = _Waiter({s for s, t in tables.items() if t.channel or t.expected}, action)
        for switch in waiter.switches:
            tables[switch].waiters.append(waiter)
            self._touch(switch)
        if waiter.switches:
            self.waiting += 1
            now = self._clock.now()
            gap, self._last_change = now - self._last_change, now
            self._longest_gap = max(self._longest_gap, gap) if gap < LONGEST_PAUSE_SECONDS else 0.0
        else:
            self._clock.later(0, action)

    def expect(self, switch: int) -> None:
        """Send nothing to a switch until `attach` says what it holds."""
        table = self._tables[switch]
        table.channel, table.expected = None, True

    def start_with(self, switch: int, entries: Mapping[Key, Entry], encoded: Encoded) -> None:
        """A quick `put` and `expect`, for a switch that has not connected yet."""
        self._tables[switch].desired.update(entries)
        self._tables[switch].encoded = encoded
        self.expect(switch)

    def take_encoded(self, switch: int) -> Encoded:
        """What a standby has encoded in advance, for the first reading of the switch."""
        table = self._tables[switch]
        encoded, table.encoded = table.encoded, {}
        return encoded

    def stop_expecting(self, switch: int) -> None:
        if self._tables[switch].expected:
            self.detach(switch)

    def attach(
        self, switch: int, channel: Channel, held: list[Entry], missing: list[Key] | None = None
    ) -> None:
        """The switch has the `held` entries, and every desired one that is not `missing`.

        Without that list, it has no others.
        """
        table = self._tables[switch]
        table.held_instead = dict.fromkeys(table.desired if missing is None else missing)
        table.held_instead.update((entry.key, entry) for entry in held)
        table.channel, table.expected = channel, False
        for reader in self._readers:
            reader(switch, held)
        self._touch(switch)

    def pause(self, switch: int, then: Action) -> None:
        """`then` runs once all that is believed has really been sent."""
        self._tables[switch].paused = True
        self._once_stored(then)

    def believed(self, switch: int) -> Mapping[Key, Entry]:
        """What the switch holds if all that was sent to it is still there. Read it at once."""
        table = self._tables[switch]
        if not table.held_instead:
            return table.desired
        merged = {**table.desired, **table.held_instead}
        return {key: entry for key, entry in merged.items() if entry is not None}

    def resume(self, switch: int, differences: Mapping[Key, Entry | None]) -> None:
        """End a pause. `differences` is what the switch turned out to hold against belief."""
        table = self._tables[switch]
        table.paused = False
        table.held_instead.update(differences)
        if table.held_instead or table.waiters:
            self._touch(switch)

    def detach(self, switch: int) -> None:
        table = self._tables[switch]
        waiters = (table.in_flight or []) + table.waiters
        table.channel, table.expected, table.paused = None, False, False
        table.held_instead, table.waiters, table.in_flight = {}, [], None
        self._release(switch, waiters)

    def _set(self, switch: int, key: Key, entry: Entry | None) -> None:
        table = self._tables[switch]
        before = table.desired.pop(key, None)
        if entry is not None:
            table.desired[key] = entry
        if self._watchers and (watcher := self._watchers.get((switch, key))):
            self._clock.later(0, watcher)
        if table.channel:
            table.held_instead.setdefault(key, before)
            if switch not in self._dirty:
                self._touch(switch)

    def _touch(self, switch: int) -> None:
        if switch in self._dirty:
            return
        if not self._dirty:
            self._first_change = self._clock.now()
            self._clock.later(0, self._flush)
        self._dirty.add(switch)

    def _flush(self) -> None:
        now, wait = self._clock.now(), 0.0
        if self._more_is_coming():
            wait = LONGEST_PAUSE_SECONDS / 4
        elif self.waiting >= SEVERAL_WAITERS:
            pause = min(SHORTEST_PAUSE_SECONDS + 2 * self._longest_gap, LONGEST_PAUSE_SECONDS)
            wait = self._last_change + pause - now
        wait = min(wait, self._first_change + LONGEST_GATHERING_SECONDS - now)
        if wait > SHORTEST_PAUSE_SECONDS / 4:
            self._clock.later(wait, self._flush)
            return
        while self._dirty:
            self._send(self._dirty.pop())

    def _send(self, switch: int) -> None:
        table = self._tables[switch]
        # One batch at a time: a busy switch gets fewer, larger ones.
        if table.channel is None or table.paused or table.in_flight is not None:
            return
        pairs, table.held_instead = table.held_instead, {}
        stages = staged_changes((held, table.desired.get(key)) for key, held in pairs.items())
        waiters, table.waiters = table.waiters, []
        table.in_flight = waiters

        def done(refusals: Refusals) -> None:
            if table.in_flight is not waiters:
                return  # the switch was detached meanwhile
            table.in_flight = None
            if table.held_instead or table.waiters:
                self._touch(switch)
            for change, cause in refusals:
                if change.verb != "remove":
                    self._refused(change.entry, cause)
            self._release(switch, waiters)

        self._once_stored(partial(table.channel.apply, stages, done))

    def _refused(self, entry: Entry, cause: str) -> None:
        # A tree's owner finds another way, but there is none around a base flow.
        if entry.cookie == BASE_COOKIE:
            self._refused_base_flows.add(entry)
            self._retry_later()
        for listener in self._listeners:
            listener(entry, cause)

    def _retry_base_flows(self) -> None:
        while self._refused_base_flows:
            entry = self._refused_base_flows.pop()
            if self._tables[entry.switch].channel:
                self._tables[entry.switch].held_instead[entry.key] = None
                self._touch(entry.switch)

    def _release(self, switch: int, waiters: list[_Waiter]) -> None:
        for waiter in waiters:
            waiter.switches.discard(switch)
            if not waiter.switches:
                self.waiting -= 1
                waiter.action()
