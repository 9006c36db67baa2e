"""A numbered tree → the same paths on real ports, with their detours and their agents' tasks."""

import secrets
from collections.abc import Callable
from itertools import cycle, islice

from cvsap_ryu.agent.protocol import MAX_TASK_ID, Task
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.planning.model import Model
from cvsap_ryu.control.planning.protection import protected
from cvsap_ryu.control.rollout.deployment import Blueprint, Figures
from cvsap_ryu.control.spec import AggregationSpec, MulticastSpec
from cvsap_ryu.network.addresses import without_zone
from cvsap_ryu.problem.delays import worst_delay
from cvsap_ryu.problem.numbered import Solution
from cvsap_ryu.problem.paths import Path, top_down
from cvsap_ryu.rules.compiler import TreeTooLargeError
from cvsap_ryu.rules.entries import TREE_NUMBERS
from cvsap_ryu.rules.tree import Endpoint, Route, Tree


class Placer:
    def __init__(self, inventory: Inventory, free_port: Callable[[str], int | None]) -> None:
        self._taken = inventory.ledger.used
        self._free_port = free_port
        # Numbers go round, so that a late packet of one tree never meets its successor.
        self._numbers = cycle(TREE_NUMBERS)

    def place(self, model: Model, solution: Solution, member: int = 0) -> Blueprint:
        """Nothing is installed or reserved. Raises `TreeTooLargeError` where numbers run out."""
        offer, paths = model.offers[member], solution.trees[member]
        spec, hosts, hops, switches = (
            offer.spec,
            model.hosts,
            model.network.hops,
            model.network.switches,
        )
        tasks = self._tasks(model, member, spec, solution) if spec.mode == "aggregation" else {}

        def end(node: int) -> int | Endpoint:
            if node not in hosts:
                return switches[node]
            return Endpoint(hosts[node], tasks[node].port if node in tasks else None)

        routes = [
            Path(end(tail), tuple([hops[arc] for arc in arcs if arc < len(hops)]), end(head))
            for tail, arcs, head in paths
        ]
        tree = Tree(
            self._free_number(),
            model.members[member].request.cookie,
            model.roots[member],
            tuple(sorted(routes, key=_by_exit)),
            group=spec.group if isinstance(spec, MulticastSpec) else None,
            port=spec.port if isinstance(spec, AggregationSpec) else None,
            meter_kbps=spec.meter_kbps,
            dscp=spec.dscp if isinstance(spec, MulticastSpec) else None,
        )
        tree = protected(offer, tree)
        by_host = {hosts[node].ip: task for node, task in tasks.items()}
        return Blueprint(tree, _figures(model, solution, member, tree), by_host)

    def _free_number(self) -> int:
        for number in islice(self._numbers, len(TREE_NUMBERS)):
            if ("labels", number) not in self._taken:
                return number
        raise TreeTooLargeError("every tree number is in use")

    def _tasks(
        self, model: Model, member: int, spec: AggregationSpec, solution: Solution
    ) -> dict[int, Task]:
        request, tasks = model.problem.requests[member], dict[int, Task]()
        children: dict[int, list[int]] = {}
        for parent, _, child, is_site in top_down(solution.trees[member], request.root, True)[::-1]:
            children.setdefault(parent, []).append(child)
            if not is_site:
                continue
            ip, below = model.hosts[child].ip, [tasks[n] for n in children[child] if n in tasks]
            if (port := self._free_port(ip)) is None:
                raise TreeTooLargeError(f"the agent on {ip} has no free port")
            tasks[child] = Task(
                id=1 + secrets.randbelow(MAX_TASK_ID - 1),
                port=port,
                function=spec.function,
                root=without_zone(spec.root),
                root_port=spec.port,
                children=len(children[child]),
                terminals=len(children[child]) - len(below) + sum(t.terminals for t in below),
                total_terminals=len(request.terminals),
                height=1 + max((task.height for task in below), default=0),
                window=spec.window,
            )
        return tasks


def _figures(model: Model, solution: Solution, member: int, tree: Tree) -> Figures:
    """What is proved for several trees, or for part of the network, is not claimed for this one."""
    problem, delay = model.problem, 0.0
    if model.network.has_delays:
        delay = worst_delay(problem, problem.requests[member], solution.trees[member])
    status, cost, bound, seconds = solution[:4]
    is_alone = len(model.members) == 1 and not (problem.make_room or model.has_victims)
    if not is_alone or any(
        map(model.inventory.marks, tree.copies if model.network.shunned else ())
    ):
        cost = model.offers[member].cost(tree)  # the problem overstates a shunned link's
        bound = cost if status == "optimal" else None
    if not is_alone or (model.members[member].request.obstacles.switches and tree.paths):
        status, bound = "feasible", None
    if not tree.paths:  # no later solve would prove this
        status, bound = "optimal", cost
    return Figures(status, cost, bound, seconds, delay)


def _by_exit(path: Route) -> tuple[object, ...]:
    """A switch's copies are then in one order, whoever found the tree, and its group can stay."""
    return path.arcs, path.head.host.ip if isinstance(path.head, Endpoint) else ""
