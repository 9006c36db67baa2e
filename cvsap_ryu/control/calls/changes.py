"""Changes running requests in place, whole or not at all, and each one's changes in turn.

A request keeps its fields while a tree is sought for the new ones, so a refusal leaves no trace.
The new fields then take effect, and are stored, in the same step as their tree.
"""

from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from cvsap_ryu.control.calls.admission import Admission
from cvsap_ryu.control.capacity.demand import demand_of
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.deciding.loop import Loop
from cvsap_ryu.control.errors import (
    BusyError,
    ConflictError,
    RefusedError,
    StorageError,
    UnknownError,
)
from cvsap_ryu.control.planning.refit import on_its_paths, on_other_paths
from cvsap_ryu.control.planning.room import LONGEST_SEARCH_SECONDS, Arrangement, Refusal
from cvsap_ryu.control.planning.schedule import schedule
from cvsap_ryu.control.planning.solves import News, assignments
from cvsap_ryu.control.planning.steps import Run
from cvsap_ryu.control.spec import SHAPING_FIELDS, differences
from cvsap_ryu.control.state.facts import Assigned, Revised
from cvsap_ryu.control.state.record import Record, Revision
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.control.state.revisions import patched
from cvsap_ryu.control.storage.recovery import stored_record
from cvsap_ryu.control.storage.store import Store
from cvsap_ryu.workers import Priority, Solvers

PATIENCE_SECONDS = 20.0
"""For a request to come to rest, and for a worker."""
LONGEST_CALL_SECONDS = 120.0
MOST_ATTEMPTS = 8
MOST_IN_LINE = 64

Done = Callable[[RefusedError | None], None]


@dataclass(eq=False)
class _Change:
    revise: Callable[[Record], Revision]
    done: Done
    deadline: float | None = None
    attempts: int = 0
    search: Run[Arrangement | Refusal] | None = None
    refusal: str | None = None
    assigned: Revision | None = None
    """Its tree is found, and the request is taking it up."""


