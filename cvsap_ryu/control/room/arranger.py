"""Runs the searches on the solvers, and reports what they arrange as facts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from cvsap_ryu.clock import Clock, Coalesced
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.planning.merit import merit, outranks
from cvsap_ryu.control.planning.planner import Planner, urgency_of
from cvsap_ryu.control.room import courses
from cvsap_ryu.control.room.joint_model import Member
from cvsap_ryu.control.room.search import Arrangement, Search, Steps
from cvsap_ryu.control.state.facts import Assigned, Displaced, Fact, Solved
from cvsap_ryu.control.state.request import Improving, Request, Solve, Solving
from cvsap_ryu.problem import JointResult, Result
from cvsap_ryu.problem.decimals import decimal_sum
from cvsap_ryu.workers import Job, Priority, Solvers

LONGEST_SEARCH_SECONDS = 10.0
_GRACE_SECONDS = 3.0


@dataclass(eq=False)
class Run:
    """One search, from its first step to `done`, which gets None if the workers never came free."""

    clock: Clock
    solvers: Solvers
    urgency: Priority
    steps: Steps[Any]
    done: Callable[[Any], None]
    job: Job | None = None
    is_over: bool = False

    def start(self, seconds: float | None) -> None:
        if seconds is not None:
            self.clock.later(seconds + _GRACE_SECONDS, lambda: self._finish(None))
        self._advance(None)

    def cancel(self) -> None:
        self.is_over = True
        if self.job:
            self.solvers.cancel(self.job)

    def _advance(self, result: Any) -> None:
        if isinstance(result, Result):  # the worker failed
            result = JointResult("unknown", reason=result.reason)
        try:
            prepare, seconds = self.steps.send(result)
        except StopIteration as end:
            self._finish(end.value)
            return
        limit = max(0.1, seconds or 0)
        self.job = Job(self.urgency, prepare, limit, self._advance, quick=seconds is None)
        self.solvers.submit(self.job)

    def _finish(self, outcome: object) -> None:
        if not self.is_over:
            self.cancel()
            self.done(outcome)


@dataclass
class Arranger:
    clock: Clock
    inventory: Inventory
    solvers: Solvers
    planner: Planner
    requests: Mapping[str, Request]
    report: Callable[[list[tuple[str, Fact]]], None]
    _waiting: dict[str, None] = field(default_factory=dict)
    _runs: dict[str, tuple[Run, list[str]]] = field(default_factory=dict)
    _refused_at: dict[str, object] = field(default_factory=dict)
    """What the network was when each request's last search failed."""

    def __post_init__(self) -> None:
        self._start_soon = Coalesced(self.clock, 0, self._start_all)

    def follow(self, request: Request) -> None:
        """Ends the search that the request was part of, and queues the one that it needs now."""
        run, ids = self._runs.get(request.id, (None, []))
        for id in ids:
            del self._runs[id]
            self._waiting[id] = None
        if run:
            run.cancel()
        if request.is_over:
            self._refused_at.pop(request.id, None)
        if request.solve and request.solve.effort == "joint":
            self._waiting[request.id] = None
        if self._waiting:
            self._start_soon()

    def search(self, needy: Callable[[], list[Member]], seconds: float) -> Search:
        deadline, planner = self.clock.now() + seconds, self.planner
        parts = self.inventory, planner.modeller, planner.placer, self.requests
        return Search(*parts, needy, lambda: deadline - self.clock.now())

    def _start_all(self) -> None:
        for id in list(self._waiting):
            request = self.requests.get(id)
            if id in self._runs or not (request and _asks(request)):
                self._waiting.pop(id, None)
            elif group := self._group(request):
                del self._waiting[id]
                self._start(group)

    def _group(self, request: Request) -> list[Request] | None:
        """A batch waits until all that have no tree ask for one. A pair's faults go together."""
        siblings = [self.requests[id] for id in request.siblings if id in self.requests]
        if not request.record.admitted:
            treeless = [each for each in siblings if not (each.trees.newest or each.queued)]
            return [request, *treeless] if all(map(_asks, treeless)) else None
        if request.partner and isinstance(request.phase, Solving):
            return [request, *(s for s in siblings if _asks(s) and isinstance(s.phase, Solving))]
        return [request]

    def _start(self, group: list[Request]) -> None:
        first, ids = group[0], [each.id for each in group]
        solves = {each.id: each.solve for each in group if each.solve}
        for other in group[1:]:
            if other.id in self._runs:
                self.follow(other)
        solve, seconds = solves[first.id], min(each.spec.time_limit for each in group)
        is_improvement = isinstance(solve, Improving) and not solve.extra
        seconds = seconds if is_improvement else min(seconds, LONGEST_SEARCH_SECONDS)
        search = self.search(lambda: [self._member(id) for id in ids], seconds)
        cause = solve.cause if isinstance(solve, Solving) else ""
        version = self.inventory.topology.version

        def done(outcome: Arrangement | courses.Refusal | None) -> None:
            for id in ids:
                self._runs.pop(id, None)
            if is_improvement:
                self._improved(self.requests[first.id], solve, search, outcome)
            elif isinstance(outcome, Arrangement):
                self._assign(outcome, first)
            else:
                self._refuse(solves, outcome or courses.refusal(search, cause), version)

        if isinstance(solve, Improving) and self._refused_at.get(first.id) == self._stamp(first):
            done(None)
            return
        steps: Steps[Any] = courses.place(
            search, cause, isinstance(solve, Solving) and solve.is_repair
        )
        if is_improvement:
            self.planner.look(first)
            steps = courses.improve_pair(search, first)
        run = Run(self.clock, self.solvers, urgency_of(solve), steps, done)
        self._runs.update(dict.fromkeys(ids, (run, ids)))
        run.start(None if is_improvement else seconds)

    def _member(self, id: str) -> Member:
        return Member(self.requests[id], self.planner.terminals_of(self.requests[id]), True)

    def _stamp(self, request: Request) -> object:
        inventory = self.inventory
        versions = inventory.ledger.version, inventory.topology.version, id(inventory.file)
        return versions, self.planner.terminals_of(request)

    def _assign(self, plan: Arrangement, by: Request) -> None:
        news: list[tuple[str, Fact]] = []
        for n, change in enumerate(plan.changes):
            earlier = tuple(each.request.id for each in plan.changes[:n])
            id = change.request.id
            cause = None if id in (by.id, *by.siblings) else by.id
            news.append((id, Assigned(change.blueprint, change.demand, earlier, cause)))
        news += [(id, Displaced(by.id, lost)) for id, lost in plan.displaced().items()]
        self.report(news)

    def _refuse(self, solves: dict[str, Solve], refusal: courses.Refusal, version: int) -> None:
        news: list[tuple[str, Fact]] = []
        for id, solve in solves.items():
            request = self.requests[id]
            self._refused_at[id] = self._stamp(request)
            late = solve.late if isinstance(solve, Solving) else {}
            result = Result("infeasible" if refusal.is_proven else "unknown")
            solved = self.planner.without_tree(solve, self.planner.look(request), result)
            is_outdated = version != self.inventory.topology.version
            news.append(
                (id, solved._replace(cause=refusal.cause, late=late, is_outdated=is_outdated))
            )
        self.report(news)

    def _improved(self, request: Request, solve: Solve, search: Search, plan: object) -> None:
        result = Result("unknown")
        if isinstance(plan, Arrangement):
            new = [merit(each.offer, each.blueprint) for each in plan.changes]
            trees = [self.requests[each.request.id].trees.newest for each in plan.changes]
            old = [
                merit(c.offer, t.blueprint) for c, t in zip(plan.changes, trees, strict=True) if t
            ]
            shares = [courses.needless_shares(search, request, each) for each in (plan, None)]
            totals = [tuple(map(sum, zip(*each, strict=True))) for each in (new, old)]
            if (
                new
                and len(new) == len(old)
                and outranks((shares[0], *totals[0]), (shares[1], *totals[1]))
            ):
                self._assign(plan, request)
                return
            partner = self.requests.get(request.partner or "")
            if partner and partner.trees.newest and plan.result.lower_bound is not None:
                # What is proved for the pair holds for this tree beside the other.
                other = partner.trees.newest.solution.cost or 0
                bound = decimal_sum([plan.result.lower_bound, -other])
                result = Result("unknown", lower_bound=max(0, bound), seconds=plan.result.seconds)
        self.report([(request.id, Solved(solve, self.planner.terminals_of(request), result, None))])


def _asks(request: Request) -> bool:
    return request.solve is not None and request.solve.effort == "joint"
