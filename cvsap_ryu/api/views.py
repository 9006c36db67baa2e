"""Requests and plans as the API shows them."""

from collections import Counter, defaultdict
from typing import cast
from weakref import WeakKeyDictionary

from pydantic_core import to_json

from cvsap_ryu.agent.protocol import DROP_CAUSES
from cvsap_ryu.api import schemas
from cvsap_ryu.api.network_view import link_ends, part_fields
from cvsap_ryu.control.calls.dry_runs import Plan
from cvsap_ryu.control.calls.rebalancing import Fullest, Rebalancing
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.controller import Controller
from cvsap_ryu.control.doubts import written_spec
from cvsap_ryu.control.planning.refusals import abridged
from cvsap_ryu.control.rollout.agents import Agents
from cvsap_ryu.control.rollout.deployment import Blueprint, Deployment, Figures
from cvsap_ryu.control.spec import Spec
from cvsap_ryu.control.state.record import Batch
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.control.warnings import unmetered_switches, warnings
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.topology import switch_name
from cvsap_ryu.problem import Result
from cvsap_ryu.rules.entries import Flow, Group
from cvsap_ryu.rules.tree import Endpoint, Route, Tree

MOST_TERMINALS_NAMED = 20


class RequestViews:
    """A tree's JSON is made once, since a list may hold thousands and is asked for often."""

    def __init__(self, controller: Controller) -> None:
        self._agents = controller.agents
        self._inventory = controller.inventory
        self._warnings = controller.warnings
        self._counters = controller.counters
        self._monitor = controller.monitor
        self._trees: WeakKeyDictionary[Deployment, bytes] = WeakKeyDictionary()
        self._network = NetworkFile()

    def json(self, request: Request, network: NetworkFile) -> bytes:
        if network is not self._network:  # names may have changed
            self._network = network
            self._trees.clear()
        deployment, spec = request.in_force, written_spec(self._inventory, request)
        parts = (
            to_json(self._status(request, deployment)),
            spec.model_dump_json(exclude={"terminals"}, by_alias=True).encode(),
            self._tree_json(deployment, request.spec.protect),
        )
        return b"{%s}" % b",".join(part[1:-1] for part in parts)

    def _status(self, request: Request, deployment: Deployment | None) -> schemas.StatusFields:
        unserved, reading = request.unserved(), self._counters.last(deployment)
        causes = request.behind_loss() | unserved
        reason = request.record.failure or _reason(causes) or request.obstacles.impasse
        reason = reason or request.sender_denial
        return {
            "id": request.id,
            "state": request.state,
            "reason": reason and self._network.names.shown_in(reason),
            "improving": request.improving,
            "terminals": request.terminals,
            "members": _members(request),
            "unreachable": list(unserved),
            "denied": list(request.denied),
            "stated": list(request.record.stated_fields),
            "automatic": request.record.automatic,
            "repairs": request.record.repairs,
            "packets": {"entered": reading.entered, "delivered": dict(reading.delivered)},
            "measured": {
                "rate_mbps": self._monitor.rate(request),
                "loss": self._monitor.loss(request),
            },
            "agents": agent_views(self._agents, deployment),
            "flowing": self._counters.flowing(deployment),
            "unmetered_switches": unmetered_switches(self._inventory, deployment)
            if request.spec.meter and deployment
            else [],
            "warnings": list(map(self._network.names.shown_in, self._warnings.of(request))),
            "displaced_by": request.record.displaced_by if unserved else None,
            "batch": _batch(request.record.batch),
            "shared": self._shared(request) if request.partner else None,
        }

    def _shared(self, request: Request) -> list[schemas.SharedPart] | None:
        if (parts := self._warnings.shared(request)) is None:
            return None
        return [
            {
                **part_fields(None if isinstance(part, str) else part),
                "risk": part if isinstance(part, str) else None,
                "terminals": terminals,
                "forced": is_forced,
            }
            for part, terminals, is_forced, _ in parts
        ]

    def _tree_json(self, deployment: Deployment | None, protect: bool) -> bytes:
        if deployment is None:
            return to_json(_tree_fields(None, protect, self._network))
        if deployment not in self._trees:
            self._trees[deployment] = to_json(_tree_fields(deployment, protect, self._network))
        return self._trees[deployment]


def history_view(controller: Controller, id: str) -> schemas.History:
    stream, now = controller.monitor.streams.get(controller.get(id).id), controller.clock.now()
    return {
        "points": [
            {"seconds_ago": round(now - at, 1), "rate_mbps": mbps, "worst_loss": loss}
            for at, mbps, loss in (stream.history if stream else ())
        ]
    }


def agent_views(
    agents: Agents, deployment: Deployment | None
) -> dict[str, schemas.AgentCounts | None]:
    tasks = deployment.tasks if deployment else {}
    return {ip: _agent_counts(agents.counters(ip, task)) for ip, task in tasks.items()}


