"""The special case in which streams can merge wherever they meet: a Steiner arborescence.

Such a tree uses each arc once, so no link capacity binds.
"""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.diagnosis import diagnose
from cvsap_ryu.solver.network import ROOT_NODE, Ints, Network, Reals
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.tree import Branch, Tree, tree_arcs


def is_steiner(network: Network) -> bool:
    graph = network.graph
    arriving = network.streams_into_nodes(np.ones(graph.arc_count, np.int32))
    needed = np.minimum(arriving, network.terminal_count)
    offered = np.ones(graph.node_count)
    free = network.member_cost == 0
    free[: network.terminal_count] = False
    offered[network.member_node[free]] = network.member_capacity[free]
    lacking = offered < needed
    if lacking[ROOT_NODE]:
        return False
    # Streams merge at a node only if they come from two sides and leave by a third.
    touching = lacking[graph.tail] | lacking[graph.head]
    tail, head = graph.tail[touching].astype(np.int64), graph.head[touching].astype(np.int64)
    size = graph.node_count
    pairs = np.sort(np.concatenate([tail * size + head, head * size + tail]))
    sides = np.bincount(pairs[np.diff(pairs, prepend=-1) > 0] // size, minlength=size)
    sides[network.terminal_nodes] += 1
    return not (lacking & (sides > 2)).any()


def bound_by_steiner(run: Run) -> None:
    """Any tree holds a Steiner arborescence, and pays for enough sites to serve its terminals."""
    network = run.network
    paths, _, _ = kernels.dual_ascent(network.graph, ROOT_NODE, network.terminal_nodes, run.limit())
    absorbs = network.usable_capacity[network.sites] - 1
    cost = network.member_cost[network.sites][absorbs > 0]
    absorbs = absorbs[absorbs > 0]
    # A fractional knapsack: the sites that take streams away most cheaply come first.
    order = np.argsort(cost / absorbs)
    missing = network.terminal_count - network.usable_capacity[network.root]
    sites = np.interp(missing, np.cumsum([0, *absorbs[order]]), np.cumsum([0, *cost[order]]))
    run.prove(paths + float(sites))


class Remainder:
    """What the reductions leave: it holds an optimal tree, unless the run has one already."""

    def __init__(self, run: Run, reduction: kernels.Reduction) -> None:
        self._run = run
        self._reduction = reduction
        self.network = Network.steiner(reduction.graph, reduction.terminals)
        self.fixed_cost = float(run.network.graph.weight[reduction.fixed_arcs].sum())

    def offer(self, arcs: Iterable[int]) -> None:
        originals = [self._reduction.fixed_arcs, *(self._reduction.originals[a] for a in arcs)]
        self._run.offer(_tree_within(self._run.network, np.concatenate(originals)))

    def grow(self, guide: Reals, rounds: int, seed: int) -> None:
        arcs = kernels.grow_steiner_tree(self.network, guide, rounds, seed, self._run.limit())
        if len(arcs):
            self.offer(arcs.tolist())

    def solve_by_subsets(self) -> None:
        bound, tree = kernels.subset_program(self.network, self._run.limit())
        if tree is not None:
            self.offer(tree_arcs(tree).tolist())
        self._run.prove(self.fixed_cost + bound)


def reduce_steiner(run: Run, patience: int) -> Remainder | None:
    """Find good trees and a bound without an LP. Returns None if the run is over by then."""
    network = run.network
    first = kernels.grow_steiner_tree(network, network.graph.weight, 0, 0, run.limit())
    if not len(first):
        diagnose(run)
        return None
    run.offer(_tree_within(network, first))
    if run.over:
        return None
    found = kernels.reduce_steiner(network, run.cutoff, run.margin, patience, run.seed, run.limit())
    if len(found.better_arcs):
        run.offer(_tree_within(network, found.better_arcs))
    run.prove(found.bound)
    if run.over:
        return None
    remainder = Remainder(run, found)
    if not len(found.terminals):
        remainder.offer([])
        run.prove(remainder.fixed_cost)
    return None if run.over else remainder


def _tree_within(network: Network, arcs: Ints) -> Tree:
    """A tree on some of the arcs, which must join every terminal to the root."""
    graph = network.graph
    entering: dict[int, list[tuple[int, int]]] = {}
    ends = zip(arcs.tolist(), graph.tail[arcs].tolist(), graph.head[arcs].tolist(), strict=True)
    for arc, tail, head in ends:
        entering.setdefault(head, []).append((arc, tail))
    onward, order = {ROOT_NODE: (-1, -1)}, [ROOT_NODE]
    for head in order:
        for arc, tail in entering.get(head, ()):
            if tail not in onward:
                onward[tail] = (arc, head)
                order.append(tail)

    nodes = network.member_node.tolist()
    streams = Counter(nodes[: network.terminal_count])
    for node in reversed(order):
        streams[onward[node][1]] += streams[node] > 0
    hub_at = {nodes[site]: site for site in network.sites if streams.get(nodes[site], 0) > 1}
    members = [*range(network.terminal_count), *hub_at.values()]
    hub_at[ROOT_NODE] = network.root
    tree = {}
    for member in members:
        node, path = nodes[member], []
        while hub_at.get(node, member) == member:
            arc, node = onward[node]
            path.append(arc)
        tree[member] = Branch(hub_at[node], tuple(path))
    return tree
