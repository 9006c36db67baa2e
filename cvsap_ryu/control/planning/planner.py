"""Runs the solve that each request's phase asks for, and reports its answers as facts."""

import heapq
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from cvsap_ryu.clock import Clock, Coalesced
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.capacity.ledger import Resource
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.planning.bottleneck import explain, late_terminals
from cvsap_ryu.control.planning.graft import graft
from cvsap_ryu.control.planning.model import Model
from cvsap_ryu.control.planning.modelling import Modeller
from cvsap_ryu.control.planning.placement import Placer
from cvsap_ryu.control.state.facts import Solved
from cvsap_ryu.control.state.request import Improving, Obstacles, Request, Solve, Solving
from cvsap_ryu.problem import Instance, InvalidTreeError, Result, check_result
from cvsap_ryu.rules.compiler import TreeTooLargeError
from cvsap_ryu.workers import Job, Priority, Solvers

STARTS_AT_A_TIME = 8
"""Grafts run in the controller itself, so others get their turn in between."""
BACKLOG = 4
SECONDS_BETWEEN_MOVES = 1.0
GROWING_SECONDS = 2.0
"""For this long after a link or switch has appeared, more are expected."""

_NO_PATHS = Result("optimal", cost=0, lower_bound=0, delay=0)


@dataclass(eq=False)
class _Attempt:
    id: str
    solve: Solve
    job: Job | None = None
    model: Model | None = None
    is_partial: bool = False
    """Its instance lacks switches that have refused the request's rules."""
    latest: Result | None = None
    """The best tree so far, until it is reported."""


