"""Work that a request can do without: a cheaper tree, and taking shed terminals back in.

A tree is replaced only by a strictly better one, so a request cannot flap between two.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from cvsap_ryu.clock import Coalesced
from cvsap_ryu.control.attempt import Attempt, goal
from cvsap_ryu.control.context import Context
from cvsap_ryu.control.deployment import Deployment
from cvsap_ryu.control.inspection import overfull_switch
from cvsap_ryu.control.ledger import Resource
from cvsap_ryu.control.modelling import Modeller
from cvsap_ryu.control.request import Request
from cvsap_ryu.control.terms import Terms
from cvsap_ryu.problem import Result
from cvsap_ryu.rules.compiler import TreeTooLargeError
from cvsap_ryu.workers import Priority

SECONDS_BETWEEN_MOVES = 1.0
FREED_CAPACITY_DELAY = 0.3
FIRST_RETRY, LONGEST_RETRY = 2.0, 60.0
MOST_SINGLE_TRIALS = 64


class Optimiser:
    def __init__(
        self, context: Context, modeller: Modeller, review: Callable[[Request], None]
    ) -> None:
        self._context = context
        self._modeller = modeller
        self._review = review
        self._cramped: dict[Request, None] = {}
        self._freed: dict[Resource, set[str]] = {}
        self._wake_cramped_soon = Coalesced(context.clock, FREED_CAPACITY_DELAY, self._wake_cramped)
        context.ledger.on_release = self._note_freed

    def reconsider(self, request: Request) -> None:
        """The network offers more than when the request was last solved."""
        if request.is_over:
            return
        request.wants_better = request.model_is_outdated = True
        request.obstacles.switches.clear()
        request.obstacles.impasse = None
        self.try_to_take_back(request)
        self._review(request)

    def try_to_take_back(self, request: Request) -> None:
        shed = list(request.obstacles.shed)
        # Start elsewhere each time, so that a few hopeless terminals do not block the rest.
        start = request.retries * MOST_SINGLE_TRIALS % max(1, len(shed))
        singles = [frozenset({ip}) for ip in (shed[start:] + shed[:start])[:MOST_SINGLE_TRIALS]]
        request.trials = [*reversed(singles), frozenset(shed)] if len(shed) > 1 else singles
        self.watch(request)

    def retry_later(self, request: Request) -> None:
        """For obstacles that can go away unannounced, such as a full table."""

        def retry() -> None:
            request.retry_due = False
            request.obstacles.agents.clear()
            self.reconsider(request)
            if request.obstacles and not request.is_over:
                self.retry_later(request)

        if not request.retry_due:
            request.retry_due = True
            delay = min(LONGEST_RETRY, FIRST_RETRY * 2 ** min(request.retries, 10))
            request.retries += 1
            self._context.clock.later(delay, retry)

    def watch(self, request: Request) -> None:
        """What cramps a solve is known only once it starts, so one under way is watched too."""
        if request.cramped_by or request.urgent_job or request.optional_job:
            self._cramped[request] = None
        else:
            self.forget(request)

    def forget(self, request: Request) -> None:
        self._cramped.pop(request, None)

    def resume(self, request: Request) -> None:
        """Start the next optional job of a request whose newest tree is right."""
        if request.optional_job:
            return
        attempt = Attempt(self._context, self._modeller, request)
        attempt.avoids_switches = False
        while request.trials and request.rollout.is_quiet and not request.obstacles.impasse:
            attempt.extra = request.trials.pop() & request.obstacles.shed.keys()
            if attempt.extra:
                request.optional_job = attempt.submit(Priority.PLAN, self._trial_done)
                self.watch(request)
                return
        if request.wants_better and not request.trials and goal(request):
            moves = _Moves(self._context.clock.now())
            request.optional_job = attempt.submit(
                Priority.IMPROVEMENT, self._improvement_done, partial(self._better_tree, moves)
            )
            self.watch(request)
        request.wants_better &= bool(request.trials) and not request.obstacles.impasse

    def give_up(self, request: Request, deployment: Deployment, cause: str) -> None:
        """An optional tree was refused. The terminals that it would have added stay out."""
        request.cancel_jobs()
        request.wants_better = False
        kept = request.rollout.newest.terminals if request.rollout.newest else frozenset()
        request.obstacles.shed.update(dict.fromkeys(deployment.terminals - kept, cause))
        self.retry_later(request)

    def _trial_done(self, attempt: Attempt, result: Result) -> None:
        request = attempt.request
        request.optional_job = None
        if result.has_tree and (deployment := self._installable(attempt, result)):
            for ip in deployment.terminals:
                request.obstacles.shed.pop(ip, None)
            request.log("takes %d terminals back in", len(attempt.extra))
            self._move(request, deployment)
            request.wants_better = result.status != "optimal" or request.model_is_outdated
        self._finish(request)

    def _better_tree(self, moves: "_Moves", attempt: Attempt, result: Result) -> None:
        """Trees come in bursts, so wait a little and move to the last of them."""
        moves.latest = result
        job, clock = attempt.request.optional_job, self._context.clock

        def move() -> None:
            moves.due, moves.last = False, clock.now()
            if attempt.request.optional_job is job and moves.latest:
                self._offer(attempt, moves.latest)

        if not moves.due:
            moves.due = True
            clock.later(max(0.0, moves.last + SECONDS_BETWEEN_MOVES - clock.now()), move)

    def _improvement_done(self, attempt: Attempt, result: Result) -> None:
        attempt.request.optional_job = None
        self._offer(attempt, result)
        self._finish(attempt.request)

    def _finish(self, request: Request) -> None:
        if not request.obstacles and not request.retry_due:
            request.retries = 0
        self.watch(request)
        self._review(request)

    def _offer(self, attempt: Attempt, result: Result) -> None:
        request = attempt.request
        current = request.rollout.newest
        if not current or current.terminals != frozenset(attempt.model.instance.terminals):
            return
        cost = Terms(self._context, request.spec, request.id).cost(current)
        if result.cost is not None:
            is_equal = math.isclose(result.cost, cost, rel_tol=1e-12, abs_tol=1e-12)
            is_cheaper = result.cost < cost and not is_equal
            exposed = len(current.tree.unprotected()) if request.spec.protect else 0
            if is_cheaper or (is_equal and exposed):
                better = self._installable(attempt, result)
                if better and (is_cheaper or len(better.tree.unprotected()) < exposed):
                    request.log("moves from cost %g to %g (%s)", cost, result.cost, result.status)
                    self._context.statistics.improvements += 1
                    self._move(request, better)
                    return
            cost = result.cost if is_equal else cost
        self._restate_bound(request, current, cost, result)

    def _installable(self, attempt: Attempt, result: Result) -> Deployment | None:
        try:
            deployment = attempt.deployment(result)
        except TreeTooLargeError:
            return None
        if deployment is None:
            # The network moved on during the solve, so its answer is worth asking for again.
            attempt.request.wants_better = True
        elif overfull_switch(self._context, deployment):
            self.retry_later(attempt.request)
            return None
        return deployment

    @staticmethod
    def _move(request: Request, deployment: Deployment) -> None:
        deployment.required = False
        request.rollout.stage(deployment)

    @staticmethod
    def _restate_bound(request: Request, current: Deployment, cost: float, result: Result) -> None:
        bound = result.lower_bound
        if bound is not None and bound > cost:
            bound = None  # the tree in force lies outside the instance, so this proves nothing
        status = "optimal" if bound == cost else "feasible"
        before = current.blueprint.solution
        after = replace(before, status=status, cost=cost, lower_bound=bound)
        if after != before:
            current.blueprint.solution = replace(after, seconds=result.seconds)
            request.save()

    def _note_freed(self, owner: str, resources: set[Resource]) -> None:
        if self._cramped:
            for resource in resources:
                self._freed.setdefault(resource, set()).add(owner)
            self._wake_cramped_soon()

    def _wake_cramped(self) -> None:
        freed, self._freed = self._freed, {}
        for request in list(self._cramped):
            if any(freed[key] != {request.id} for key in freed.keys() & request.cramped_by):
                self.reconsider(request)


class _Moves:
    """The pace at which one solve's better trees are installed."""

    def __init__(self, now: float) -> None:
        self.last = now
        self.due = False
        self.latest: Result | None = None
