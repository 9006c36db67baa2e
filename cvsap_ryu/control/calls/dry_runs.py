"""Plans: solving a request's body without installing or reserving anything."""

from dataclasses import dataclass, field
from typing import Any

from cvsap_ryu.control.errors import BusyError
from cvsap_ryu.control.fabric import Fabric
from cvsap_ryu.control.planning.model import Member, Model
from cvsap_ryu.control.planning.room import LONGEST_SEARCH_SECONDS, Refusal
from cvsap_ryu.control.planning.solves import Solves
from cvsap_ryu.control.planning.steps import Run, Step, Steps
from cvsap_ryu.control.rollout.deployment import Blueprint, Deployment, Figures, deploy
from cvsap_ryu.control.spec import Spec
from cvsap_ryu.control.state.record import Record
from cvsap_ryu.control.state.request import TERMINAL_WAIT, Request, Solving
from cvsap_ryu.problem.numbered import Problem
from cvsap_ryu.rules.compiler import TreeTooLargeError
from cvsap_ryu.workers import Priority, Solvers

MAX_PLANS_AT_ONCE = 64
LONGEST_WAIT_FOR_A_WORKER = 60.0


@dataclass
class Plan:
    figures: Figures = Figures("unknown")  # noqa: RUF009
    reason: str | None = None
    cut_off: dict[str, str] = field(default_factory=dict)
    deployment: Deployment | None = None
    comparison: list[dict[str, Any]] | None = None
    moves: dict[str, Blueprint] = field(default_factory=dict)
    """The requests that would make room, each with its next tree."""
    displaces: dict[str, frozenset[str]] = field(default_factory=dict)
    """Those that would be displaced, each with the terminals that it would lose."""


class Plans:
    def __init__(self, fabric: Fabric, solvers: Solvers, solves: Solves) -> None:
        self._clock, self._inventory = solves.clock, solves.inventory
        self._fabric, self._solvers, self._solves = fabric, solvers, solves
        self._running = 0

    def make(self, spec: Spec, compare: bool) -> Plan:
        """Waits for the answer, while the rest of the controller goes on."""
        if self._running >= MAX_PLANS_AT_ONCE:
            raise BusyError(f"{MAX_PLANS_AT_ONCE} plans are being solved already")
        plans = list[Plan]()

        def has_root() -> bool:
            return spec.root in self._inventory.hosts_for(spec)

        run = Run(self._solvers, Priority.PLAN, self._steps(spec, compare), plans.append)
        self._running += 1
        try:
            self._find_hosts(spec)
            if has_root():
                run.advance()
            patience = spec.time_limit + LONGEST_SEARCH_SECONDS + LONGEST_WAIT_FOR_A_WORKER
            if not self._clock.wait_until(lambda: bool(plans) or not has_root(), patience):
                raise BusyError(f"no solver came free within {LONGEST_WAIT_FOR_A_WORKER:g} s")
        finally:
            self._running -= 1
            run.cancel()
        cut_off = self._inventory.cut_off(spec, spec.terminals)
        reason = f"root: {spec.root} is not found on any port"
        return plans[0] if plans else Plan(reason=reason, cut_off=cut_off)

    def _find_hosts(self, spec: Spec) -> None:
        def missing() -> list[str]:
            hosts = self._inventory.hosts_for(spec)
            return [ip for ip in (spec.root, *spec.terminals) if ip not in hosts]

        deadline = self._clock.now() + TERMINAL_WAIT
        for ip in missing():
            self._fabric.find_host(ip, lambda _: self._clock.now() < deadline)
        self._clock.wait_until(lambda: not missing(), TERMINAL_WAIT)

    def _steps(self, spec: Spec, compare: bool) -> Steps[Plan]:
        plan, models, solve = Plan(), list[Model](), Solving(False)
        denied = self._inventory.denied(*spec.stream, spec.terminals)
        if spec.root in denied:
            return Plan(reason=f"root: {denied[spec.root]}")
        request = Request(Record("", 0, spec, tuple(spec.terminals)), solve, self._clock.now())

        def member() -> Member:
            plan.cut_off = self._inventory.cut_off(spec, spec.terminals) | denied
            return Member(request, request.goal.difference(plan.cut_off))

        def prepare() -> Problem:
            models.append(Model(self._inventory, [member()]))
            return models[-1].problem

        def compared(comparison: list[dict[str, Any]]) -> None:
            plan.comparison = comparison

        solution = yield Step(prepare, spec.time_limit, None, compared if compare else None)
        if not models:
            return Plan(reason=solution.reason)
        solved = self._solves.solved(solve, models[-1], solution)
        plan.figures, plan.reason, blueprint = (
            solved.figures,
            solved.cause or None,
            solved.blueprint,
        )
        if solved.is_crowded:
            seconds = min(spec.time_limit, LONGEST_SEARCH_SECONDS)
            search = self._solves.search(lambda: [member()], seconds)
            outcome = yield from search.place(solved.cause, is_repair=False)
            if isinstance(outcome, Refusal):
                plan.reason = outcome.cause
                return plan
            plan.reason, plan.displaces = None, outcome.displaced()
            plan.moves = {each.request.id: each.blueprint for each in outcome.changes}
            blueprint = plan.moves.pop(request.id)
        if blueprint:
            try:
                plan.deployment = deploy(blueprint, spec.bits_per_second)
                plan.figures = blueprint.solution
            except TreeTooLargeError as error:
                plan.reason = str(error)
        return plan
