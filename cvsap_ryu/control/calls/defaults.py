"""Keeps the fields that requests do not state equal to what the network file gives."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.control.calls.changes import Changes
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.errors import RefusedError
from cvsap_ryu.control.spec import SHAPING_FIELDS
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.control.state.revisions import with_defaults
from cvsap_ryu.network.terms import TERMS

RETRY_SECONDS, LONGEST_PAUSE = 1.0, 16.0
START_SECONDS = 0.5
"""The file may have been edited while no controller ran. A takeover has more urgent work."""


class _Failure(NamedTuple):
    network: object
    at: float
    pause: float


class Defaults:
    """A request whose new defaults do not fit runs on as it is, and is tried again."""

    def __init__(
        self,
        clock: Clock,
        inventory: Inventory,
        requests: Mapping[str, Request],
        changes: Changes,
        changed: Callable[[str], None],
    ) -> None:
        self.refusals: dict[str, str] = {}
        """For a request, why it has not taken on what the network file now gives."""
        self._clock = clock
        self._inventory = inventory
        self._requests = requests
        self._changes = changes
        self._changed = changed
        self._failures: dict[str, _Failure] = {}
        """The longest untried first."""
        self._under_way = 0
        clock.later(START_SECONDS, self.follow_file)
        every(clock, RETRY_SECONDS, self._retry)

    def follow_file(self) -> None:
        # A change that is under way may have read the file as it was.
        is_pending = self._changes.is_pending
        outdated = [r for r in self._requests.values() if is_pending(r.id) or self._is_outdated(r)]
        # Priorities first, so that nobody is displaced for a priority that it is about to lose.
        for request in outdated:
            self._revise(request.id, TERMS - SHAPING_FIELDS, lambda error: None)
        for request in outdated:
            self._attempt(request.id)

    def _is_outdated(self, request: Request) -> bool:
        wanted = with_defaults(request.record, TERMS, self._inventory.file).spec
        return not request.is_over and wanted is not request.spec

    def _attempt(self, id: str) -> None:
        self._under_way += 1
        self._revise(id, TERMS, partial(self._answered, id))

    def _revise(
        self, id: str, names: frozenset[str], done: Callable[[RefusedError | None], None]
    ) -> None:
        inventory = self._inventory
        self._changes.revise(id, lambda record: with_defaults(record, names, inventory.file), done)

    def _answered(self, id: str, error: RefusedError | None) -> None:
        self._under_way -= 1
        last = self._failures.get(id)
        self._forget(id)
        if error:
            pause = min(LONGEST_PAUSE, 2 * last.pause) if last else RETRY_SECONDS
            self._failures[id] = _Failure(self._stamp(), self._clock.now(), pause)
            self.refusals[id] = str(error)
            self._changed(id)
        elif not self._under_way:
            self._retry()

    def _forget(self, id: str) -> None:
        if self.refusals.pop(id, None):
            del self._failures[id]
            self._changed(id)

    def _retry(self) -> None:
        """One at a time, since each may need a search for room."""
        for id, (network, at, pause) in list(self._failures.items()):
            is_due = network != self._stamp() and self._clock.now() > at + pause
            if id not in self._requests or not self._is_outdated(self._requests[id]):
                self._forget(id)
            elif is_due and not self._under_way:
                self._attempt(id)

    def _stamp(self) -> object:
        topology = self._inventory.topology
        return self._inventory.ledger.version, topology.version, len(topology.hosts)
