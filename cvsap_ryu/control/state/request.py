"""One request at one moment. Only `deciding/decide.py` makes the next one.

The state that users see is derived, never set:

- failed: it never had a tree and will not get one. This is final.
- solving: its tree does not fit what is asked or what the network is, and a new one is sought.
- installing: that tree is found, and the switches or agents have not confirmed it yet.
- degraded: the tree in force leaves terminals out, or keeps losing packets. It heals by itself.
- active: otherwise. A request stays active while it moves to a tree that is merely better.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from cvsap_ryu.control.capacity.ledger import Demand
from cvsap_ryu.control.rollout.deployment import Blueprint, Deployment
from cvsap_ryu.control.rollout.trees import Trees
from cvsap_ryu.control.spec import MulticastSpec, Spec
from cvsap_ryu.control.state.record import Record, Revision
from cvsap_ryu.network.topology import Hop
from cvsap_ryu.rules.entries import COOKIE_BASE
from cvsap_ryu.rules.tree import Tree

TERMINAL_WAIT = 2.0
"""How long a host that has never spoken gets to answer before it counts as cut off."""

State = Literal["solving", "installing", "active", "degraded", "failed"]


@dataclass(frozen=True)
class Restoring:
    """It comes from the store, and the network that it needs has not been seen yet."""


@dataclass(frozen=True)
class Searching:
    """It is new, and some of its hosts are not found yet."""

    until: float


@dataclass(frozen=True)
class Pausing:
    """It is new and does not fit, but what it lacks may be about to appear."""

    until: float


@dataclass(frozen=True, eq=False)
class Solving:
    """It needs another tree. Each such phase is one solve, and is known by its identity."""

    is_repair: bool
    effort: Literal["quick", "exact", "joint"] = "quick"
    """A joint solve takes in other requests: its batch, its partner, or those in its way."""
    cause: str = ""
    """With `late`, what the solve before this one found wanting."""
    late: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Improving:
    """Its tree is right. A solve seeks one that also serves `extra`, or else a cheaper one."""

    extra: frozenset[str] = frozenset()
    effort: Literal["alone", "joint"] = "alone"


@dataclass(frozen=True)
class Queued:
    """Room is promised for its next tree, which waits for others to move out of the way."""

    blueprint: Blueprint
    demand: Demand
    after: tuple[str, ...]
    gives_up_at: float
    until: float
    is_required: bool = False
    revision: Revision | None = None


@dataclass(frozen=True)
class Resting:
    pass


@dataclass(frozen=True)
class Closed:
    """It has failed, or it is deleted."""

    is_deleted: bool


Solve = Solving | Improving
Phase = Restoring | Searching | Pausing | Solve | Queued | Resting | Closed


class Obstacles(NamedTuple):
    """What stood in the request's way, each with the cause. It is tried again at `retry_at`."""

    shed: Mapping[str, str] = {}
    """Terminals that can be reached but not served."""
    switches: Mapping[int, str] = {}
    agents: Mapping[str, str] = {}
    impasse: str | None = None
    """Why not even a tree without terminals can be installed."""
    was_refused: bool = False
    """A switch has refused its rules, which no freed bandwidth can mend."""
    retry_at: float = math.inf
    retries: int = 0
    agent_refusals: Mapping[str, int] = {}

    @property
    def any(self) -> bool:
        return bool(self.shed or self.switches or self.agents or self.impasse)


class Changeover(NamedTuple):
    """A change in place whose tree is going in. `after` holds for as long as that tree does."""

    before: Revision
    after: Revision
    tree: Tree


class Agenda(NamedTuple):
    """The optional solves that are due, in this order."""

    trials: tuple[Improving, ...] = ()
    """Each tries to take some shed terminals back in."""
    cheaper: bool = False


