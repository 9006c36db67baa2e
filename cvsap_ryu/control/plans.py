"""Solves a request's body without installing or reserving anything."""

from dataclasses import dataclass, field
from typing import Any

from cvsap_ryu.control.bottleneck import explain
from cvsap_ryu.control.context import Context
from cvsap_ryu.control.deployment import Deployment
from cvsap_ryu.control.errors import BusyError
from cvsap_ryu.control.inspection import cut_off
from cvsap_ryu.control.modelling import Model, Modeller
from cvsap_ryu.control.placement import place
from cvsap_ryu.control.request import TERMINAL_WAIT, Obstacles
from cvsap_ryu.control.spec import Spec
from cvsap_ryu.control.terms import Terms
from cvsap_ryu.problem import Instance, Result
from cvsap_ryu.rules.compiler import TreeTooLargeError
from cvsap_ryu.workers import Job, Priority

MAX_PLANS_AT_ONCE = 64
LONGEST_WAIT_FOR_A_WORKER = 60.0


@dataclass
class Plan:
    result: Result | None = None
    reason: str | None = None
    cut_off: dict[str, str] = field(default_factory=dict)
    deployment: Deployment | None = None
    comparison: list[dict[str, Any]] | None = None


class Plans:
    def __init__(self, context: Context, modeller: Modeller) -> None:
        self._context = context
        self._modeller = modeller
        self._running = 0

    def make(self, spec: Spec, compare: bool) -> Plan:
        """Waits for the answer, while the rest of the controller goes on."""
        if self._running >= MAX_PLANS_AT_ONCE:
            raise BusyError(f"{MAX_PLANS_AT_ONCE} plans are being solved already")
        self._running += 1
        try:
            self._find_hosts([spec.root, *spec.terminals])
            return self._solve(spec, compare)
        finally:
            self._running -= 1

    def _find_hosts(self, ips: list[str]) -> None:
        context = self._context
        deadline = context.clock.now() + TERMINAL_WAIT
        for ip in ips:
            if ip not in context.topology.hosts:
                context.fabric.find_host(ip, lambda _: context.clock.now() < deadline)
        context.clock.wait_until(lambda: context.topology.hosts.keys() >= set(ips), TERMINAL_WAIT)

    def _solve(self, spec: Spec, compare: bool) -> Plan:
        context, plan = self._context, Plan()
        models: list[Model] = []

        def prepare() -> Instance | None:
            plan.cut_off = cut_off(context.topology, spec.root, spec.terminals)
            if spec.root not in context.topology.hosts:
                plan.reason = f"root: {spec.root} is not found on any port"
                plan.result = Result("unknown")
                return None
            terminals = set(spec.terminals) - plan.cut_off.keys()
            models.append(self._modeller.model(Terms(context, spec, None), terminals, Obstacles()))
            return models[-1].instance

        def done(result: Result) -> None:
            plan.result = result
            if not result.has_tree:
                plan.reason = explain(models[-1], result)
                return
            try:
                plan.deployment = place(models[-1], result, cookie=0)
                plan.result = plan.deployment.blueprint.solution
            except TreeTooLargeError as error:
                plan.reason = str(error)

        def compared(comparison: list[dict[str, Any]]) -> None:
            plan.comparison = comparison

        job = Job(Priority.PLAN, prepare, spec.time_limit, done)
        job.on_comparison = compared if compare else None
        context.solvers.submit(job)
        patience = spec.time_limit + LONGEST_WAIT_FOR_A_WORKER
        if not context.clock.wait_until(lambda: plan.result is not None, patience):
            context.solvers.cancel(job)
            raise BusyError(f"no solver came free within {LONGEST_WAIT_FOR_A_WORKER:g} s")
        return plan
