"""The feasibility check. It follows the paper's definitions and shares no code with a solver."""

import math
from collections import Counter, defaultdict
from itertools import pairwise

from cvsap_ryu.problem.instance import Instance, Node, Site
from cvsap_ryu.problem.result import Result


class InvalidTreeError(Exception):
    """A result breaks a rule of its instance. The message names the rule and the place."""


def check_result(instance: Instance, result: Result) -> None:
    """Raise `InvalidTreeError` unless the result's tree is feasible and costs what it says."""
    if not result.has_tree:
        if result.paths or result.active_sites or result.cost is not None:
            raise InvalidTreeError(f"a result that is {result.status} holds a tree")
        return
    active = _active_sites(instance, result)
    link_cost = _check_routes(instance, result)
    _check_arborescence(instance, result, active)
    _check_figures(result, link_cost + math.fsum(site.cost for site in active.values()))


def _active_sites(instance: Instance, result: Result) -> dict[Node, Site]:
    """CVSAP-1."""
    offered = {site.node: site for site in instance.sites if site.node != instance.root}
    active: dict[Node, Site] = {}
    for node in result.active_sites:
        if node not in offered:
            raise InvalidTreeError(f"{node!r} is active but is not a site")
        if node in active:
            raise InvalidTreeError(f"site {node!r} is active twice")
        active[node] = offered[node]
    return active


def _check_routes(instance: Instance, result: Result) -> float:
    """VA-2 and CVSAP-5. Returns what the paths cost."""
    if len(result.path_links) != len(result.paths):
        raise InvalidTreeError("not every path has its list of links")
    load: Counter[tuple[int, bool]] = Counter()
    for path, indices in zip(result.paths, result.path_links, strict=True):
        if len(indices) != len(path) - 1:
            raise InvalidTreeError(f"path {path!r} does not have one link for each hop")
        if len(set(path)) < len(path):
            raise InvalidTreeError(f"path {path!r} visits a node twice")
        for hop, index in zip(pairwise(path), indices, strict=True):
            ends = instance.links[index][:2] if 0 <= index < len(instance.links) else ()
            if hop != ends and (instance.directed or hop != ends[::-1]):
                raise InvalidTreeError(f"link {index} does not lead from {hop[0]!r} to {hop[1]!r}")
            load[index, hop == ends or instance.mode == "undirected"] += 1
    for (index, _), paths in load.items():
        link = instance.links[index]
        if link.capacity is not None and paths > link.capacity:
            raise InvalidTreeError(
                f"link {link.tail!r} - {link.head!r} carries {paths} paths, "
                f"over its capacity of {link.capacity}"
            )
    return math.fsum(instance.links[index].cost * paths for (index, _), paths in load.items())


def _check_arborescence(instance: Instance, result: Result, active: dict[Node, Site]) -> None:
    """VA-1 and CVSAP-2 to CVSAP-4."""
    children: defaultdict[Node, list[Node]] = defaultdict(list)
    for path in result.paths:
        parent, child = (path[0], path[-1])[:: -1 if instance.mode == "aggregation" else 1]
        children[parent].append(child)

    capacities = {node: site.capacity for node, site in active.items()}
    capacities[instance.root] = instance.root_capacity
    for parent, served in children.items():
        if parent not in capacities:
            raise InvalidTreeError(f"{parent!r} has children but is not the root or an active site")
        capacity = capacities[parent]
        if capacity is not None and len(served) > capacity:
            raise InvalidTreeError(
                f"{parent!r} has {len(served)} children, over its capacity of {capacity}"
            )

    # A node that is both a terminal and an active site has a path for each role.
    needed = Counter([*instance.terminals, *active])
    found = Counter(child for served in children.values() for child in served)
    for node in needed + found:
        if found[node] != needed[node]:
            raise InvalidTreeError(f"{node!r} has {found[node]} paths and needs {needed[node]}")

    reached, frontier = {instance.root}, [instance.root]
    while frontier:
        fresh = set(children[frontier.pop()]) - reached
        reached |= fresh
        frontier += fresh
    for node in needed:
        if node not in reached:
            raise InvalidTreeError(f"{node!r} is not connected to the root")


def _check_figures(result: Result, cost: float) -> None:
    if result.cost is None or not math.isclose(result.cost, cost, rel_tol=1e-12):
        raise InvalidTreeError(f"the tree costs {cost}, not {result.cost}")
    if result.lower_bound is not None and result.lower_bound > result.cost:
        raise InvalidTreeError(f"the lower bound {result.lower_bound} is above the cost {cost}")
    if result.status == "optimal" and result.lower_bound != result.cost:
        raise InvalidTreeError(f"optimal at {cost}, but the lower bound is {result.lower_bound}")
