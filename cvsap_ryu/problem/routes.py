"""Following a tree from its root: each terminal's whole route, and its delay."""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

from cvsap_ryu.problem.instance import Instance
from cvsap_ryu.problem.parts import Link, Node
from cvsap_ryu.problem.result import Result

# Sums of decimal fractions are inexact: 0.1 + 0.2 must be within a bound of 0.3.
DELAY_NOISE = 1e-12


def terminal_routes(mode: str, root: Node, tree: Result) -> dict[Node, tuple[int, ...]]:
    """For each terminal, the links of every path between it and the root.

    A node that is both an active site and a terminal has two paths. The first one listed is the
    site's, unless it depends on the site.
    """
    waiting: defaultdict[Node, list[tuple[Node, tuple[int, ...]]]] = defaultdict(list)
    hubs: dict[Node, tuple[int, ...]] = {root: ()}
    routes: dict[Node, tuple[int, ...]] = {}
    sites = set(tree.active_sites)
    for path, links in zip(tree.paths, tree.path_links, strict=True):
        parent, child = (path[-1], path[0]) if mode == "aggregation" else (path[0], path[-1])
        waiting[parent].append((child, tuple(links)))
        ready = [parent] if parent in hubs else []
        for hub in ready:
            for child, last in waiting.pop(hub, ()):
                if child in sites and child not in hubs:
                    hubs[child] = hubs[hub] + last
                    ready.append(child)
                else:
                    routes[child] = hubs[hub] + last
    return routes


def terminal_delays(
    links: Sequence[Link], mode: str, root: Node, tree: Result
) -> dict[Node, float]:
    return {
        terminal: math.fsum(links[index].delay for index in route)
        for terminal, route in terminal_routes(mode, root, tree).items()
    }


def tree_delay(links: Sequence[Link], mode: str, root: Node, tree: Result) -> float:
    """The largest delay of a terminal, as `Result.delay` gives it."""
    if not any(links[index].delay for indices in tree.path_links for index in indices):
        return 0.0
    return float(f"{max(terminal_delays(links, mode, root, tree).values()):.15g}")


def least_delays(instance: Instance) -> dict[Node, float]:
    """Each terminal's delay on its fastest route over links with capacity; infinity if none."""
    onward: defaultdict[Node, list[tuple[Node, float]]] = defaultdict(list)
    for link in instance.links:
        near, far = link[1::-1] if instance.mode == "aggregation" else link[:2]
        if link.capacity != 0:
            onward[near].append((far, link.delay))
            if not instance.directed:
                onward[far].append((near, link.delay))
    least: dict[Node, float] = {}
    queue, order = [(0.0, 0, instance.root)], itertools.count(1)
    while queue:
        delay, _, node = heapq.heappop(queue)
        if node not in least:
            least[node] = float(f"{delay:.15g}")
            for far, more in onward[node]:
                heapq.heappush(queue, (delay + more, next(order), far))
    return {terminal: least.get(terminal, math.inf) for terminal in instance.terminals}


def is_late(delay: float, max_delay: float | None) -> bool:
    return max_delay is not None and delay > max_delay * (1 + DELAY_NOISE)
