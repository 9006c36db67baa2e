"""Runs the solve that each request's phase asks for, most urgent first, and reports its facts."""

import heapq
import itertools
from collections.abc import Callable, Mapping

from cvsap_ryu.clock import Clock, Coalesced
from cvsap_ryu.control.planning.room import LONGEST_SEARCH_SECONDS
from cvsap_ryu.control.planning.solves import News, Solves
from cvsap_ryu.control.planning.steps import Run
from cvsap_ryu.control.state.request import Request, Solve, Solving
from cvsap_ryu.workers import Priority, Solvers

STARTS_AT_A_TIME = 8
"""Grafts run in the controller itself, so others get their turn in between."""
BACKLOG = 4
_GRACE_SECONDS = 3.0


class Planner:
    def __init__(
        self,
        clock: Clock,
        solvers: Solvers,
        solves: Solves,
        requests: Mapping[str, Request],
        report: Callable[[News], None],
    ) -> None:
        self._clock = clock
        self._solvers = solvers
        self._solves = solves
        self._requests = requests
        self._report = report
        self._runs: dict[str, tuple[Run[News], list[str]]] = {}
        """For each request, its run and all that take part in it."""
        self._queue: list[tuple[Priority, int, int, str, Solve]] = []
        self._order = itertools.count()
        self._start_soon = Coalesced(clock, 0, self._start_some)

    def backlog(self) -> int:
        return len(self._queue) + self._solvers.waiting()

    def is_busy(self) -> bool:
        return self.backlog() >= BACKLOG

    def has_repairs(self) -> bool:
        """Whether some wait for their graft."""
        return bool(self._queue) and self._queue[0][0] is Priority.REPAIR

    def follow(self, request: Request) -> None:
        """Ends the solve that the request was part of, and queues the one that it needs now."""
        self._end(request.id)
        if request.is_over:
            self._solves.forget(request.id)
        # Others of its batch may have been solved with it, or may wait for it.
        siblings = filter(_is_joint, filter(None, map(self._requests.get, request.siblings)))
        for each in (request, *siblings):
            if (solve := each.solve) and each.id not in self._runs:
                rank = _urgency(solve), -each.spec.priority, next(self._order)
                heapq.heappush(self._queue, (*rank, each.id, solve))
                self._start_soon()

    def _end(self, id: str) -> None:
        if id in self._runs:
            run, ids = self._runs[id]
            run.cancel()
            for each in ids:
                del self._runs[each]

    def _start_some(self) -> None:
        for _ in range(STARTS_AT_A_TIME):
            if not self._queue:
                break
            self._start_soon()
            urgency, _, _, id, solve = heapq.heappop(self._queue)
            request = self._requests.get(id)
            if request and request.solve is solve and id not in self._runs:
                self._start(self._group(request), urgency)

    def _group(self, request: Request) -> list[Request]:
        """A batch waits until all that have no tree ask for one. A pair's faults go together."""
        if not _is_joint(request):
            return [request]
        siblings = [self._requests[id] for id in request.siblings if id in self._requests]
        if not request.record.admitted:
            treeless = [each for each in siblings if not (each.trees.newest or each.queued)]
            return [request, *treeless] if all(map(_is_joint, treeless)) else []
        if request.partner and isinstance(request.phase, Solving):
            return [
                request,
                *(s for s in siblings if _is_joint(s) and isinstance(s.phase, Solving)),
            ]
        return [request]

    def _start(self, group: list[Request], urgency: Priority) -> None:
        if not group:
            return
        ids, first = [each.id for each in group], group[0]
        for id in ids:
            self._end(id)

        def done(news: News) -> None:
            self._end(first.id)
            self._report(news)

        if not _is_joint(first):
            steps = self._solves.alone(first, self._report)
        elif urgency is Priority.IMPROVEMENT:
            steps = self._solves.cheaper_pair(group[0])
        else:
            seconds = min(LONGEST_SEARCH_SECONDS, *(each.spec.time_limit for each in group))
            steps = self._solves.jointly(group, seconds)
            self._clock.later(seconds + _GRACE_SECONDS, lambda: run.give_up())
        run = Run(self._solvers, urgency, steps, done)
        self._runs.update(dict.fromkeys(ids, (run, ids)))
        run.advance()


def _is_joint(request: Request) -> bool:
    return request.solve is not None and request.solve.effort == "joint"


def _urgency(solve: Solve) -> Priority:
    if isinstance(solve, Solving):
        return Priority.REPAIR if solve.is_repair else Priority.FIRST_TREE
    return Priority.PLAN if solve.extra else Priority.IMPROVEMENT
