"""Requests and plans as the API shows them."""

from collections import Counter, defaultdict
from typing import cast
from weakref import WeakKeyDictionary

from pydantic_core import to_json

from cvsap_ryu.agent.protocol import DROP_CAUSES
from cvsap_ryu.api import schemas
from cvsap_ryu.api.network_view import link_ends
from cvsap_ryu.control.planning.bottleneck import abridged
from cvsap_ryu.control.planning.plans import Plan
from cvsap_ryu.control.rollout.agents import Agents
from cvsap_ryu.control.rollout.counters import Counters
from cvsap_ryu.control.rollout.deployment import Deployment
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.topology import Topology, switch_name
from cvsap_ryu.problem import Result
from cvsap_ryu.rules.entries import Flow, Group, Meter

MOST_TERMINALS_NAMED = 20


class RequestViews:
    """A tree's JSON is made once, since a list may hold thousands and is asked for often."""

    def __init__(self, counters: Counters, agents: Agents, topology: Topology) -> None:
        self._agents = agents
        self._topology = topology
        self._counters = counters
        self._trees: WeakKeyDictionary[Deployment, bytes] = WeakKeyDictionary()
        self._network = NetworkFile()

    def json(self, request: Request, network: NetworkFile) -> bytes:
        if network is not self._network:  # names may have changed
            self._network = network
            self._trees.clear()
        deployment = request.in_force
        parts = (
            to_json(self._status(request, deployment)),
            request.spec.model_dump_json(exclude={"terminals"}).encode(),
            self._tree_json(deployment, request.spec.protect),
        )
        return b"{%s}" % b",".join(part[1:-1] for part in parts)

    def _status(self, request: Request, deployment: Deployment | None) -> schemas.StatusFields:
        unserved, reading = request.unserved(), self._counters.last(deployment)
        reason = request.record.failure or _reason(unserved) or request.obstacles.impasse
        return {
            "id": request.id,
            "state": request.state,
            "reason": reason and self._network.names.shown_in(reason),
            "improving": request.improving,
            "terminals": request.terminals,
            "unreachable": list(unserved),
            "automatic": request.record.automatic,
            "repairs": request.record.repairs,
            "packets": {"entered": reading.entered, "delivered": dict(reading.delivered)},
            "agents": agent_views(self._agents, deployment),
            "flowing": self._counters.flowing(deployment),
            "unmetered_switches": self._unmetered(deployment) if request.spec.meter else [],
        }

    def _unmetered(self, deployment: Deployment | None) -> list[str]:
        entries = deployment.rules.entries() if deployment else ()
        wanted = sorted({entry.switch for entry in entries if isinstance(entry, Meter)})
        switches = filter(None, map(self._topology.switches.get, wanted))
        return [switch_name(switch.id) for switch in switches if not switch.has_meters]

    def _tree_json(self, deployment: Deployment | None, protect: bool) -> bytes:
        if deployment is None:
            return to_json(_tree_fields(None, protect, self._network))
        if deployment not in self._trees:
            self._trees[deployment] = to_json(_tree_fields(deployment, protect, self._network))
        return self._trees[deployment]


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


def plan_view(plan: Plan, protect: bool, network: NetworkFile) -> schemas.PlanFields:
    solution = _solution(plan.result or Result("unknown"))
    reason = plan.reason or _reason(plan.cut_off)
    return {
        **solution,
        **_tree_fields(plan.deployment, protect, network),
        "solution": solution,
        "reason": reason and network.names.shown_in(reason),
        "unreachable": list(plan.cut_off),
        "comparison": cast("list[schemas.Comparison] | None", plan.comparison),
    }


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
        "solution": _solution(deployment.solution),
        "links": [{**link_ends(hop), "copies": copies} for hop, copies in tree.copies().items()],
        "entries": {"flows": kinds[Flow], "groups": kinds[Group]},
        "unprotected_links": [link_ends(hop) for hop in tree.unprotected()] if protect else [],
        "switch_names": {
            switch_name(each): name
            for each in sorted({entry.switch for entry in entries})
            if (name := network.name_of(each))
        },
    }


def _solution(result: Result) -> schemas.Solution:
    return cast("schemas.Solution", result.to_dict())


def _reason(causes: dict[str, str]) -> str | None:
    by_cause = defaultdict(list)
    for ip, cause in causes.items():
        by_cause[cause].append(ip)
    parts = (
        f"{', '.join(abridged(ips, MOST_TERMINALS_NAMED))}: {cause}"
        for cause, ips in by_cause.items()
    )
    return "; ".join(parts) or None
