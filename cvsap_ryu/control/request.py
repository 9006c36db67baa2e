"""One request: what is asked, which trees it has, and the state that follows from both.

The state is derived, never set:

- failed: it never had a tree and will not get one. This is final.
- solving: its tree does not fit what is asked or what the network is, and a new one is sought.
- installing: that tree is found, and the switches or agents have not confirmed it yet.
- degraded: the tree in force leaves terminals out. It heals by itself.
- active: otherwise. A request stays active while it moves to a tree that is merely better.
"""

import logging
import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, Protocol

from cvsap_ryu.control.context import Context
from cvsap_ryu.control.deployment import Blueprint, Deployment
from cvsap_ryu.control.ledger import Resource
from cvsap_ryu.control.rollout import Rollout
from cvsap_ryu.control.spec import MulticastSpec, Spec
from cvsap_ryu.network.topology import switch_name
from cvsap_ryu.rules.entries import COOKIE_BASE
from cvsap_ryu.workers import Job

LOG = logging.getLogger("cvsap")

TERMINAL_WAIT = 2.0
"""How long a host that has never spoken gets to answer before it counts as cut off."""

State = Literal["solving", "installing", "active", "degraded", "failed"]


@dataclass
class Record:
    """All that outlives the controller. A change here is a change of the store's format."""

    id: str
    serial: int
    spec: Spec
    terminals: list[str]
    """Those named over REST. `spec` keeps the body as it came."""
    members: list[str] = field(default_factory=list)
    """Those that joined by IGMP."""
    idempotency_key: str | None = None
    automatic: bool = False
    admitted: bool = False
    """It has had a tree, so from now on trouble degrades it and does not fail it."""
    failure: str | None = None
    repairs: int = 0
    current: Blueprint | None = None
    earlier: list[Blueprint] = field(default_factory=list)
    """Trees that packets may still be on."""


@dataclass
class Obstacles:
    """What stood in a request's way. All of it is forgotten at the next retry."""

    shed: dict[str, str] = field(default_factory=dict)
    """Terminals that can be reached but not served, each with the cause."""
    switches: dict[int, str] = field(default_factory=dict)
    agents: dict[str, str] = field(default_factory=dict)
    impasse: str | None = None
    """Why not even a tree without terminals can be installed."""

    def __bool__(self) -> bool:
        return bool(self.shed or self.switches or self.agents or self.impasse)


class Supervisor(Protocol):
    def review(self, request: "Request") -> None: ...

    def save(self, request: "Request") -> None: ...

    def announce(self, request: "Request") -> None: ...

    def agent_refused(
        self, request: "Request", deployment: Deployment, ip: str, cause: str
    ) -> None: ...


class Request:
    def __init__(self, record: Record, context: Context, supervisor: Supervisor) -> None:
        self.record = record
        self.id = record.id
        self.spec = record.spec
        self.cookie = COOKIE_BASE + record.serial
        self.rollout = Rollout(context, self)
        self.born = context.clock.now()
        self.deleted = False
        self.recovering = False
        """Restored from the store, and the network that it needs has not been seen yet."""
        self.solving = False
        self.cut_off: dict[str, str] = {}
        """Terminals that no route leads to, each with the cause."""
        self.missing: frozenset[str] = frozenset()
        """Its hosts that are not in the topology."""
        self.is_searching = False
        """Some of those have not been asked for on every port yet."""
        self.joined_at: dict[str, float] = {}
        self.obstacles = Obstacles()
        self.agent_refusals: Counter[str] = Counter()
        self.urgent_job: Job | None = None
        self.optional_job: Job | None = None
        self.wants_better = False
        self.trials: list[frozenset[str]] = []
        """Sets of shed terminals to try to take back in, last first."""
        self.retry_due = False
        self.retries = 0
        self.modelled_at = self.born
        self.model_is_outdated = False
        """The network has offered more since then, so what that solve proves is not final."""
        self.cramped_by: frozenset[Resource] = frozenset()
        self._context = context
        self._supervisor = supervisor

    @property
    def terminals(self) -> list[str]:
        return list(dict.fromkeys(self.record.terminals + self.record.members))

    @property
    def follows_igmp(self) -> bool:
        return isinstance(self.spec, MulticastSpec) and self.spec.igmp

    @property
    def is_over(self) -> bool:
        return self.deleted or self.record.failure is not None

    @property
    def in_force(self) -> Deployment | None:
        return self.rollout.live or (self.rollout.entering if self.record.admitted else None)

    @property
    def state(self) -> State:
        if self.record.failure is not None:
            return "failed"
        if self.solving or (self.cut_off and any(map(self._is_awaited, self.cut_off))):
            return "solving"
        staged, entering = self.rollout.staged, self.rollout.entering
        if self.recovering or (staged and staged.required) or (entering and entering.required):
            return "installing"
        return "degraded" if self.unserved() or self.obstacles.impasse else "active"

    @property
    def improving(self) -> bool:
        busy = self.wants_better or self.optional_job or not self.rollout.is_quiet
        return bool(busy) and not self.is_over

    def unserved(self) -> dict[str, str]:
        """The terminals that get nothing though no new tree is awaited, each with the cause."""
        causes = self.obstacles.shed | self.cut_off
        arriving = self.rollout.staged or self.rollout.entering
        if arriving and not arriving.required:
            served = self.rollout.live.terminals if self.rollout.live else frozenset()
            causes = dict.fromkeys(arriving.terminals - served, "its path is on its way") | causes
        return {ip: causes[ip] for ip in self.terminals if ip in causes} if causes else {}

    def misses(self, ip: str) -> bool:
        return ip in self.missing and not self.is_over

    def _is_awaited(self, ip: str) -> bool:
        return self._context.clock.now() < self.joined_at.get(ip, -math.inf) + TERMINAL_WAIT

    def cancel_jobs(self) -> None:
        self.wants_better |= self.optional_job is not None  # its question is still open
        for job in (self.urgent_job, self.optional_job):
            if job:
                self._context.solvers.cancel(job)
        self.urgent_job = self.optional_job = None

    def log(self, message: str, *values: object) -> None:
        LOG.info(f"request %s: {message}", self.id, *values)

    def announce(self) -> None:
        self._supervisor.announce(self)

    def trees_changed(self, must_be_stored: bool) -> None:
        self.announce()
        trees = [] if self.deleted else self.rollout.deployments()
        self._context.ledger.book(self.id, (each.demand for each in trees))
        if must_be_stored:
            self.save()

    def save(self) -> None:
        self.announce()
        rollout = self.rollout
        current = rollout.entering or rollout.live
        others = [each for each in rollout.deployments() if each not in (current, rollout.staged)]
        self.record.current = current.blueprint if current else None
        self.record.earlier = [each.blueprint for each in others]
        if not self.deleted:
            self._supervisor.save(self)

    def rollout_advanced(self) -> None:
        if self.rollout.live and not self.record.admitted:
            self.record.admitted = True
            self.save()
        self._supervisor.review(self)

    def entries_freed(self, deployment: Deployment) -> None:
        if self._context.network.caps_entries:
            names = map(switch_name, deployment.switches())
            self._context.ledger.on_release(self.id, {("table", name) for name in names})

    def agent_refused(self, deployment: Deployment, ip: str, cause: str) -> None:
        self._supervisor.agent_refused(self, deployment, ip, cause)
