"""A solver's result → a tree on real ports, with its agents' tasks."""

import math
import secrets
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import cycle, groupby, islice

from cvsap_ryu.agent.protocol import MAX_TASK_ID, Task
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.planning.model import AGENT_SUFFIX, Model
from cvsap_ryu.control.planning.protection import find_detours
from cvsap_ryu.control.rollout.deployment import Blueprint
from cvsap_ryu.control.spec import AggregationSpec, MulticastSpec
from cvsap_ryu.problem import Node, Result
from cvsap_ryu.rules.compiler import TreeTooLargeError
from cvsap_ryu.rules.entries import TREE_NUMBERS
from cvsap_ryu.rules.tree import Endpoint, Path, Tree

FreePort = Callable[[str], int | None]


class Placer:
    def __init__(self, inventory: Inventory, free_port: FreePort) -> None:
        self._taken = inventory.ledger.used
        self._free_port = free_port
        # Numbers go round, so that a late packet of one tree never meets its successor.
        self._numbers = cycle(TREE_NUMBERS)

    def place(self, model: Model, result: Result, cookie: int) -> Blueprint:
        """Nothing is installed or reserved. Raises `TreeTooLargeError` where numbers run out."""
        spec, tasks = model.offer.spec, {}
        if isinstance(spec, AggregationSpec):
            tasks = _tasks(model, spec, result, self._free_port)
        paths = model.paths_of(result, {node: task.port for node, task in tasks.items()})
        tree = Tree(
            self._free_number(),
            cookie,
            model.root,
            tuple(sorted(paths, key=_by_exit)),
            group=spec.group if isinstance(spec, MulticastSpec) else None,
            port=spec.port if isinstance(spec, AggregationSpec) else None,
            meter_kbps=math.ceil(spec.bits_per_second / 1000) if spec.meter else None,
        )
        if spec.protect:
            tree = replace(tree, detours=find_detours(model.offer, tree))
        if bridged := model.offer.inventory.topology.bridged(tree.all_hops()):
            tree = replace(tree, bridged=bridged)
        by_host = {model.hosts[node].ip: task for node, task in tasks.items()}
        solution, file = _in_network_terms(result), model.offer.inventory.file
        if file.has_drains and any(map(file.drains, tree.copies())):
            # The instance overstates what a drained link costs.
            cost = model.offer.cost(tree, solution.active_sites)
            bound = cost if result.status == "optimal" else None
            solution = replace(solution, cost=cost, lower_bound=bound)
        return Blueprint(tree, solution, by_host)

    def _free_number(self) -> int:
        for number in islice(self._numbers, len(TREE_NUMBERS)):
            if ("labels", number) not in self._taken:
                return number
        raise TreeTooLargeError("every tree number is in use")


def _by_exit(path: Path) -> tuple[object, ...]:
    """A switch's copies are then in one order, whoever found the tree, and its group can stay."""
    return path.hops, path.head.host.ip if isinstance(path.head, Endpoint) else ""


def _in_network_terms(result: Result) -> Result:
    def name(node: Node) -> str:
        return str(node).removesuffix(AGENT_SUFFIX)

    return replace(
        result,
        active_sites=tuple(map(name, result.active_sites)),
        paths=tuple(tuple(node for node, _ in groupby(map(name, path))) for path in result.paths),
        path_links=(),
    )


def _tasks(
    model: Model, spec: AggregationSpec, result: Result, free_port: FreePort
) -> dict[Node, Task]:
    children: dict[Node, list[Node]] = defaultdict(list)
    for path in result.paths:
        children[path[-1]].append(path[0])
    top_down = list(children[model.instance.root])
    for node in top_down:
        top_down += children[node]
    tasks: dict[Node, Task] = {}
    for site in (node for node in reversed(top_down) if children[node]):
        ip = model.hosts[site].ip
        port = free_port(ip)
        if port is None:
            raise TreeTooLargeError(f"the agent on {ip} has no free port")
        below = [tasks[child] for child in children[site] if child in tasks]
        tasks[site] = Task(
            id=1 + secrets.randbelow(MAX_TASK_ID - 1),
            port=port,
            function=spec.function,
            root=spec.root,
            root_port=spec.port,
            children=len(children[site]),
            terminals=len(children[site]) - len(below) + sum(task.terminals for task in below),
            total_terminals=len(model.instance.terminals),
            height=1 + max((task.height for task in below), default=0),
            window=spec.window,
        )
    return tasks