@dataclass(frozen=True)
class Request:
    record: Record
    phase: Phase
    born: float
    trees: Trees = field(default_factory=Trees)
    cut_off: Mapping[str, str] = field(default_factory=dict)
    """Terminals that no route leads to, each with the cause."""
    awaited: Mapping[str, float] = field(default_factory=dict)
    """Those of them that have just joined, and until when they may still answer."""
    denied: Mapping[str, str] = field(default_factory=dict)
    """The hosts that its group's policy leaves out, perhaps the root, each with the cause."""
    astray: str | None = None
    """Why nothing arrives, if the sender's packets enter where its tree does not take them."""
    losing: Mapping[Hop | str, str] = field(default_factory=dict)
    """Links that lose its packets, and senders whose packets never enter, each with the cause."""
    obstacles: Obstacles = Obstacles()  # noqa: RUF009
    agenda: Agenda = Agenda()  # noqa: RUF009
    changeover: Changeover | None = None
    change_refusal: str | None = None
    """Why the switches could not take the tree of its last change."""

    @property
    def id(self) -> str:
        return self.record.id

    @property
    def spec(self) -> Spec:
        return self.record.spec

    @property
    def cookie(self) -> int:
        return COOKIE_BASE + self.record.serial

    @property
    def terminals(self) -> list[str]:
        """A member that is denied is none, so no host can degrade a request by asking for it."""
        members = self.record.members
        if self.denied:
            members = tuple(ip for ip in members if ip not in self.denied)
        return list(dict.fromkeys(self.record.terminals + members))

    @cached_property
    def goal(self) -> frozenset[str]:
        """The terminals that its tree should serve."""
        if self.sender_denial:
            return frozenset()
        asked = frozenset(self.record.terminals + self.record.members)
        return asked.difference(self.cut_off, self.obstacles.shed, self.denied)

    @property
    def sender_denial(self) -> str | None:
        return self.denied.get(self.record.spec.root)

    @property
    def follows_igmp(self) -> bool:
        return isinstance(self.spec, MulticastSpec) and self.spec.igmp

    @property
    def is_over(self) -> bool:
        return isinstance(self.phase, Closed)

    @property
    def is_deleted(self) -> bool:
        return isinstance(self.phase, Closed) and self.phase.is_deleted

    @property
    def solve(self) -> Solve | None:
        return self.phase if isinstance(self.phase, (Solving, Improving)) else None

    @property
    def queued(self) -> Queued | None:
        return self.phase if isinstance(self.phase, Queued) else None

    @property
    def is_changing(self) -> bool:
        return bool(self.changeover or (self.queued and self.queued.revision))

    @property
    def is_settled(self) -> bool:
        """It seeks no tree that it needs, so it can be given another."""
        return isinstance(self.phase, Resting | Improving) and not self.changeover

    @property
    def siblings(self) -> tuple[str, ...]:
        """The other requests of its batch."""
        batch = self.record.batch
        return tuple(id for id in batch.members if id != self.id) if batch else ()

    @property
    def partner(self) -> str | None:
        """The request that its routes keep apart from."""
        return self.siblings[0] if self.record.batch and self.record.batch.disjoint else None

    @property
    def due(self) -> float:
        """When it must be looked at again even if nothing happens."""
        phase = self.phase
        until = phase.until if isinstance(phase, Searching | Pausing | Queued) else math.inf
        return min(until, self.obstacles.retry_at, *self.awaited.values())

    @property
    def in_force(self) -> Deployment | None:
        return self.trees.live or (self.trees.entering if self.record.admitted else None)

    @cached_property
    def state(self) -> State:
        phase, newest = self.phase, self.trees.newest
        if self.record.failure is not None:
            return "failed"
        if isinstance(phase, Restoring):
            return "installing" if newest and newest.terminals == self.goal else "solving"
        if isinstance(phase, Searching | Pausing | Solving) or self.awaited:
            return "solving"
        is_queued = isinstance(phase, Queued) and phase.is_required
        if is_queued or self.trees.awaits_required or not self.record.admitted:
            return "installing"
        is_degraded = self.unserved() or self.obstacles.impasse or self.sender_denial
        return "degraded" if is_degraded or self.behind_loss() else "active"

    @property
    def improving(self) -> bool:
        is_busy = self.agenda.cheaper or isinstance(self.phase, Improving | Queued)
        return (is_busy or not self.trees.is_quiet) and not self.is_over

    def behind_loss(self) -> dict[str, str]:
        """The terminals whose packets keep being lost, each with the cause."""
        if not (self.losing and self.in_force):
            return {}
        tree, losing = self.in_force.tree, self.losing
        causes: dict[str, str] = {}
        for ip, route in tree.routes().items():
            places: list[Hop | str] = [*route, tree.root.ip if tree.group else ip]
            causes.update((ip, losing[place]) for place in places if place in losing)
        return causes

    def unserved(self) -> dict[str, str]:
        """The terminals that get nothing though no new tree is awaited, each with the cause."""
        causes = {**self.obstacles.shed, **self.cut_off, **self.denied}
        if for_all := self.sender_denial or self.astray:
            causes = dict.fromkeys(self.terminals, for_all) | causes
        arriving, live = self.trees.staged or self.trees.entering, self.trees.live
        if arriving and not arriving.required:
            served = live.terminals if live else frozenset()
            causes = dict.fromkeys(arriving.terminals - served, "its path is on its way") | causes
        return {ip: causes[ip] for ip in self.terminals if ip in causes} if causes else {}