class Changes:
    def __init__(self, loop: Loop, admission: Admission, store: Store, solvers: Solvers) -> None:
        self._clock, self._inventory = loop.solves.clock, loop.solves.inventory
        self._loop, self._admission, self._store, self._solvers = loop, admission, store, solvers
        self._lines: dict[str, deque[_Change]] = {}
        loop.subscribe(self._request_changed)

    def make(self, id: str, fields: Mapping[str, Any]) -> None:
        """Waits until the change holds, while the rest of the controller goes on."""
        if len(self._lines.get(id, ())) >= MOST_IN_LINE:
            raise BusyError(f"{MOST_IN_LINE} changes of request {id} are waiting already")
        outcome: list[RefusedError | None] = []
        self.submit(id, fields, done=outcome.append)
        if not self._clock.wait_until(lambda: bool(outcome), LONGEST_CALL_SECONDS):
            raise BusyError("the change is still under way, and may or may not hold")
        if outcome[0]:
            raise outcome[0]
        if error := self._store.condition.error:
            raise StorageError(f"{error}; the change is in force, but a restart would undo it")

    def submit(
        self,
        id: str,
        fields: Mapping[str, Any],
        is_stated: bool = True,
        done: Done = lambda error: None,
    ) -> None:
        """The values must be valid. Those that are not stated give way to those that are."""
        self.revise(
            id, lambda record: patched(record, fields, is_stated, self._inventory.file), done
        )

    def revise(self, id: str, revise: Callable[[Record], Revision], done: Done) -> None:
        """`revise` is called when its turn comes, and anew for each attempt."""
        self._lines.setdefault(id, deque()).append(_Change(revise, done))
        self._advance_soon(id)

    def is_pending(self, id: str) -> bool:
        return id in self._lines

    def _request_changed(self, before: Request, after: Request) -> None:
        if line := self._lines.get(after.id):
            if line[0].search and (after.is_over or after.goal != before.goal):
                line[0].search.cancel()
                line[0].search = None
            self._advance_soon(after.id)

    def _advance_soon(self, id: str, delay: float = 0) -> None:
        self._clock.later(delay, partial(self._advance, id))

    def _advance(self, id: str) -> None:
        if not (line := self._lines.get(id)):
            return
        change, error = line[0], None
        if change.deadline is None:
            change.deadline = self._clock.now() + PATIENCE_SECONDS
            self._advance_soon(id, PATIENCE_SECONDS + 0.01)
        try:
            if not self._holds(change, id, self._clock.now() >= change.deadline):
                return
        except RefusedError as refusal:
            error = refusal
        line.popleft()
        if line:
            self._advance_soon(id)
        else:
            del self._lines[id]
        self._admission.settle_name(id)
        change.done(error)

    def _holds(self, change: _Change, id: str, is_late: bool) -> bool:
        """Takes the change one step further. Raises `RefusedError` if it will never hold."""
        request = self._loop.requests.get(id)
        if request is None:
            raise UnknownError(f"id: there is no request {id[:60]!r}")
        if request.is_over:
            raise ConflictError(f"id: request {id} has failed; make a new one")
        if change.search or request.is_changing:
            return False
        if change.assigned:
            if request.spec is change.assigned.spec:
                return True
            change.assigned, change.refusal = None, request.change_refusal
        if change.refusal:
            raise ConflictError(
                f"the change does not fit, and nothing is changed: {change.refusal}"
            )
        revision = change.revise(request.record)
        self._admission.claim_name(revision.spec.name, id)
        if SHAPING_FIELDS.isdisjoint(differences(request.spec, revision.spec)):
            return self._apply(request, revision)
        if is_late or change.attempts >= MOST_ATTEMPTS:
            raise ConflictError(f"id: request {id} does not come to rest; nothing is changed")
        if not request.is_settled or request.trees.newest is not request.trees.live:
            return False
        change.attempts += 1
        return self._attempt(change, request, revision)

    def _attempt(self, change: _Change, request: Request, revision: Revision) -> bool:
        live, spec = request.trees.live, revision.spec
        if live is None:
            return self._apply(request, revision)
        if spec.root not in self._inventory.hosts_for(spec):
            raise ConflictError(f"root: {spec.root} is not found on any port; nothing is changed")
        tree = on_its_paths(Offer(self._inventory, spec, request.id), live.tree, request.spec)
        if tree is live.tree:
            return self._apply(request, revision)
        self._store.commit()  # a store that takes no writes refuses it before anything moves
        if tree:
            blueprint = replace(live.blueprint, tree=tree)
            assigned = Assigned(blueprint, demand_of(tree, spec.bits_per_second), (), None)
            self._assign(change, request.id, revision, [(request.id, assigned)])
            return False
        seconds = min(spec.time_limit, LONGEST_SEARCH_SECONDS)
        steps = on_other_paths(self._loop.solves, request, spec, seconds)
        found = partial(self._found, change, request.id, revision)
        run = change.search = Run(self._solvers, Priority.FIRST_TREE, steps, found)
        self._clock.later(seconds + PATIENCE_SECONDS, run.give_up)
        run.advance()
        return False

    def _found(
        self, change: _Change, id: str, revision: Revision, outcome: Arrangement | Refusal
    ) -> None:
        change.search, request = None, self._loop.requests[id]
        self._advance_soon(id)
        if isinstance(outcome, Refusal):
            change.refusal = outcome.cause
        # Another request may have taken the room meanwhile. Then it is attempted again.
        elif request.is_settled and schedule(outcome.changes, outcome.staying, outcome.victims):
            self._assign(change, id, revision, assignments(outcome, request))

    def _assign(self, change: _Change, id: str, revision: Revision, news: News) -> None:
        change.assigned = revision
        self._loop.post_each(
            (to, fact._replace(revision=revision))
            if to == id and isinstance(fact, Assigned)
            else (to, fact)
            for to, fact in news
        )

    def _apply(self, request: Request, revision: Revision) -> bool:
        """For a change that no switch needs to hear of."""
        if revision != request.record.revision:
            self._store.commit(saved=[stored_record(request).revised(revision)])
            self._loop.post(request.id, Revised(revision))
        return True
