"""Algorithm Decompose: from an integer solution of IP-A-CVSAP to a tree that costs no more."""

from collections import deque
from collections.abc import Iterable

from cvsap_ryu.solver.paper.extended import ExtendedGraph
from cvsap_ryu.solver.tree import Tree


def decompose(extended: ExtendedGraph, flow: list[int], active_sites: Iterable[int]) -> Tree:
    """Uses up `flow`. A path may hold loops, which `tidy` takes out."""
    waiting = set(active_sites)
    ready = list(range(extended.network.terminal_count))
    tree: Tree = {}
    while ready:
        member = ready.pop()
        tree[member] = extended.branch(_take_path(extended, flow, member, waiting))
        parent = tree[member].parent
        if parent in waiting and flow[extended.sink_arc(parent)] == 0:
            waiting.remove(parent)
            ready.append(parent)
    return tree


def _take_path(
    extended: ExtendedGraph, flow: list[int], member: int, waiting: set[int]
) -> list[int]:
    """Head for the root, but turn to a site rather than take the last way out of one (IP-2)."""
    ahead = deque(extended.find_path(flow, extended.node_of[member], [extended.root_sink]))
    path = []
    while ahead:
        arc = ahead.popleft()
        flow[arc] -= 1
        if flow[arc] == 0 and not _all_connected(extended, flow, waiting):
            ahead = deque(extended.find_path(flow, extended.tail[arc], [extended.site_sink]))
            flow[arc] += 1
            arc = ahead.popleft()
            flow[arc] -= 1
        path.append(arc)
    return path


def _all_connected(extended: ExtendedGraph, flow: list[int], sites: set[int]) -> bool:
    connected, order = {extended.root_sink}, [extended.root_sink]
    for node in order:
        for arc in extended.graph.in_arcs[node]:
            if flow[arc] and extended.tail[arc] not in connected:
                connected.add(extended.tail[arc])
                order.append(extended.tail[arc])
    return all(extended.node_of[site] in connected for site in sites)
