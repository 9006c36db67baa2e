"""Makes the switches and agents follow a request's trees, and reports when they have."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from cvsap_ryu.clock import Action, Clock, Coalesced
from cvsap_ryu.control.rollout.agents import Agents
from cvsap_ryu.control.rollout.deployment import Deployment
from cvsap_ryu.control.rollout.trees import Progress, Trees
from cvsap_ryu.rules.reconciler import Reconciler

# Open vSwitch confirms a rule before its cached flows follow, which takes longer under load.
DRAIN_SECONDS = 0.2
DRAIN_SECONDS_UNDER_LOAD = 2.0
MANY_CHANGES = 16
FLUSH_SECONDS = 0.05


class TaskRefused(NamedTuple):
    task: int
    agent: str
    cause: str


@dataclass
class Installer:
    clock: Clock
    reconciler: Reconciler
    agents: Agents
    is_busy: Callable[[], bool]
    has_repairs: Callable[[], bool]
    trees_of: Callable[[str], Trees]
    report: Callable[[list[tuple[str, Progress | TaskRefused]]], None]

    def __post_init__(self) -> None:
        # One answer of a switch may confirm many trees, and one write then stores them all.
        self._news: list[tuple[str, Progress | TaskRefused]] = []
        self._report_soon = Coalesced(self.clock, 0, self._report_news)

    def follow(self, id: str, before: Trees, after: Trees, drain: bool) -> None:
        """Without `drain`, packets on a tree that retires now may be lost."""
        if before.current is after.current and before.installed() == after.installed():
            self._await(id, before, after, set(), drain)  # no entry changes
            return
        held, wanted = before.entries(), after.entries()
        written = [entry for key, entry in wanted.items() if held.pop(key, None) != entry]
        dropped = list(held.values())
        self.reconciler.drop(dropped)
        self.reconciler.put(written)
        self._await(id, before, after, {e.switch for e in written + dropped}, drain)

    def resume(self, id: str, trees: Trees, drain: bool) -> None:
        """For stored trees, whose entries the reconciler has already."""
        self._await(id, Trees(), trees, {e.switch for e in trees.entries().values()}, drain)

    def _await(self, id: str, before: Trees, after: Trees, switches: set[int], drain: bool) -> None:
        once_confirmed = partial(self.reconciler.after, switches)
        running, needed = before.tasks(), after.tasks()
        for ended in running.keys() - needed.keys():
            self.agents.release(*running[ended], lambda: None)
        starting = [needed[task] for task in needed.keys() - running.keys()]
        started = None
        for staged in _new([after.staged], [before.staged]):
            started = _countdown(
                1 + len(starting), self._reporter(id, Progress("staged", staged.tree))
            )
            once_confirmed(started)
        for ip, task in starting:
            self.agents.assign(ip, task, started, partial(self._refused, id, task.id, ip))

        for each in _new([after.entering], [before.entering]):
            once_confirmed(self._reporter(id, Progress("entering", each.tree)))
        for each in _new(after.retiring, before.retiring):
            once_confirmed(partial(self._drain if drain else self._flush, id, each))
        for each in _new(after.removing, before.removing):
            once_confirmed(self._reporter(id, Progress("removing", each.tree)))

    def _reporter(self, id: str, progress: Progress) -> Action:
        return partial(self._note, id, progress)

    def _note(self, id: str, fact: Progress | TaskRefused) -> None:
        self._news.append((id, fact))
        self._report_soon()

    def _report_news(self) -> None:
        news, self._news = self._news, []
        self.report(news)

    def _refused(self, id: str, task: int, ip: str, cause: str) -> None:
        self._note(id, TaskRefused(task, ip, cause))

    def _drain(self, id: str, tree: Deployment) -> None:
        is_busy = self.is_busy() or self.reconciler.waiting >= MANY_CHANGES
        seconds = DRAIN_SECONDS_UNDER_LOAD if is_busy else DRAIN_SECONDS
        self.clock.later(seconds, partial(self._flush_after_repairs, id, tree))

    def _flush_after_repairs(self, id: str, tree: Deployment) -> None:
        (self._drain if self.has_repairs() else self._flush)(id, tree)

    def _flush(self, id: str, tree: Deployment, above: int = 0) -> None:
        """Stops the agents from the leaves up, but for the tasks that a later tree has kept."""
        trees = self.trees_of(id)
        place = next(n for n, each in enumerate(trees.retiring) if each.tree is tree.tree)
        later = (*trees.retiring[place + 1 :], trees.live, trees.entering, trees.staged)
        kept = {task.id for each in later if each for task in each.tasks.values()}
        own = {ip: t for ip, t in tree.tasks.items() if t.id not in kept and t.height > above}
        if not own:
            self._note(id, Progress("retiring", tree.tree))
            return
        height = min(task.height for task in own.values())
        level = {ip: task for ip, task in own.items() if task.height == height}
        next_level = partial(self._flush, id, tree, height)
        stopped = _countdown(len(level), lambda: self.clock.later(FLUSH_SECONDS, next_level))
        for ip, task in level.items():
            self.agents.release(ip, task, stopped)


def _new(
    after: Iterable[Deployment | None], before: Iterable[Deployment | None]
) -> list[Deployment]:
    known = {id(each.tree) for each in before if each}
    return [each for each in after if each and id(each.tree) not in known]


def _countdown(count: int, action: Action) -> Action:
    def step() -> None:
        nonlocal count
        count -= 1
        if count == 0:
            action()

    return step
