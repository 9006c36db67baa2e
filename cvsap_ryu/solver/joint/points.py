"""Trees as the kernels see them, to and from results.

A *point* is a copy of the stream that reaches a node over an arc, or a terminal that takes its
parent's copy. The root is point 0, and parents come first. Any other point with two children is
an active site.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from cvsap_ryu.problem import Node, Result
from cvsap_ryu.problem.decimals import decimal_sum
from cvsap_ryu.problem.routes import tree_delay
from cvsap_ryu.solver.joint.model import Demand, Model

NONE = -1


class Point(NamedTuple):
    node: int
    arc: int
    parent: int
    terminal: int


Points: TypeAlias = list[Point]


class Builder:
    """Grows a tree from its root."""

    def __init__(self, model: Model, demand: Demand) -> None:
        self._far_end = model.tail if demand.is_reversed else model.head
        self.points = [Point(demand.root, NONE, NONE, NONE)]

    def add_path(self, point: int, arcs: Iterable[int]) -> int:
        """The arcs are in order from the root outwards. Returns the last point."""
        for arc in arcs:
            self.points.append(Point(self._far_end.item(arc), arc, point, NONE))
            point = len(self.points) - 1
        return point

    def add_terminal(self, point: int, terminal: int) -> None:
        self.points.append(Point(self.points[point].node, NONE, point, terminal))


def points_of(model: Model, demand: Demand, tree: Result) -> Points:
    """What hangs from the root. The tree need not serve the request's terminals."""
    way = -1 if demand.is_reversed else 1
    builder, sites = Builder(model, demand), set(tree.active_sites)
    unserved = {node: place for place, node in enumerate(demand.request.terminals)}
    hubs = {demand.request.root: 0}
    waiting: defaultdict[Node, list[tuple[Node, list[int]]]] = defaultdict(list)
    # This order tells a site's path from a terminal's as `terminal_routes` does.
    for path, links in zip(tree.paths, tree.path_links, strict=True):
        parent, child = (path[0], path[-1])[::way]
        waiting[parent].append((child, list(map(model.arc, links, path))[::way]))
        ready = [parent] if parent in hubs else []
        for hub in ready:
            for child, arcs in waiting.pop(hub, ()):
                end = builder.add_path(hubs[hub], arcs)
                if child in sites and child not in hubs:
                    hubs[child] = end
                    ready.append(child)
                elif child in unserved:
                    builder.add_terminal(end, unserved.pop(child))
    return builder.points


def idle_sites(model: Model, demand: Demand, tree: Result) -> list[int]:
    """Each active site that its points do not show, followed by its number of children."""
    children = Counter(path[-1 if demand.is_reversed else 0] for path in tree.paths)
    idle = [site for site in tree.active_sites if children[site] < 2]
    return [value for site in idle for value in (model.number[site], children[site])]


def result_of(model: Model, demand: Demand, points: Sequence[Point]) -> Result:
    """The sites' paths come first, from the root outwards. Loops are cut out of paths."""
    way = -1 if demand.is_reversed else 1
    children = Counter(point.parent for point in points)
    sites = [index for index in range(1, len(points)) if children[index] > 1]
    paths, path_links = [], []
    for index in sites + [index for index, point in enumerate(points) if point.terminal != NONE]:
        walk = [points[index]]
        while walk[-1].parent and children[walk[-1].parent] < 2:
            walk.append(points[walk[-1].parent])
        arc_into = {points[walk[-1].parent].node: NONE}
        for point in reversed(walk):
            arc_into.setdefault(point.node, point.arc)
            while next(reversed(arc_into)) != point.node:
                arc_into.popitem()
        paths.append(tuple(model.nodes[node] for node in arc_into)[::way])
        path_links.append(tuple(map(model.link_of_arc.item, list(arc_into.values())[1:]))[::way])
    active = tuple(model.nodes[points[index].node] for index in sites)
    shape = Result(
        "feasible", active_sites=active, paths=tuple(paths), path_links=tuple(path_links)
    )
    return with_figures(model, demand, shape)


def with_figures(model: Model, demand: Demand, tree: Result) -> Result:
    """The same paths and sites, with their cost and delay in this instance."""
    links, request = model.instance.links, demand.request
    costs = [links[index].cost for indices in tree.path_links for index in indices]
    sites = [model.number[site] for site in tree.active_sites if site in model.number]
    costs += demand.given_site_cost[sites].tolist()
    cost = decimal_sum(costs)
    shape = Result("feasible", cost, None, 0.0, tree.active_sites, tree.paths, tree.path_links)
    return replace(shape, delay=tree_delay(links, request.mode, request.root, shape))
