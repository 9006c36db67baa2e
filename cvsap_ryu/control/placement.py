"""A solver's result → a tree on real ports, with its agents' tasks."""

import math
import secrets
from collections import defaultdict
from dataclasses import replace
from itertools import groupby

from cvsap_ryu.agent.protocol import MAX_TASK_ID, Task
from cvsap_ryu.control.deployment import Blueprint, Deployment
from cvsap_ryu.control.modelling import AGENT_SUFFIX, Model
from cvsap_ryu.control.protection import find_detours
from cvsap_ryu.control.spec import AggregationSpec, MulticastSpec
from cvsap_ryu.network.topology import Hop
from cvsap_ryu.problem import Node, Result
from cvsap_ryu.rules.compiler import TreeTooLargeError
from cvsap_ryu.rules.tree import Endpoint, Path, Tree

EMPTY_TREE = Result("optimal", cost=0, lower_bound=0)


def place(model: Model, result: Result, cookie: int) -> Deployment:
    """Nothing is installed or reserved. Raises `TreeTooLargeError` where numbers run out."""
    spec = model.terms.spec
    number = model.terms.context.tree_numbers.free()
    if number is None:
        raise TreeTooLargeError("every tree number is in use")
    tasks = _tasks(model, spec, result) if isinstance(spec, AggregationSpec) else {}

    def end(node: Node) -> int | Endpoint:
        if node not in model.hosts:
            return int(str(node), 16)
        return Endpoint(model.hosts[node], tasks[node].port if node in tasks else None)

    def hops(links: tuple[int, ...]) -> tuple[Hop, ...]:
        return tuple(hop for link in links if isinstance(hop := model.resources[link], Hop))

    tree = Tree(
        number,
        cookie,
        model.root,
        tuple(
            Path(end(nodes[0]), hops(links), end(nodes[-1]))
            for nodes, links in zip(result.paths, result.path_links, strict=True)
        ),
        group=spec.group if isinstance(spec, MulticastSpec) else None,
        port=spec.port if isinstance(spec, AggregationSpec) else None,
        meter_kbps=math.ceil(spec.bits_per_second / 1000) if spec.meter else None,
    )
    if spec.protect:
        tree = replace(tree, detours=find_detours(model.terms, tree))
    by_host = {model.hosts[node].ip: task for node, task in tasks.items()}
    return Deployment(Blueprint(tree, _in_network_terms(result), by_host), spec.bits_per_second)


def _in_network_terms(result: Result) -> Result:
    def name(node: Node) -> str:
        return str(node).removesuffix(AGENT_SUFFIX)

    return replace(
        result,
        active_sites=tuple(map(name, result.active_sites)),
        paths=tuple(tuple(node for node, _ in groupby(map(name, path))) for path in result.paths),
        path_links=(),
    )


def _tasks(model: Model, spec: AggregationSpec, result: Result) -> dict[Node, Task]:
    children: dict[Node, list[Node]] = defaultdict(list)
    for path in result.paths:
        children[path[-1]].append(path[0])
    top_down = list(children[model.instance.root])
    for node in top_down:
        top_down += children[node]
    tasks: dict[Node, Task] = {}
    for site in (node for node in reversed(top_down) if children[node]):
        ip = model.hosts[site].ip
        port = model.terms.context.agents.free_port(ip)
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
