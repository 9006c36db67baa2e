"""The rules for one tree. They follow the paper's definitions, and share no code with a solver."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import TypeAlias

from cvsap_ryu.problem.instance import Instance
from cvsap_ryu.problem.joint import JointInstance, TreeRequest
from cvsap_ryu.problem.parts import Node, Site
from cvsap_ryu.problem.result import JointResult, Result
from cvsap_ryu.problem.routes import is_late, terminal_delays, tree_delay

Paths: TypeAlias = Counter[tuple[int, bool]]
"""How many paths cross each link, by its index and whether they run from its tail to its head."""
_Network: TypeAlias = Instance | JointInstance
_Request: TypeAlias = Instance | TreeRequest


class InvalidTreeError(Exception):
    """A result breaks a rule of its request. The message names the rule and the place."""


def check_tree(network: _Network, request: _Request, sites: Sequence[Site], tree: Result) -> Paths:
    """Every rule but the capacities of links. Returns what the tree puts on those."""
    active = _active_sites(request, sites, tree)
    load = paths_on_links(network, request, tree)
    _check_arborescence(request, tree, active)
    _check_delay(network, request, tree)
    link_costs = [network.links[index].cost for index, _ in load.elements()]
    check_figures(tree, link_costs + [site.cost for site in active.values()])
    return load


def _active_sites(request: _Request, sites: Sequence[Site], result: Result) -> dict[Node, Site]:
    """CVSAP-1."""
    offered = {site.node: site for site in sites if site.node != request.root}
    active: dict[Node, Site] = {}
    for node in result.active_sites:
        if node not in offered:
            raise InvalidTreeError(f"{node!r} is active but is not a site")
        if node in active:
            raise InvalidTreeError(f"site {node!r} is active twice")
        active[node] = offered[node]
    return active


def paths_on_links(network: _Network, request: _Request, result: Result) -> Paths:
    """VA-2. In mode `undirected` all paths count as running one way."""
    if len(result.path_links) != len(result.paths):
        raise InvalidTreeError("not every path has its list of links")
    load: Paths = Counter()
    for path, indices in zip(result.paths, result.path_links, strict=True):
        if len(indices) != len(path) - 1:
            raise InvalidTreeError(f"path {path!r} does not have one link for each hop")
        if len(set(path)) < len(path):
            raise InvalidTreeError(f"path {path!r} visits a node twice")
        for hop, index in zip(pairwise(path), indices, strict=True):
            ends = network.links[index][:2] if 0 <= index < len(network.links) else ()
            if hop != ends and (network.directed or hop != ends[::-1]):
                raise InvalidTreeError(f"link {index} does not lead from {hop[0]!r} to {hop[1]!r}")
            load[index, hop == ends or request.mode == "undirected"] += 1
    return load


def _check_arborescence(request: _Request, result: Result, active: dict[Node, Site]) -> None:
    """VA-1 and CVSAP-2 to CVSAP-4."""
    children: defaultdict[Node, list[Node]] = defaultdict(list)
    for path in result.paths:
        parent, child = (path[0], path[-1])[:: -1 if request.mode == "aggregation" else 1]
        children[parent].append(child)

    capacities = {node: site.capacity for node, site in active.items()}
    capacities[request.root] = request.root_capacity
    for parent, served in children.items():
        if parent not in capacities:
            raise InvalidTreeError(f"{parent!r} has children but is not the root or an active site")
        capacity = capacities[parent]
        if capacity is not None and len(served) > capacity:
            raise InvalidTreeError(
                f"{parent!r} has {len(served)} children, over its capacity of {capacity}"
            )

    # A node that is both a terminal and an active site has a path for each role.
    needed = Counter([*request.terminals, *active])
    found = Counter(child for served in children.values() for child in served)
    for node in needed + found:
        if found[node] != needed[node]:
            raise InvalidTreeError(f"{node!r} has {found[node]} paths and needs {needed[node]}")

    reached, frontier = {request.root}, [request.root]
    while frontier:
        fresh = set(children[frontier.pop()]) - reached
        reached |= fresh
        frontier += fresh
    for node in needed:
        if node not in reached:
            raise InvalidTreeError(f"{node!r} is not connected to the root")


def _check_delay(network: _Network, request: _Request, result: Result) -> None:
    tree = (network.links, request.mode, request.root, result)
    if request.max_delay is not None:
        for terminal, delay in terminal_delays(*tree).items():
            if is_late(delay, request.max_delay):
                raise InvalidTreeError(
                    f"{terminal!r} has a delay of {delay}, over the bound of {request.max_delay}"
                )
    if result.delay is not None and not math.isclose(result.delay, delay := tree_delay(*tree)):
        raise InvalidTreeError(f"the tree's delay is {delay}, not {result.delay}")


def check_figures(result: Result | JointResult, costs: Sequence[float]) -> None:
    """Whole costs must add up exactly. Others may be off by the rounding of a sum in floats."""
    cost = math.fsum(costs)
    is_exact = cost < 2**53 and all(part % 1 == 0 for part in costs)
    allowed = 0 if is_exact else (len(costs) + 50) * math.ulp(cost)
    if result.cost is None or not abs(result.cost - cost) <= allowed:
        raise InvalidTreeError(f"the tree costs {cost}, not {result.cost}")
    if result.lower_bound is not None and result.lower_bound > result.cost:
        raise InvalidTreeError(f"the lower bound {result.lower_bound} is above the cost {cost}")
    if result.status == "optimal" and result.lower_bound != result.cost:
        raise InvalidTreeError(f"optimal at {cost}, but the lower bound is {result.lower_bound}")