class Planner:
    def __init__(
        self,
        clock: Clock,
        inventory: Inventory,
        solvers: Solvers,
        placer: Placer,
        requests: Mapping[str, Request],
        report: Callable[[str, Solved], None],
    ) -> None:
        self.modeller = Modeller(inventory)
        self.placer = placer
        self.modelled_at: dict[str, float] = {}
        """When each request last looked at the network."""
        self._clock = clock
        self._inventory = inventory
        self._solvers = solvers
        self._requests = requests
        self._report = report
        self._attempts: dict[str, _Attempt] = {}
        self._queue: list[tuple[Priority, int, int, _Attempt]] = []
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
        """Ends the solve that the request had, and queues the one that it has now."""
        if (before := self._attempts.pop(request.id, None)) and before.job:
            self._solvers.cancel(before.job)
        if (solve := request.solve) and solve.effort != "joint":
            attempt = self._attempts[request.id] = _Attempt(request.id, solve)
            heapq.heappush(
                self._queue, (urgency_of(solve), -request.spec.priority, next(self._order), attempt)
            )
            self._start_soon()
        elif request.is_over:
            self.modelled_at.pop(request.id, None)
            self._inventory.ledger.wait(request.id, ())

    def terminals_of(self, request: Request) -> frozenset[str]:
        """Those that its solve is to serve."""
        extra = request.phase.extra if isinstance(request.phase, Improving) else ()
        terminals = request.goal.union(set(extra).intersection(request.obstacles.shed))
        return frozenset(filter(self._inventory.topology.hosts.__contains__, terminals))

    def look(self, request: Request) -> Model:
        """Models the request, which from now on waits for what it finds too little of.

        Whatever takes a request's root away also ends its solve, so the root is known.
        """
        obstacles = request.obstacles
        if isinstance(request.phase, Improving):
            obstacles = Obstacles(agents=obstacles.agents)
        model = self.modeller.model(self._offer(request), self.terminals_of(request), obstacles)
        self.modelled_at[request.id] = self._clock.now()
        self._inventory.ledger.wait(request.id, model.cramped_by)
        return model

    def without_tree(self, solve: Solve, model: Model, result: Result) -> Solved:
        inventory, offer, requests = self._inventory, model.offer, self._requests
        agents = () if offer.is_multicast else offer.listed_sites or ()
        holders = {key: inventory.ledger.holders(key) - {offer.owner} for key in model.cramped_by}
        rivals = {id for ids in holders.values() for id in ids}
        return Solved(
            solve,
            frozenset(map(str, model.instance.terminals)),
            result,
            None,
            explain(model, result),
            is_outdated=model.topology_version != inventory.topology.version,
            may_change=self._clock.now() < inventory.grown_at + GROWING_SECONDS
            or not all(map(inventory.has_agent, agents))
            or any(id not in requests or requests[id].improving for id in rivals),
            is_crowded=any(
                (ids or key in inventory.ledger.promised) and _could_serve(offer, key)
                for key, ids in holders.items()
            ),
            late=late_terminals(result, offer.spec.max_delay_ms),
        )

    def _start_some(self) -> None:
        for _ in range(STARTS_AT_A_TIME):
            if not self._queue:
                return
            self._start_soon()
            urgency, _, _, attempt = heapq.heappop(self._queue)
            if self._is_wanted(attempt) and not self._solve_here(attempt):
                self._submit(attempt, urgency)

    def _is_wanted(self, attempt: _Attempt) -> bool:
        return self._attempts.get(attempt.id) is attempt

    def _solve_here(self, attempt: _Attempt) -> bool:
        """A tree without terminals needs no solver, and nor does a small change."""
        request = self._requests[attempt.id]
        offer, goal, newest = self._offer(request), self.terminals_of(request), request.trees.newest
        if not isinstance(attempt.solve, Solving):
            return False
        if not goal:
            attempt.model = self.modeller.model_of(offer, (), ())
            self._answer(attempt, _NO_PATHS)
            return True
        if not (newest and newest.terminals and offer.is_multicast) or newest.condemned:
            return False
        if request.obstacles.switches or (paths := graft(offer, newest.tree, goal)) is None:
            return False
        model = attempt.model = self.modeller.model_of(offer, goal, paths)
        if (result := model.result_of(paths)) is None:
            return False
        try:
            check_result(model.instance, result)
        except InvalidTreeError:
            return False
        self._answer(attempt, result)
        return True

    def _submit(self, attempt: _Attempt, urgency: Priority) -> None:
        solve, limit = attempt.solve, self._requests[attempt.id].spec.time_limit
        on_tree = None
        if isinstance(solve, Solving) and solve.effort == "exact":
            on_tree = partial(self._answer, attempt)
        elif urgency is Priority.IMPROVEMENT:
            on_tree = partial(self._better_tree, attempt)
        prepare, on_done = partial(self._prepare, attempt), partial(self._answer, attempt)
        attempt.job = Job(urgency, prepare, limit, on_done, on_tree, quick=on_tree is None)
        self._solvers.submit(attempt.job)

    def _prepare(self, attempt: _Attempt) -> Instance:
        request = self._requests[attempt.id]
        attempt.is_partial = isinstance(attempt.solve, Solving) and bool(request.obstacles.switches)
        attempt.model = self.look(request)
        return attempt.model.instance

    def _better_tree(self, attempt: _Attempt, result: Result) -> None:
        """Trees come in bursts, so wait a little and report the last of them."""

        def report() -> None:
            latest, attempt.latest = attempt.latest, None
            if latest and self._is_wanted(attempt):
                self._answer(attempt, latest, is_final=False)

        if attempt.latest is None:
            self._clock.later(SECONDS_BETWEEN_MOVES, report)
        attempt.latest = result

    def _answer(self, attempt: _Attempt, result: Result, is_final: bool = True) -> None:
        request, model = self._requests[attempt.id], attempt.model
        if attempt.is_partial and result.paths:
            # What was proved for part of the network says nothing about the whole.
            result = replace(result, status="feasible", lower_bound=None)
        if model is None:
            solved = Solved(attempt.solve, request.goal, result, None, result.reason or "")
        elif not result.has_tree:
            solved = self.without_tree(attempt.solve, model, result)
        else:
            terminals = frozenset(map(str, model.instance.terminals))
            try:
                placed = self.placer.place(model, result, request.cookie)
                solved = Solved(attempt.solve, terminals, placed.solution, placed)
            except TreeTooLargeError as error:
                solved = Solved(attempt.solve, terminals, result, None, str(error))
        self._report(attempt.id, solved._replace(is_final=is_final))

    def _offer(self, request: Request) -> Offer:
        return Offer(self._inventory, request.spec, request.id)


def _could_serve(offer: Offer, resource: Resource) -> bool:
    """Whether a joint search could get the request anything by emptying it."""
    if resource[0] in ("flows", "groups"):
        return False
    return resource[0] == "site" or (offer.limit(resource) or 0) >= offer.spec.bits_per_second


def urgency_of(solve: Solve) -> Priority:
    if isinstance(solve, Solving):
        return Priority.REPAIR if solve.is_repair else Priority.FIRST_TREE
    return Priority.PLAN if solve.extra else Priority.IMPROVEMENT
