"""Proofs of infeasibility that a person can follow."""

import math
from collections.abc import Iterable

import numpy as np

from cvsap_ryu.problem.delays import is_late, least_delays
from cvsap_ryu.problem.numbered import Problem, Request
from cvsap_ryu.problem.reach import Reach
from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.network import ROOT_NODE, Graph, Ints, Mask, Network, ints, reals
from cvsap_ryu.solver.progress import Cause
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.translation import site_arrays

_MOST_NAMED = 8


def diagnose(run: Run) -> None:
    """Refute the problem if the cause is plain."""
    network = run.network
    connected = _reached(network.graph.in_arcs, network.graph.tail, [ROOT_NODE])
    cut_off = network.terminal_nodes[~connected[network.terminal_nodes]]
    if len(cut_off):
        text = (
            f"unreachable: no path over links with capacity joins the root {_root(run)} "
            f"and {_nodes(run, 'terminal', cut_off)}"
        )
        node = run.translation.node
        run.refute(Cause(text, _full_arcs(run.problem, connected[node], node[cut_off].tolist())))
    elif network.member_capacity[network.root] == 0:
        run.refute(Cause(f"the root {_root(run)} has capacity 0"))
    else:
        fed = _reached(network.graph.out_arcs, network.graph.head, network.terminal_nodes.tolist())
        # A site with capacity c turns c streams into one, so it takes c - 1 out of the network.
        absorbs = ints(np.maximum(network.member_capacity - 1, 0))
        absorbs *= (connected & fed)[network.member_node]
        absorbs[network.root] = network.member_capacity[network.root]
        if cause := _too_few_places(run, absorbs) or _narrow_cut(run, absorbs):
            run.refute(cause)


def late_terminals(problem: Problem, request: Request) -> Cause | None:
    """A proof, if some terminal's fastest route is too slow."""
    least = least_delays(problem, request)
    late = {node: delay for node, delay in least.items() if is_late(delay, request.max_delay)}
    if not late or math.inf in least.values():
        return None
    return Cause(f"no route keeps {within_bound(problem, request, late)}", late=tuple(late.items()))


def within_bound(problem: Problem, request: Request, least: dict[int, float]) -> str:
    ends = (f"{problem.whole.names[end]} (at least {delay:.12g})" for end, delay in least.items())
    return f"within the delay bound of {request.max_delay:.12g} for {listed('terminal', ends)}"


def _full_arcs(problem: Problem, is_connected: Mask, cut_off: list[int]) -> tuple[int, ...]:
    """The arcs without room that lead from the root's side towards the terminals."""
    reach, behind, arcs = Reach(problem, problem.requests[0]), set(cut_off), []
    for node in cut_off:
        for arc, nearer in reach.steps(node, outwards=False):
            if is_connected[nearer]:
                arcs.append(arc)
            elif nearer not in behind:
                behind.add(nearer)
                cut_off.append(nearer)
    return tuple(sorted(arcs))


def _limited_sites(run: Run, is_inside: Mask) -> tuple[int, ...]:
    problem, node = run.problem, run.translation.node
    sites, _, children = site_arrays(problem, problem.requests[0].sites)
    return tuple(sites[(children < run.network.terminal_count) & is_inside[node[sites]]].tolist())


def _reached(arcs_of: list[list[int]], far_end: Ints, sources: list[int]) -> Mask:
    ends, found = far_end.tolist(), set(sources)
    while sources:
        fresh = {ends[arc] for arc in arcs_of[sources.pop()]} - found
        found |= fresh
        sources += fresh
    return np.isin(np.arange(len(arcs_of)), list(found))


def _too_few_places(run: Run, absorbs: Ints) -> Cause | None:
    network = run.network
    if absorbs.sum() >= network.terminal_count:
        return None
    sites = network.member_node[:-1][absorbs[:-1] > 0]
    helpers = f"with {_nodes(run, 'site', sites)}" if len(sites) else "with no usable site"
    return Cause(
        f"too little site and root capacity: the root {_root(run)} "
        f"(capacity {absorbs[network.root]}) {helpers} can serve at most {absorbs.sum()} "
        f"of the {network.terminal_count} terminals",
        sites=_limited_sites(run, np.ones(network.graph.node_count, bool)),
    )


def _narrow_cut(run: Run, absorbs: Ints) -> Cause | None:
    network, graph = run.network, run.network.graph
    inside = _bottleneck(network, absorbs, run.first_tree_limit())
    if inside is None:
        return None
    leaving = np.flatnonzero(inside[graph.tail] & ~inside[graph.head])
    crossing = int(network.arc_capacity[leaving].sum())
    absorbed = int(absorbs[inside[network.member_node]].sum())
    links = run.translation.link_of_arc[leaving].tolist()
    terminals = network.terminal_nodes[inside[network.terminal_nodes]]
    limits = []
    if links:
        whole = run.problem.whole
        ends = (f"{whole.names[whole.tail[arc]]} - {whole.names[whole.head[arc]]}" for arc in links)
        names = listed("link", ends)
        limits.append(f"{names} can carry {crossing}")
    if absorbed:
        hubs = network.member_node[inside[network.member_node] & (absorbs > 0)]
        limits.append(f"the capacity at {_nodes(run, 'node', hubs)} makes up for {absorbed}")
    return Cause(
        f"a cut is too small: {_nodes(run, 'terminal', terminals)} need {len(terminals)} paths, "
        f"but {', and '.join(limits)}",
        tuple(links),
        _limited_sites(run, inside),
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
    names = run.problem.whole.names
    return listed(kind, (str(names[node]) for node in run.translation.node[nodes]))


def _root(run: Run) -> object:
    return run.problem.whole.names[run.problem.requests[0].root]


def listed(kind: str, items: Iterable[str]) -> str:
    names = list(items)
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return f"{kind}{'s' * (len(names) > 1)} {', '.join(names[:_MOST_NAMED])}{more}"
