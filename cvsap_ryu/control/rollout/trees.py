"""A request's trees on their way in and out. A tree passes through five places:

- staged: its new entries and its agents' tasks are being installed. No packet takes them yet.
- entering: all that is confirmed, and its gates and the entries that it shares with the tree
  before it are being rewritten.
- live: those are confirmed too.
- retiring: nothing leads to its own entries any more. Packets drain, and agents flush.
- removing: its own entries are being deleted.

No packet is lost or repeated on the way; `rules/succession.py` says why.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from cvsap_ryu.agent.protocol import Task
from cvsap_ryu.control.capacity.ledger import Demand, overlaid
from cvsap_ryu.control.rollout.deployment import Blueprint, Deployment, deploy, table_demand
from cvsap_ryu.rules.entries import Entry, Place
from cvsap_ryu.rules.tree import Tree


class Progress(NamedTuple):
    """The switches and agents have done their part for a tree in the named place."""

    place: Literal["staged", "entering", "retiring", "removing"]
    tree: Tree


@dataclass(frozen=True)
class Trees:
    staged: Deployment | None = None
    is_ready: bool = False
    """The staged tree waits only for the one that is entering."""
    entering: Deployment | None = None
    live: Deployment | None = None
    retiring: tuple[Deployment, ...] = ()
    removing: tuple[Deployment, ...] = ()

    @property
    def current(self) -> Deployment | None:
        return self.entering or self.live

    @property
    def newest(self) -> Deployment | None:
        return self.staged or self.entering or self.live

    @property
    def is_quiet(self) -> bool:
        return not (self.staged or self.entering or self.retiring or self.removing)

    @property
    def awaits_required(self) -> bool:
        return any(each and each.required for each in (self.staged, self.entering))

    def installed(self) -> list[Deployment]:
        """Where two of them share an entry, the later one has its way."""
        return [each for each in (self.staged, *self.retiring, self.live, self.entering) if each]

    def entries(self) -> dict[Place, Entry]:
        """What the switches should hold."""
        return self._with_gates_of([self.current] if self.current else [])

    def _with_gates_of(self, open_trees: list[Deployment]) -> dict[Place, Entry]:
        entries: dict[Place, Entry] = {}
        for each in self.installed():
            entries |= each.rules.placed_body
        for each in open_trees:
            entries |= each.rules.placed_gates
        return entries

    def tasks(self) -> dict[int, tuple[str, Task]]:
        return {t.id: (ip, t) for each in self.installed() for ip, t in each.tasks.items()}

    def traffic_demand(self) -> Demand:
        """A packet takes only one way through the trees, so they overlap."""
        return overlaid([each.demand for each in self.installed()])

    def rule_demand(self) -> Demand:
        demand = table_demand(self._with_gates_of(self.installed()).values())
        for each in (*self.installed(), *self.removing):
            demand["labels", each.tree.number] = 1
        return demand

    def stage(self, blueprint: Blueprint, bits_per_second: int, required: bool) -> "Trees":
        """Raises `TreeTooLargeError`."""
        trees = self.abandon(self.staged) if self.staged else self
        others = [d for d in (*trees.installed(), *trees.removing) if d is not trees.current]
        deployment = deploy(blueprint, bits_per_second, trees.current, others)
        required |= bool(self.staged and self.staged.required)
        return replace(trees, staged=replace(deployment, required=required))

    def abandon(self, gone: Deployment) -> "Trees":
        """Take one tree back. If it was taking over, the live tree has its way again."""
        if gone is self.staged:
            return replace(self, staged=None, is_ready=False, removing=(*self.removing, gone))
        if gone is self.entering:
            return replace(self, entering=None, retiring=(*self.retiring, gone))._advanced()
        return replace(self, live=None, retiring=(*self.retiring, gone))

    def withdraw(self) -> "Trees":
        trees = self
        while trees.newest:
            trees = trees.abandon(trees.newest)
        return trees

    def amend(self, tree: Tree, **changes: Any) -> "Trees":
        places = {"staged": self.staged, "entering": self.entering, "live": self.live}
        amended: dict[str, Any] = {
            place: replace(d, **changes) for place, d in places.items() if d and d.tree is tree
        }
        return replace(self, **amended)

    def at_rate(self, rate: int) -> "Trees":
        """For trees of which none is on its way in. Those on their way out reserve no more."""
        retiring = tuple(d.at_rate(min(rate, d.bits_per_second)) for d in self.retiring)
        return replace(self, live=self.live and self.live.at_rate(rate), retiring=retiring)

    def after(self, progress: Progress) -> "Trees":
        place, tree = progress
        if place == "staged" and self.staged and self.staged.tree is tree:
            return replace(self, is_ready=True)._advanced()
        if place == "entering" and self.entering and self.entering.tree is tree:
            retiring = (*self.retiring, self.live) if self.live else self.retiring
            return replace(self, entering=None, live=self.entering, retiring=retiring)._advanced()
        if place == "retiring":
            drained = (each for each in self.retiring if each.tree is tree)
            staying = tuple(each for each in self.retiring if each.tree is not tree)
            return replace(self, retiring=staying, removing=(*self.removing, *drained))
        if place == "removing":
            return replace(self, removing=tuple(d for d in self.removing if d.tree is not tree))
        return self

    def _advanced(self) -> "Trees":
        if self.entering or not self.is_ready:
            return self
        return replace(self, staged=None, is_ready=False, entering=self.staged)
