"""Moves a request from one tree to the next without losing or repeating a packet.

A tree passes through four places:

- staged: its body and its agents' tasks are being installed. No packet takes it yet.
- entering: all that is confirmed, and its gates are replacing those of the tree before.
- live: the gates are confirmed too.
- retiring: its gates are gone. Packets drain, agents flush from the leaves up, its body goes.

Each packet passes one gate, so it takes exactly one tree, and that tree is whole.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Protocol

from cvsap_ryu.clock import Action
from cvsap_ryu.control.context import Context
from cvsap_ryu.control.deployment import Deployment
from cvsap_ryu.rules.entries import Entry, Flow

# Open vSwitch confirms a rule before its cached flows follow, which takes longer under load.
DRAIN_SECONDS = 0.2
DRAIN_SECONDS_UNDER_LOAD = 2.0  # also lets waiting repairs go before the tidying up
FLUSH_SECONDS = 0.05


class Owner(Protocol):
    def trees_changed(self, must_be_stored: bool) -> None:
        """Called before any message that follows from the change is sent."""

    def rollout_advanced(self) -> None: ...

    def entries_freed(self, deployment: Deployment) -> None: ...

    def agent_refused(self, deployment: Deployment, ip: str, cause: str) -> None: ...


class Rollout:
    def __init__(self, context: Context, owner: Owner) -> None:
        self.staged: Deployment | None = None
        self.entering: Deployment | None = None
        self.live: Deployment | None = None
        self.retiring: list[Deployment] = []
        self._context = context
        self._owner = owner
        self._staged_is_ready = False
        self._removals_in_flight = 0

    @property
    def newest(self) -> Deployment | None:
        return self.staged or self.entering or self.live

    @property
    def is_quiet(self) -> bool:
        return not (self.staged or self.entering or self.retiring or self._removals_in_flight)

    def deployments(self) -> list[Deployment]:
        return [each for each in (self.staged, self.entering, self.live) if each] + self.retiring

    def owner_of(self, entry: Entry) -> Deployment | None:
        for deployment in self.deployments():
            if any(entry is own for own in deployment.rules.entries()):
                return deployment
        return None

    def stage(self, deployment: Deployment) -> None:
        if self.staged:
            deployment.required |= self.staged.required
            self.abandon(self.staged)
        self.staged, self._staged_is_ready = deployment, False
        self._context.reconciler.reserve(deployment.rules.gates)
        self._owner.trees_changed(must_be_stored=False)
        confirmed = _countdown(
            1 + len(deployment.blueprint.tasks), partial(self._ready, deployment)
        )
        self._install(deployment, confirmed)
        self._context.reconciler.after({e.switch for e in deployment.rules.body}, confirmed)

    def restore(self, current: Deployment | None, earlier: list[Deployment]) -> None:
        """Take up stored trees. A crash may have left the gates on any one of them."""
        self.entering, self.retiring = current, list(earlier)
        self._owner.trees_changed(must_be_stored=False)
        switches = set()
        for deployment in self.deployments():
            self._install(deployment, None)
            switches |= deployment.switches()
        if current:
            self._context.reconciler.put(current.rules.gates)
            self._context.reconciler.after(switches, partial(self._entered, current))
        for deployment in earlier:
            self._context.reconciler.after(switches, partial(self._drain, deployment))

    def abandon(self, deployment: Deployment) -> None:
        """Take one tree back. If it was taking over, the live tree gets its gates again."""
        if deployment is self.staged:
            self._unstage(deployment)
            self._owner.trees_changed(must_be_stored=False)
            for ip, task in deployment.blueprint.tasks.items():
                self._context.agents.release(ip, task, lambda: None)
            self._remove_body(deployment)
        elif deployment is self.entering:
            self.entering = None
            if self.live:
                self._context.reconciler.put(self.live.rules.gates)
            self._retire(deployment, self.live.rules.gates if self.live else ())
            self._advance()
        elif deployment is self.live:
            self.live = None
            self._retire(deployment)

    def withdraw(self, drain: bool = True) -> None:
        """Take every tree back. Without `drain`, packets on their way may be lost."""
        if self.staged:
            self.abandon(self.staged)
        leaving = [each for each in (self.entering, self.live) if each]
        self.entering = self.live = None
        for deployment in leaving:
            self._retire(deployment, [g for each in leaving for g in each.rules.gates], drain)

    def _unstage(self, deployment: Deployment) -> None:
        self.staged = None
        self._context.reconciler.unreserve(deployment.rules.gates)

    def _install(self, deployment: Deployment, on_running: Action | None) -> None:
        self._context.tree_numbers.taken.add(deployment.tree.number)
        self._context.reconciler.put(deployment.rules.body)
        for ip, task in deployment.blueprint.tasks.items():
            refused = partial(self._owner.agent_refused, deployment, ip)
            self._context.agents.assign(ip, task, on_running, refused)

    def _ready(self, deployment: Deployment) -> None:
        if deployment is self.staged:
            self._staged_is_ready = True
            self._advance()

    def _advance(self) -> None:
        if self.entering or not (self.staged and self._staged_is_ready):
            return
        deployment = self.entering = self.staged
        self._unstage(deployment)
        self._owner.trees_changed(must_be_stored=True)
        old_gates = self.live.rules.gates if self.live else ()
        self._context.reconciler.put(deployment.rules.gates)
        self._context.reconciler.drop(old_gates)
        switches = {gate.switch for gate in deployment.rules.gates + old_gates}
        self._context.reconciler.after(switches, partial(self._entered, deployment))

    def _entered(self, deployment: Deployment) -> None:
        if deployment is not self.entering:
            return
        before, self.live, self.entering = self.live, deployment, None
        if before:
            self.retiring.append(before)
            self._drain(before)
        self._advance()
        self._owner.rollout_advanced()

    def _retire(
        self, deployment: Deployment, other_gates: Iterable[Flow] = (), drain: bool = True
    ) -> None:
        self.retiring.append(deployment)
        self._owner.trees_changed(must_be_stored=True)
        self._context.reconciler.drop(deployment.rules.gates)
        switches = {gate.switch for gate in (*deployment.rules.gates, *other_gates)}
        following = self._drain if drain else self._flush_agents
        self._context.reconciler.after(switches, partial(following, deployment))

    def _drain(self, deployment: Deployment) -> None:
        is_busy = self._context.reconciler.more_is_coming()
        seconds = DRAIN_SECONDS_UNDER_LOAD if is_busy else DRAIN_SECONDS
        self._context.clock.later(seconds, partial(self._flush_agents, deployment))

    def _flush_agents(self, deployment: Deployment, height: int = 1) -> None:
        tasks = {ip: t for ip, t in deployment.blueprint.tasks.items() if t.height == height}
        if not tasks:
            self.retiring.remove(deployment)
            self._owner.trees_changed(must_be_stored=True)
            self._remove_body(deployment)
            return
        next_level = partial(self._flush_agents, deployment, height + 1)
        stopped = _countdown(
            len(tasks), lambda: self._context.clock.later(FLUSH_SECONDS, next_level)
        )
        for ip, task in tasks.items():
            self._context.agents.release(ip, task, stopped)

    def _remove_body(self, deployment: Deployment) -> None:
        def removed() -> None:
            self._removals_in_flight -= 1
            self._context.tree_numbers.taken.discard(deployment.tree.number)
            self._owner.rollout_advanced()

        self._removals_in_flight += 1
        self._context.reconciler.drop(deployment.rules.body)
        self._owner.entries_freed(deployment)
        self._context.reconciler.after({e.switch for e in deployment.rules.body}, removed)


def _countdown(count: int, action: Action) -> Callable[[], None]:
    def step() -> None:
        nonlocal count
        count -= 1
        if count == 0:
            action()

    return step
