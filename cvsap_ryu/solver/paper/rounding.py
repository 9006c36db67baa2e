"""Algorithms FlowDecoRound and PruneSteinerNodes: from a fractional flow to a tree.

Two slips in the printed pruning are mended: each site's own capacity counts, and reconnecting
updates the new tree. Sites that are left without children are closed.
"""

import heapq
import math
import random
from collections import Counter
from collections.abc import Callable, Iterable

from cvsap_ryu.solver.paper.extended import NO_FLOW, ExtendedGraph
from cvsap_ryu.solver.tree import Branch, Tree, hub_room, is_below, link_room, tidy, tree_cost


class _PartialTree:
    """Branches that may not reach the root yet, and the capacity that they leave."""

    def __init__(self, extended: ExtendedGraph, tree: Tree, open_hubs: Iterable[int]) -> None:
        self.tree = tree
        self.open_hubs = set(open_hubs)
        self._extended = extended
        network = extended.network
        self._pool, self._weight = network.pool, network.graph.weight
        self._link_room = link_room(network, tree)
        self._hub_room = hub_room(network, tree)

    def allows(self, member: int, branch: Branch) -> bool:
        return (
            self._hub_room[branch.parent] > 0
            and all(self._link_room[self._pool[arc]] > 0 for arc in branch.arcs)
            and not is_below(self.tree, branch.parent, member)
        )

    def attach(self, member: int, branch: Branch) -> None:
        self.tree[member] = branch
        self._hub_room[branch.parent] -= 1
        for arc in branch.arcs:
            self._link_room[self._pool[arc]] -= 1

    def connect(self, member: int, budget: float = math.inf) -> float:
        """Attach by a shortest path to an open hub. Returns its cost, or infinity."""
        extended = self._extended
        settled = set()
        queue: list[tuple[float, int, tuple[int, ...]]] = [(0.0, extended.node_of[member], ())]
        while queue and queue[0][0] < budget:
            distance, node, path = heapq.heappop(queue)
            if node in settled:
                continue
            settled.add(node)
            for arc in extended.graph.out_arcs[node]:
                head = extended.head[arc]
                if head in extended.sinks:
                    branch = extended.branch((*path, arc))
                    if branch.parent in self.open_hubs and self.allows(member, branch):
                        self.attach(member, branch)
                        return distance
                elif head not in settled and self._link_room.item(self._pool.item(arc)) > 0:
                    heapq.heappush(queue, (distance + self._weight.item(arc), head, (*path, arc)))
        return math.inf


def flow_deco_round(
    extended: ExtendedGraph, flow: list[float], supply: list[float], rng: random.Random
) -> Tree | None:
    """`supply` is the flow that each member emits. Uses up `flow`."""
    network = extended.network
    partial = _PartialTree(extended, {}, [network.root])
    pending, left_over = list(range(network.terminal_count)), []
    while pending:
        member = pending.pop(rng.randrange(len(pending)))
        paths = _split_flow(extended, flow, member, supply[member])
        allowed = [(branch, share) for branch, share in paths if partial.allows(member, branch)]
        if not allowed:
            left_over.append(member)
            continue
        [(branch, _)] = rng.choices(allowed, [share for _, share in allowed])
        partial.attach(member, branch)
        if branch.parent not in partial.open_hubs:
            partial.open_hubs.add(branch.parent)
            pending.append(branch.parent)
    if all(partial.connect(member) < math.inf for member in left_over):
        return tidy(network, partial.tree)
    return None


def _split_flow(
    extended: ExtendedGraph, flow: list[float], member: int, amount: float
) -> list[tuple[Branch, float]]:
    paths = []
    while amount > NO_FLOW:
        path = extended.find_path(flow, extended.node_of[member], extended.sinks)
        if not path:
            break
        share = min(amount, *(flow[arc] for arc in path))
        for arc in path:
            flow[arc] -= share
        amount -= share
        paths.append((extended.branch(path), share))
    return paths


def prune_steiner_nodes(extended: ExtendedGraph, tree: Tree, is_over: Callable[[], bool]) -> Tree:
    """Close sites, the dearest for each child first, while that makes the tree cheaper."""
    network = extended.network
    while True:
        children = Counter(branch.parent for branch in tree.values())
        sites = [member for member in tree if member in network.sites]
        sites.sort(key=lambda site: -network.member_cost[site] / children[site])
        attempts = (_without_site(extended, tree, site) for site in sites if not is_over())
        cheaper = next(filter(None, attempts), None)
        if cheaper is None:
            return tree
        tree = tidy(network, cheaper)


def _without_site(extended: ExtendedGraph, tree: Tree, site: int) -> Tree | None:
    network = extended.network
    removed = {member: branch for member, branch in tree.items() if site in (member, branch.parent)}
    kept = {member: branch for member, branch in tree.items() if member not in removed}
    budget = tree_cost(network, removed) - sum(network.member_cost[m] for m in removed if m != site)
    partial = _PartialTree(extended, kept, {network.root, *tree} - {site})
    for orphan in removed.keys() - {site}:
        budget -= partial.connect(orphan, budget)
        if budget <= 0:
            return None
    return partial.tree
