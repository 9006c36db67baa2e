"""Solves a request's body without installing or reserving anything."""

from dataclasses import dataclass, field
from typing import Any

from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.errors import BusyError
from cvsap_ryu.control.fabric import Fabric
from cvsap_ryu.control.planning.bottleneck import explain
from cvsap_ryu.control.planning.model import Model
from cvsap_ryu.control.rollout.deployment import Deployment, deploy
from cvsap_ryu.control.room import courses
from cvsap_ryu.control.room.arranger import LONGEST_SEARCH_SECONDS, Arranger, Run
from cvsap_ryu.control.room.joint_model import Member
from cvsap_ryu.control.room.search import Arrangement
from cvsap_ryu.control.spec import Spec
from cvsap_ryu.control.state.record import Record
from cvsap_ryu.control.state.request import TERMINAL_WAIT, Obstacles, Request, Solving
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
    moves: dict[str, Result] = field(default_factory=dict)
    """The requests that would make room, each with its next tree."""
    displaces: dict[str, frozenset[str]] = field(default_factory=dict)
    """Those that would be displaced, each with the terminals that it would lose."""


class Plans:
    def __init__(self, fabric: Fabric, arranger: Arranger) -> None:
        self._clock = arranger.clock
        self._inventory = arranger.inventory
        self._solvers = arranger.solvers
        self._planner = arranger.planner
        self._arranger = arranger
        self._fabric = fabric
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
        hosts = self._inventory.topology.hosts
        deadline = self._clock.now() + TERMINAL_WAIT
        for ip in ips:
            if ip not in hosts:
                self._fabric.find_host(ip, lambda _: self._clock.now() < deadline)
        self._clock.wait_until(lambda: hosts.keys() >= set(ips), TERMINAL_WAIT)

    def _solve(self, spec: Spec, compare: bool) -> Plan:
        inventory, plan = self._inventory, Plan()
        models: list[Model] = []

        def prepare() -> Instance | None:
            plan.cut_off = inventory.cut_off(spec.root, spec.terminals)
            if spec.root not in inventory.topology.hosts:
                plan.reason = f"root: {spec.root} is not found on any port"
                plan.result = Result("unknown")
                return None
            terminals = set(spec.terminals) - plan.cut_off.keys()
            offer = Offer(inventory, spec, None)
            models.append(self._planner.modeller.model(offer, terminals, Obstacles()))
            return models[-1].instance

        def done(result: Result) -> None:
            plan.result = result
            if not result.has_tree:
                plan.reason = explain(models[-1], result)
                return
            try:
                blueprint = self._planner.placer.place(models[-1], result, cookie=0)
                plan.deployment = deploy(blueprint, spec.bits_per_second)
                plan.result = blueprint.solution
            except TreeTooLargeError as error:
                plan.reason = str(error)

        def compared(comparison: list[dict[str, Any]]) -> None:
            plan.comparison = comparison

        job = Job(Priority.PLAN, prepare, spec.time_limit, done)
        job.on_comparison = compared if compare else None
        self._solvers.submit(job)
        patience = spec.time_limit + LONGEST_WAIT_FOR_A_WORKER
        if not self._clock.wait_until(lambda: plan.result is not None, patience):
            self._solvers.cancel(job)
            raise BusyError(f"no solver came free within {LONGEST_WAIT_FOR_A_WORKER:g} s")
        if models and plan.result and not plan.result.has_tree:
            solved = self._planner.without_tree(Solving(False), models[-1], plan.result)
            if solved.is_crowded and spec.root in inventory.topology.hosts:
                self._make_room(plan, spec, solved.terminals, solved.cause)
        return plan

    def _make_room(self, plan: Plan, spec: Spec, terminals: frozenset[str], cause: str) -> None:
        request = Request(Record("", 0, spec, tuple(terminals)), Solving(False), self._clock.now())
        seconds, hosts = (
            min(spec.time_limit, LONGEST_SEARCH_SECONDS),
            self._inventory.topology.hosts,
        )
        needy = Member(request, terminals, needs_tree=True)
        search = self._arranger.search(lambda: [needy], seconds)
        outcomes: list[Arrangement | courses.Refusal | None] = []
        steps = courses.place(search, cause, is_repair=False)
        run = Run(self._clock, self._solvers, Priority.PLAN, steps, outcomes.append)
        run.start(seconds)
        self._clock.wait_until(
            lambda: bool(outcomes) or not hosts.keys() >= {spec.root, *terminals}, 2 * seconds + 5
        )
        run.cancel()
        outcome = (outcomes[0] if outcomes else None) or courses.refusal(search, cause)
        if isinstance(outcome, courses.Refusal):
            plan.reason = outcome.cause
            return
        plan.reason, plan.displaces = None, outcome.displaced()
        for other, _, blueprint, _ in outcome.changes:
            if other.id:
                plan.moves[other.id] = blueprint.solution
            else:
                plan.result = blueprint.solution
                plan.deployment = deploy(blueprint, spec.bits_per_second)