def _agent_counts(reported: dict[str, int] | None) -> schemas.AgentCounts | None:
    if reported is None:
        return None
    counts = Counter(reported)
    return {
        "received": counts["received"],
        "sent": counts["sent"],
        "dropped": sum(counts[cause] for cause in DROP_CAUSES),
        "passed_on": counts["passed_on"],
        "timed_out": counts["timed_out"],
        "counters": reported,
    }


def plan_view(plan: Plan, spec: Spec, inventory: Inventory) -> schemas.PlanFields:
    network = inventory.file
    solution = _solution(plan.figures, plan.deployment.tree if plan.deployment else None)
    reason = plan.reason or _reason(plan.cut_off)
    return {
        **solution,
        **_tree_fields(plan.deployment, spec.protect, network),
        "solution": solution,
        "reason": reason and network.names.shown_in(reason),
        "unreachable": list(plan.cut_off),
        "comparison": cast("list[schemas.Comparison] | None", plan.comparison),
        "warnings": list(map(network.names.shown_in, warnings(inventory, spec, plan.deployment))),
        "moves": _moves(plan.moves),
        "displaces": [{"id": id, "terminals": sorted(ips)} for id, ips in plan.displaces.items()],
    }


def rebalance_view(outcome: Rebalancing) -> schemas.RebalanceFields:
    def link(fullest: Fullest | None) -> schemas.FullestLink | None:
        if fullest is None:
            return None
        hop, capacity, bits = fullest
        return {**link_ends(hop), "capacity_mbps": capacity, "reserved_mbps": bits / 1e6}

    return {
        "dry_run": outcome.is_dry_run,
        "fullest_before": link(outcome.before),
        "fullest_after": link(outcome.after),
        "moves": _moves(outcome.moves),
        "not_moved": outcome.not_moved,
    }


def _moves(moves: dict[str, Blueprint]) -> list[schemas.Move]:
    return [{"id": id, "solution": _solution(to.solution, to.tree)} for id, to in moves.items()]


def _members(request: Request) -> list[str]:
    if not request.record.members:
        return []
    return request.terminals[len(request.record.terminals) :]


def _batch(batch: Batch | None) -> schemas.BatchOfRequest | None:
    if batch is None:
        return None
    return {"id": batch.id, "requests": list(batch.members), "disjoint": batch.disjoint}


def _tree_fields(
    deployment: Deployment | None, protect: bool, network: NetworkFile
) -> schemas.TreeFields:
    if deployment is None:
        nothing: schemas.Entries = {"flows": 0, "groups": 0}
        return {
            "solution": None,
            "links": [],
            "entries": nothing,
            "unprotected_links": [],
            "switch_names": {},
        }
    tree, entries = deployment.tree, deployment.rules.entries()
    kinds = Counter(map(type, entries))
    return {
        "solution": _solution(deployment.solution, tree),
        "links": [{**link_ends(hop), "copies": copies} for hop, copies in tree.copies.items()],
        "entries": {"flows": kinds[Flow], "groups": kinds[Group]},
        "unprotected_links": [link_ends(hop) for hop in tree.unprotected()] if protect else [],
        "switch_names": {
            switch_name(each): name
            for each in sorted({entry.switch for entry in entries})
            if (name := network.name_of(each))
        },
    }


def _solution(figures: Figures, tree: Tree | None) -> schemas.Solution:
    """Here a tree gets its names. Its paths are listed from the root outwards."""
    paths = [tree.paths[index] for index in tree.top_down] if tree else []
    sites = [tree.child(path) for path in paths if not tree.leaf(path)] if tree else []
    result = Result(
        figures.status,
        figures.cost,
        figures.lower_bound,
        figures.seconds,
        active_sites=tuple(map(_end_name, sites)),
        paths=tuple(map(_node_names, paths)),
        delay=figures.delay,
    )
    return cast("schemas.Solution", result.to_dict())


def _end_name(end: int | Endpoint) -> str:
    return switch_name(end) if isinstance(end, int) else end.host.ip


def _node_names(path: Route) -> tuple[str, ...]:
    tail, hops, head = path
    first = [] if isinstance(tail, int) else [switch_name(tail.host.port.switch)]
    last = [] if isinstance(head, int) else [head.host.ip]
    return _end_name(tail), *first, *(switch_name(hop.target.switch) for hop in hops), *last


def _reason(causes: dict[str, str]) -> str | None:
    by_cause = defaultdict(list)
    for ip, cause in causes.items():
        by_cause[cause].append(ip)
    parts = (
        f"{', '.join(abridged(ips, MOST_TERMINALS_NAMED))}: {cause}"
        for cause, ips in by_cause.items()
    )
    return "; ".join(parts) or None
