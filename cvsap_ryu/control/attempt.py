"""One solve for one request, from the fresh instance to a tree that may be staged."""

from collections.abc import Callable
from dataclasses import replace

from cvsap_ryu.control.context import Context
from cvsap_ryu.control.deployment import Deployment
from cvsap_ryu.control.inspection import is_sound
from cvsap_ryu.control.modelling import Model, Modeller
from cvsap_ryu.control.placement import place
from cvsap_ryu.control.request import Obstacles, Request
from cvsap_ryu.control.terms import Terms
from cvsap_ryu.problem import Instance, Result
from cvsap_ryu.workers import Job, Priority


def goal(request: Request) -> frozenset[str]:
    """The terminals that the request's tree should serve."""
    return frozenset(request.terminals) - request.cut_off.keys() - request.obstacles.shed.keys()


class Attempt:
    model: Model

    def __init__(self, context: Context, modeller: Modeller, request: Request) -> None:
        self.request = request
        self.extra: frozenset[str] = frozenset()
        """Shed terminals to include all the same."""
        self.avoids_switches = True
        self._is_partial = False
        self._context = context
        self._modeller = modeller

    def submit(
        self,
        priority: Priority,
        on_done: Callable[["Attempt", Result], None],
        on_tree: Callable[["Attempt", Result], None] | None = None,
    ) -> Job:
        """Without `on_tree` the job is a quick one."""

        def done(result: Result) -> None:
            self._context.statistics.solves[result.status] += 1
            self._context.statistics.solve_seconds += result.seconds
            on_done(self, result)

        job = Job(
            priority,
            self.prepare,
            self.request.spec.time_limit,
            done,
            (lambda result: on_tree(self, result)) if on_tree else None,
            quick=on_tree is None,
        )
        self._context.solvers.submit(job)
        return job

    def prepare(self) -> Instance:
        """Whatever takes a request's root away also cancels its jobs, so the root is known."""
        context, request = self._context, self.request
        terminals = (goal(request) | self.extra) & context.topology.hosts.keys()
        obstacles = request.obstacles
        self._is_partial = self.avoids_switches and bool(obstacles.switches)
        self.model = self._modeller.model(
            Terms(context, request.spec, request.id),
            terminals,
            obstacles if self.avoids_switches else Obstacles(agents=obstacles.agents),
            request.rollout.deployments(),
        )
        request.modelled_at, request.model_is_outdated = context.clock.now(), False
        request.cramped_by = frozenset(self.model.cramped_by) | self.model.short_tables
        return self.model.instance

    def deployment(self, result: Result) -> Deployment | None:
        """The result on real ports, unless the network or the reservations have moved on."""
        if self._is_partial and result.paths:
            # What was proved for part of the network says nothing about the whole.
            result = replace(result, status="feasible", lower_bound=None)
        deployment = place(self.model, result, self.request.cookie)
        is_current = is_sound(self._context, self.request, deployment)
        terms = Terms(self._context, self.request.spec, self.request.id)
        return deployment if is_current and not terms.overbooked(deployment) else None
