"""The special case in which streams can merge wherever they meet: a Steiner arborescence.

Such a tree uses each arc once, so no link capacity binds.
"""

import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, as_completed
from enum import IntEnum, IntFlag

import numpy as np

from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.bindings import kernel
from cvsap_ryu.solver.diagnosis import diagnose
from cvsap_ryu.solver.network import ROOT_NODE, Ints, Network
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.tree import Branch, Tree

# Smaller instances are solved in about the time that it takes to report a tree.
_MOST_ARCS_WITHOUT_A_FIRST_TREE = 5000
_HEURISTIC_PATIENCE = 30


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


class Method(IntFlag):
    """Those of `steiner/solver.hpp`."""

    BREEDING = 1
    SUBSETS = 2
    CUTS = 4
    ALL = BREEDING | SUBSETS | CUTS


class _Step(IntEnum):
    LOOK = 0
    START = 1
    WORK = 2


class SteinerSearch:
    """The compiled search, which reports to the run. It ignores trees from `cost_to_beat` up."""

    def __init__(self, run: Run, methods: Method, cost_to_beat: float = math.inf) -> None:
        self._run = run
        self._rounds_without_gain = 0
        self._handle = kernel("steiner_solver")(
            run.network.graph.handle,
            root=ROOT_NODE,
            terminals=run.network.terminal_nodes,
            step=run.scale.step,
            resolution=run.scale.resolution,
            cost_to_beat=cost_to_beat,
            methods=methods,
            seed=run.seed,
            limit=run.limit(),
        )

    def start(self) -> None:
        if self._run.network.graph.arc_count > _MOST_ARCS_WITHOUT_A_FIRST_TREE:
            self._take(_Step.LOOK)
        self._take(_Step.START)

    def work(self, patience: float = math.inf) -> None:
        """Several threads may call it. It ends after `patience` rounds of breeding with no gain."""
        while not self._run.over and self._rounds_without_gain < patience:
            if not self._take(_Step.WORK):
                return

    def _take(self, step: _Step) -> bool:
        run = self._run
        had_work, bound, rounds, arcs = kernel("steiner_step")(self._handle, step, run.cutoff)
        self._rounds_without_gain = rounds
        if len(arcs):
            run.offer(_tree_within(run.network, arcs))
        elif bound == math.inf and not run.has_tree:
            diagnose(run)
        run.prove(bound, is_exact=True)
        return bool(had_work)


def solve_steiner(run: Run) -> None:
    search = SteinerSearch(run, Method.ALL)
    search.start()
    if run.over:
        return
    threads = min(run.cores, len(Method))
    with ThreadPoolExecutor(threads, "cvsap-steiner") as pool:
        try:
            for worker in as_completed([pool.submit(search.work) for _ in range(threads)]):
                worker.result()
        except BaseException:
            run.abandon()
            raise


def breed_steiner_trees(run: Run) -> None:
    search = SteinerSearch(run, Method.BREEDING)
    search.start()
    search.work(_HEURISTIC_PATIENCE)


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
    site_at = dict(zip(nodes[network.terminal_count :], network.sites, strict=False))
    hub_at = {node: site_at[node] for node in order if streams[node] > 1 and node in site_at}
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
