"""From the public classes to the numbered problem, and back."""

from array import array
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise, repeat
from typing import Any, overload

from cvsap_ryu.errors import InputError
from cvsap_ryu.problem.decimals import decimal_sum, paths_that_fit
from cvsap_ryu.problem.delays import least_delays, worst_delay
from cvsap_ryu.problem.feasibility import InvalidTreeError
from cvsap_ryu.problem.instance import Instance
from cvsap_ryu.problem.joint import JointInstance, TreeRequest
from cvsap_ryu.problem.numbered import Graph, Problem, Request, Sites, Solution
from cvsap_ryu.problem.parts import Link, Node, Site
from cvsap_ryu.problem.paths import Path, Tree, active_sites
from cvsap_ryu.problem.result import JointResult, Result, Shared, answering


def problem_of(instance: Instance | JointInstance) -> Problem:
    """Nodes are numbered as in `instance.nodes`, and arcs as in `instance.links`."""
    names, links = instance.nodes, instance.links
    number = {node: index for index, node in enumerate(names)}
    graph = Graph(
        names,
        array("i", [number[link[0]] for link in links]),
        array("i", [number[link[1]] for link in links]),
        array("d", [link[2] for link in links]),
        array("d", [link.delay for link in links]),
        instance.directed,
        _numbered_sites(number, instance.sites),
    )
    capacities = {arc: link[3] for arc, link in enumerate(links) if link[3] is not None}
    if isinstance(instance, Instance):
        roles = number[instance.root], tuple(number[end] for end in instance.terminals)
        alone = Request(instance.mode, *roles, instance.root_capacity, 1, instance.max_delay)
        return Problem(graph, (alone,), capacities=capacities)
    if instance.pairs:
        risks = {arc: link.risks for arc, link in enumerate(links) if link.risks}
        graph = replace(graph, cables=instance.cable_names(), risks=risks)
    own_sites = {id(each.sites): each.sites for each in instance.requests if each.sites is not None}
    sites = {key: _numbered_sites(number, listed) for key, listed in own_sites.items()}

    def request(index: int, given: TreeRequest) -> Request:
        try:
            start = tree_of(instance, number, given.start) if given.start else None
        except InvalidTreeError as error:
            raise InputError(f"requests[{index}].start: {error}") from None
        roles = given.mode, number[given.root], tuple(number[end] for end in given.terminals)
        limits = given.root_capacity, given.rate, given.max_delay
        return Request(
            *roles, *limits, sites.get(id(given.sites)), given.avoid, start, given.pinned
        )

    pairs = tuple(
        pair._replace(
            terminals=tuple((number[a], number[b]) for a, b in instance.paired_terminals(pair))
        )
        for pair in instance.pairs
    )
    return Problem(
        graph,
        tuple(request(*each) for each in enumerate(instance.requests)),
        capacities=capacities,
        site_capacities={node: most for node, (_, most) in graph.sites.items() if most is not None},
        pairs=pairs,
        make_room=instance.make_room,
    )


def _numbered_sites(number: Mapping[Node, int], sites: Iterable[Site]) -> Sites:
    return {number[node]: (cost, capacity) for node, cost, capacity in sites}


def tree_of(instance: Instance | JointInstance, number: Mapping[Node, int], given: Result) -> Tree:
    """Raises `InvalidTreeError` unless each path's links join its nodes."""
    if len(given.path_links) != len(given.paths):
        raise InvalidTreeError("not every path has its list of links")
    for path, indices in zip(given.paths, given.path_links, strict=True):
        if len(indices) != len(path) - 1:
            raise InvalidTreeError(f"path {path!r} does not have one link for each hop")
        if len(set(path)) < len(path):
            raise InvalidTreeError(f"path {path!r} visits a node twice")
        for hop, index in zip(pairwise(path), indices, strict=True):
            ends = instance.links[index][:2] if 0 <= index < len(instance.links) else ()
            if hop != ends and (instance.directed or hop != ends[::-1]):
                raise InvalidTreeError(f"link {index} does not lead from {hop[0]!r} to {hop[1]!r}")
        if path[0] not in number:
            raise InvalidTreeError(f"{path[0]!r} is not a node")
    return tuple(
        Path(number[path[0]], tuple(indices), number[path[-1]])
        for path, indices in zip(given.paths, given.path_links, strict=True)
    )


