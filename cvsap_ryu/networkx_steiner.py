"""An exact stand-in for NetworkX's `steiner_tree`, which also serves as its back end `cvsap`."""

import os
from collections.abc import Hashable, Iterable
from typing import Any

import networkx as nx

from cvsap_ryu.errors import InputError
from cvsap_ryu.problem.graphs import EdgeFigure
from cvsap_ryu.problem.numbered import Graph, Problem, Request
from cvsap_ryu.problem.parts import MAX_COST, amount
from cvsap_ryu.problem.paths import Tree
from cvsap_ryu.solver.supervisor import solve_problem


def steiner_tree(
    graph: Any,
    terminal_nodes: Iterable[Hashable],
    weight: EdgeFigure = "weight",
    *,
    root: Hashable | None = None,
    time_limit: float | None = None,
) -> Any:
    """The cheapest tree that joins the terminals, as a new graph of the same kind.

    Nodes and edges keep their attributes. Its `graph` dictionary has `status`, which is `optimal`
    unless `time_limit` ended the search, `cost` and `lower_bound`. In a directed graph the tree
    leads from `root` to each terminal.

    `weight` names an edge attribute, and an edge without it weighs 1. It may also be a function
    of `(u, v, attributes)`, which hides an edge by giving None.

    Raises NetworkX's `NodeNotFound` and `NetworkXNoPath`, and `InputError`.
    """
    if graph.is_directed() and root is None:
        raise InputError("root: a directed graph needs one")
    seconds = None if time_limit is None else amount("time_limit", time_limit, float("inf"))
    ends = list(dict.fromkeys([*([] if root is None else [root]), *terminal_nodes]))
    for node in ends:
        if node not in graph:
            raise nx.NodeNotFound(f"the node {node!r} is not in the graph")
    tree = graph.__class__()
    tree.graph.update(graph.graph, status="optimal", cost=0, lower_bound=0)
    tree.add_nodes_from((node, graph.nodes[node]) for node in ends)
    if len(ends) < 2:
        return tree

    edges, problem = _problem(graph, ends, weight)
    solution = solve_problem(problem, time_limit=seconds, workers=len(os.sched_getaffinity(0)))
    if solution.status == "infeasible":
        raise nx.NetworkXNoPath(solution.reason)
    if not solution.has_tree:
        raise nx.ExceededMaxIterations(solution.reason)
    used = [edges[arc] for arc in _arcs_of_a_tree(problem, solution.trees[0])]
    tree.add_nodes_from((node, graph.nodes[node]) for edge in used for node in edge[:2])
    tree.add_edges_from(used)
    bound = solution.lower_bound or 0
    tree.graph.update(status=solution.status, cost=solution.cost, lower_bound=bound)
    return tree


def _problem(graph: Any, ends: list[Hashable], weight: EdgeFigure) -> tuple[list[Any], Problem]:
    """With the edge of each arc. The first of `ends` is the root."""
    number = {node: index for index, node in enumerate(graph)}
    edges, arcs = [], []
    for edge in graph.edges(keys=True, data=True) if graph.is_multigraph() else graph.edges.data():
        u, v, data = edge[0], edge[1], edge[-1]
        cost = weight(u, v, data) if callable(weight) else data.get(weight, 1)
        if cost is None and callable(weight):
            continue
        if type(cost) not in (int, float) or not 0 <= cost <= MAX_COST:
            cost = amount(f"the edge ({u!r}, {v!r}): weight", cost)
        edges.append(edge)
        arcs.append((number[u], number[v], cost, 0.0))
    sites = dict.fromkeys(number.values(), (0.0, None))
    numbered = Graph.of(number, arcs, directed=graph.is_directed(), sites=sites)
    root, *terminals = (number[node] for node in ends)
    return edges, Problem(numbered, (Request("multicast", root, tuple(terminals)),))


def _arcs_of_a_tree(problem: Problem, paths: Tree) -> list[int]:
    """Paths over edges that weigh nothing may meet again, which a tree's must not."""
    graph, (request,) = problem.graph, problem.requests
    onward: dict[int, list[tuple[int, int]]] = {}
    for path in paths:
        nodes = graph.walk(path)
        for near, arc, far in zip(nodes, path.arcs, nodes[1:], strict=False):
            onward.setdefault(near, []).append((arc, far))
    way_in, order = dict[int, tuple[int, int]](), [request.root]
    for near in order:
        for arc, far in onward.get(near, ()):
            if far != request.root and far not in way_in:
                way_in[far] = arc, near
                order.append(far)
    arcs = []
    for node in request.terminals:
        while node in way_in:
            arc, node = way_in.pop(node)
            arcs.append(arc)
    return arcs


class Backend:
    """What NetworkX asks of a back end. Ours works on its own graphs, so nothing is converted."""

    @staticmethod
    def convert_from_nx(graph: Any, **_: Any) -> Any:
        return graph

    convert_to_nx = convert_from_nx

    @staticmethod
    def steiner_tree(
        G: Any,  # noqa: N803
        terminal_nodes: Iterable[Hashable],
        weight: EdgeFigure = "weight",
        method: str | None = None,
        time_limit: float | None = None,
    ) -> Any:
        """`method` chooses among NetworkX's approximations, so it means nothing here."""
        return steiner_tree(G, terminal_nodes, weight, time_limit=time_limit)
