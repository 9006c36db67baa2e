"""Queues the requests that facts touch, has each decided, and carries out the difference."""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

from cvsap_ryu.clock import Clock
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.deciding.decide import View, decide
from cvsap_ryu.control.deciding.journal import Journal
from cvsap_ryu.control.fabric import Fabric
from cvsap_ryu.control.planning.placement import Placer
from cvsap_ryu.control.planning.planner import Planner
from cvsap_ryu.control.planning.solves import Solves
from cvsap_ryu.control.rollout.agents import Agents
from cvsap_ryu.control.rollout.installer import Installer
from cvsap_ryu.control.rollout.trees import Trees
from cvsap_ryu.control.state.facts import Fact, Freed
from cvsap_ryu.control.state.record import Record
from cvsap_ryu.control.state.request import Request, Restoring
from cvsap_ryu.control.storage.recovery import stored_record
from cvsap_ryu.control.storage.store import Store
from cvsap_ryu.rules.reconciler import Reconciler
from cvsap_ryu.workers import Solvers

Listener = Callable[[Request, Request], None]


class Loop:
    def __init__(
        self,
        clock: Clock,
        inventory: Inventory,
        store: Store,
        fabric: Fabric,
        reconciler: Reconciler,
        agents: Agents,
        solvers: Solvers,
    ) -> None:
        self.requests: dict[str, Request] = {}
        """Oldest first."""
        self.leaving: dict[str, Request] = {}
        """Deleted, with rules still on the switches."""
        self.incomplete: set[str] = set()
        """The requests that a new host or link may help."""
        self.journal = Journal()
        placer = Placer(inventory, agents.free_port)
        self.solves = Solves(clock, inventory, placer, self.requests)
        self.planner = planner = Planner(clock, solvers, self.solves, self.requests, self.post_each)
        self._installer = Installer(
            clock,
            reconciler,
            agents,
            planner.is_busy,
            planner.has_repairs,
            self._trees,
            self.post_each,
        )
        self._clock = clock
        self._inventory = inventory
        self._store = store
        self._fabric = fabric
        self._listeners: list[Listener] = []
        self._queue: list[tuple[int, int, str]] = []
        self._news: dict[str, list[Fact]] = {}
        self._unsaved: set[str] = set()
        self._is_gathering = False

    def subscribe(self, listener: Listener) -> None:
        """It hears of every change of a request, with the request before and after."""
        self._listeners.append(listener)

    def add(self, requests: list[Request]) -> None:
        """They are in the store already, and their trees in the ledger and the reconciler."""
        with self.gathering():
            for request in requests:
                self._carry_out(request, request)
                if not request.trees.is_quiet:
                    self._installer.resume(request.id, request.trees, _drains(request))
                self.post(request.id)

    def post(self, id: str, fact: Fact | None = None) -> None:
        self.post_each([(id, fact)])

    def post_all(self, ids: Iterable[str], fact: Fact | None = None) -> None:
        self.post_each((id, fact) for id in ids)

    def post_each(self, news: Iterable[tuple[str, Fact | None]]) -> None:
        """Without a fact, a request only looks at the network again."""
        with self.gathering():
            for id, fact in news:
                if request := self.find(id):
                    if id not in self._news:
                        self._news[id] = []
                        rank = -request.spec.priority, request.record.serial
                        heapq.heappush(self._queue, (*rank, id))
                    self._news[id] += [] if fact is None else [fact]

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Nothing is decided until the outermost such block ends. Then the queue is worked off."""
        if self._is_gathering:
            yield
            return
        self._is_gathering = True
        try:
            yield
            while self._queue:
                self._decide(heapq.heappop(self._queue)[-1])
        finally:
            self._is_gathering = False
            if self._queue:  # one request's error must not hold up the others
                self._clock.later(0, partial(self.post_all, ()))
            self._save()

    def find(self, id: str) -> Request | None:
        return self.requests.get(id) or self.leaving.get(id)

    def _decide(self, id: str) -> None:
        before, news = self.find(id), self._news.pop(id)
        if before is None:
            return
        is_new = not (before.record.admitted or before.trees.newest or before.is_over)
        offer = Offer(self._inventory, before.spec, id)
        is_searching = is_new and not self._search(before)
        after = decide(before, news, View(self._clock.now(), offer, is_searching, self.requests))
        self.journal.note(before, news, after)
        if after is not before:
            self._carry_out(before, after)
        has_root = after.spec.root in self._inventory.hosts_for(after.spec)
        lacks_hosts = bool(after.cut_off or after.astray) or not has_root
        if isinstance(after.phase, Restoring):  # its tree says where those that it serves are
            lacks_hosts = not after.trees.newest or after.trees.newest.terminals != after.goal
        if lacks_hosts and not after.is_over:
            self.incomplete.add(id)
            self._search(after)
        else:
            self.incomplete.discard(id)

    def _search(self, request: Request) -> bool:
        """Looks for the missing hosts. True once every port has been asked for each."""
        hosts = self._inventory.hosts_for(request.spec)
        missing = [ip for ip in (request.spec.root, *request.terminals) if ip not in hosts]
        is_wanted = _Wanted(self.requests, request.id)
        return all([self._fabric.find_host(ip, is_wanted) for ip in missing])  # noqa: C419

    def _carry_out(self, before: Request, after: Request) -> None:
        id = after.id
        if after.is_deleted:
            self.requests.pop(id, None)
            self.leaving[id] = after
        else:
            self.requests[id] = after
        has_moved = after.trees is not before.trees
        if _must_save(before.record, after.record) or (
            has_moved and _stored_trees(after) != _stored_trees(before)
        ):
            self._unsaved.add(id)
        if has_moved and _places(after) != _places(before):
            self._installer.follow(id, before.trees, after.trees, _drains(after))
        may_hold_otherwise = has_moved or after.is_over or after.queued or before.queued
        # A new priority is booked too, so that searches for room that failed are made again.
        is_revised = after.record.spec is not before.record.spec
        if is_revised or (may_hold_otherwise and _holdings(after) != _holdings(before)):
            traffic = {} if after.is_deleted else after.trees.traffic_demand()
            held = {**traffic, **after.trees.rule_demand()}
            next_tree = after.queued.demand if after.queued else {}
            if woken := self._inventory.ledger.book(id, held, next_tree):
                self.post_all(woken, Freed())
        if after.solve is not before.solve or after.is_over:
            self.planner.follow(after)
        if after.record.batch and _standing(after) != _standing(before):
            self.post_all(after.siblings)
        if after.due < math.inf and after.due != before.due:
            self._wake(id, after.due)
        if after.is_deleted and after.trees.is_quiet:
            del self.leaving[id]
        for listener in self._listeners:
            listener(before, after)

    def _wake(self, id: str, due: float) -> None:
        request, left = self.find(id), due - self._clock.now()
        if request and request.due == due:
            if left > 0:
                self._clock.later(left + 1e-6, partial(self._wake, id, due))
            else:
                self.post(id)

    def _save(self) -> None:
        """In one transaction, and before any message that follows from the changes is sent."""
        changed = [self.requests[id] for id in self._unsaved if id in self.requests]
        self._unsaved.clear()
        if changed:
            self._store.save(list(map(stored_record, changed)))

    def _trees(self, id: str) -> Trees:
        return (self.requests.get(id) or self.leaving[id]).trees


@dataclass(frozen=True)
class _Wanted:
    """Whether a request still looks for a host. Equal for one request, so that searches merge."""

    requests: dict[str, Request] = field(compare=False)
    id: str

    def __call__(self, ip: str) -> bool:
        request = self.requests.get(self.id)
        if request is None or request.is_over:
            return False
        return ip == request.spec.root or ip in request.cut_off or ip in request.terminals


def _must_save(before: Record, after: Record) -> bool:
    """A count of repairs can wait for the repaired tree."""
    return after is not before and vars(after) != vars(before) | {"repairs": after.repairs}


def _drains(request: Request) -> bool:
    """Aggregated data is worth the wait; a stream that was deleted is not."""
    return not request.is_over or request.spec.mode == "aggregation"


def _stored_trees(request: Request) -> list[tuple[int, int]]:
    trees = request.trees
    return [(id(d.tree), id(d.solution)) for d in trees.installed() if d is not trees.staged]


def _places(request: Request) -> list[object]:
    trees = request.trees
    places = (trees.staged, trees.entering, trees.live, *trees.retiring, None, *trees.removing)
    return [each and id(each.tree) for each in places]


def _holdings(request: Request) -> tuple[object, ...]:
    trees, promise = request.trees, request.queued and id(request.queued.demand)
    installed = {id(each.demand) for each in trees.installed()}
    return installed, len(trees.removing), promise, request.is_deleted


def _standing(request: Request) -> tuple[bool, ...]:
    """What the rest of its batch depends on."""
    return request.is_over, request.record.admitted, bool(request.trees.live), bool(request.queued)