def solution_of(instance: Instance | JointInstance, result: Result | JointResult) -> Solution:
    """Raises as `tree_of` does. Of a `Result` it takes only the tree and its figures."""
    number = {node: index for index, node in enumerate(instance.nodes)}
    figures = result.status, result.cost, result.lower_bound, result.seconds
    if isinstance(result, Result):
        return Solution(*figures, (tree_of(instance, number, result),))
    trees = []
    for index, tree in enumerate(result.trees):
        with about_request(index):
            trees.append(tree_of(instance, number, tree))
    try:
        shared = tuple(_with_nodes(entry, number) for entry in result.shared)
    except KeyError as node:
        raise InvalidTreeError(f"the pairs cannot share {node}, which is not a node") from None
    short = result.short_links, tuple(number[site] for site in result.short_sites)
    found = tuple(trees), result.moves, result.in_turn, shared
    return Solution(*figures, *found, result.reason, (), *short)


@contextmanager
def about_request(index: int | None) -> Iterator[None]:
    try:
        yield
    except InvalidTreeError as error:
        raise error if index is None else InvalidTreeError(f"requests[{index}]: {error}") from None


@overload
def result_of(instance: Instance, problem: Problem, solution: Solution) -> Result: ...
@overload
def result_of(instance: JointInstance, problem: Problem, solution: Solution) -> JointResult: ...
def result_of(
    instance: Instance | JointInstance, problem: Problem, solution: Solution
) -> Result | JointResult:
    names = problem.whole.names
    trees = [
        named_tree(problem, *each) for each in zip(problem.requests, solution.trees, strict=False)
    ]
    figures: dict[str, Any] = {
        name: getattr(solution, name)
        for name in ("status", "cost", "lower_bound", "seconds", "reason")
    }
    if isinstance(instance, Instance):
        late = tuple((names[terminal], delay) for terminal, delay in solution.late)
        tree = replace(trees[0] if trees else Result("unknown"), **figures, late=late)
        return answering(tree, instance, instance)
    result = JointResult(
        **figures,
        trees=tuple(map(answering, trees, repeat(instance), instance.requests)),
        moves=solution.moves,
        in_turn=solution.in_turn,
        shared=tuple(_with_nodes(entry, names) for entry in solution.shared),
        short_links=solution.short_arcs,
        short_sites=tuple(names[site] for site in solution.short_sites),
    )
    return answering(result, instance, instance)


def _with_nodes(entry: Shared, other_name: Any) -> Shared:
    """The entry with each node looked up in `other_name`."""
    terminals, nodes = (tuple(other_name[n] for n in of) for of in (entry.terminals, entry.nodes))
    return entry._replace(terminals=terminals, nodes=nodes)


def named_tree(problem: Problem, request: Request, tree: Tree) -> Result:
    graph = problem.whole
    sites = active_sites(tree, request.root, request.towards_root)
    return Result(
        "feasible",
        decimal_sum(problem.costs(request, tree)),
        active_sites=tuple(graph.names[site] for site in sites),
        paths=tuple(tuple(graph.names[node] for node in graph.walk(path)) for path in tree),
        path_links=tuple(path.arcs for path in tree),
        delay=worst_delay(problem, request, tree),
    )


def instance_of(problem: Problem) -> Instance:
    """Of a problem with one request. Capacities then count its paths."""
    graph, (request,) = problem.whole, problem.requests
    names, shared = graph.names, problem.site_capacities
    paths = {arc: paths_that_fit(room, request.rate) for arc, room in problem.capacities.items()}
    paths |= dict.fromkeys(request.avoid, 0)
    arcs = enumerate(zip(graph.tail, graph.head, graph.cost, graph.delay, strict=True))
    links = tuple(
        Link(
            names[tail], names[head], cost, paths.get(arc), delay, problem.graph.risks.get(arc, ())
        )
        for arc, (tail, head, cost, delay) in arcs
    )
    sites = tuple(
        Site(names[node], cost, min({most, shared.get(node)} - {None}, default=None))  # type: ignore[type-var]
        for node, (cost, most) in problem.sites_of(request).items()
    )
    roles = request.mode, names[request.root], tuple(names[end] for end in request.terminals)
    return Instance(
        *roles, sites, links, graph.directed, request.root_capacity, max_delay=request.max_delay
    )


def least_delay(instance: Instance) -> float:
    """No bound below this can be kept."""
    problem = problem_of(instance)
    return max(least_delays(problem, problem.requests[0]).values(), default=0)
