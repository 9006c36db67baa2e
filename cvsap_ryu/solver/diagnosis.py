"""Proofs of infeasibility that a person can follow."""

from collections.abc import Iterable

import numpy as np

from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.network import ROOT_NODE, Graph, Ints, Mask, Network, ints, reals
from cvsap_ryu.solver.run import Run

_MOST_NAMED = 8


def diagnose(run: Run) -> None:
    """Refute the instance if the cause is plain."""
    network = run.network
    connected = _reached(network.graph.in_arcs, network.graph.tail, [ROOT_NODE])
    cut_off = network.terminal_nodes[~connected[network.terminal_nodes]]
    root = run.translation.instance.root
    if len(cut_off):
        run.refute(
            f"unreachable: no path over links with capacity joins the root {root} "
            f"and {_nodes(run, 'terminal', cut_off)}"
        )
    elif network.member_capacity[network.root] == 0:
        run.refute(f"the root {root} has capacity 0")
    else:
        fed = _reached(network.graph.out_arcs, network.graph.head, network.terminal_nodes.tolist())
        # A site with capacity c turns c streams into one, so it takes c - 1 out of the network.
        absorbs = ints(np.maximum(network.member_capacity - 1, 0))
        absorbs *= (connected & fed)[network.member_node]
        absorbs[network.root] = network.member_capacity[network.root]
        if reason := _too_few_places(run, absorbs) or _narrow_cut(run, absorbs):
            run.refute(reason)


def _reached(arcs_of: list[list[int]], far_end: Ints, sources: list[int]) -> Mask:
    ends, found = far_end.tolist(), set(sources)
    while sources:
        fresh = {ends[arc] for arc in arcs_of[sources.pop()]} - found
        found |= fresh
        sources += fresh
    return np.isin(np.arange(len(arcs_of)), list(found))


def _too_few_places(run: Run, absorbs: Ints) -> str | None:
    network = run.network
    if absorbs.sum() >= network.terminal_count:
        return None
    sites = network.member_node[:-1][absorbs[:-1] > 0]
    helpers = f"with {_nodes(run, 'site', sites)}" if len(sites) else "with no usable site"
    return (
        f"too little site and root capacity: the root {run.translation.instance.root} "
        f"(capacity {absorbs[network.root]}) {helpers} can serve at most {absorbs.sum()} "
        f"of the {network.terminal_count} terminals"
    )


def _narrow_cut(run: Run, absorbs: Ints) -> str | None:
    network, graph = run.network, run.network.graph
    inside = _bottleneck(network, absorbs, run.first_tree_limit())
    if inside is None:
        return None
    leaving = np.flatnonzero(inside[graph.tail] & ~inside[graph.head])
    crossing = int(network.arc_capacity[leaving].sum())
    absorbed = int(absorbs[inside[network.member_node]].sum())
    links = [run.translation.instance.links[i] for i in run.translation.link_of_arc[leaving]]
    terminals = network.terminal_nodes[inside[network.terminal_nodes]]
    limits = []
    if links:
        names = listed("link", (f"{link.tail} - {link.head}" for link in links))
        limits.append(f"{names} can carry {crossing}")
    if absorbed:
        hubs = network.member_node[inside[network.member_node] & (absorbs > 0)]
        limits.append(f"the capacity at {_nodes(run, 'node', hubs)} makes up for {absorbed}")
    return (
        f"a cut is too small: {_nodes(run, 'terminal', terminals)} need {len(terminals)} paths, "
        f"but {', and '.join(limits)}"
    )


def _bottleneck(network: Network, absorbs: Ints, limit: kernels.Limit) -> Mask | None:
    """A node set whose terminals exceed what its hubs absorb and its links let out."""
    graph, count = network.graph, network.terminal_count
    source, sink = graph.node_count, graph.node_count + 1
    extended = Graph(
        graph.node_count + 2,
        ints(np.concatenate([graph.tail, np.full(count, source), network.member_node])),
        ints(np.concatenate([graph.head, network.terminal_nodes, np.full(len(absorbs), sink)])),
        reals(np.concatenate([network.arc_capacity, np.ones(count), absorbs])),
    )
    cuts = kernels.min_cuts(extended, sink, ints([source]), reals([count]), limit)
    return np.isin(np.arange(graph.node_count), cuts[0][1]) if cuts else None


def _nodes(run: Run, kind: str, nodes: Ints) -> str:
    return listed(kind, (str(run.translation.nodes[node]) for node in nodes))


def listed(kind: str, items: Iterable[str]) -> str:
    names = list(items)
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return f"{kind}{'s' * (len(names) > 1)} {', '.join(names[:_MOST_NAMED])}{more}"
