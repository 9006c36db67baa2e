"""Trees as the kernels see them, to and from paths.

A *point* is a copy of the stream that reaches a node over an arc, or a terminal that takes its
parent's copy. The root is point 0, and parents come first. Any other point with two children is
an active site.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from cvsap_ryu.problem.feasibility import child_counts
from cvsap_ryu.problem.paths import Path, Tree, top_down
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


def points_of(model: Model, demand: Demand, tree: Tree) -> Points:
    """What hangs from the root. The tree need not serve the request's terminals."""
    builder, hubs = Builder(model, demand), {demand.root: 0}
    near = model.head if demand.is_reversed else model.tail
    unserved = {node: place for place, node in enumerate(demand.terminals)}
    for parent, links, child, is_site in top_down(tree, demand.root, demand.is_reversed):
        end = hubs[parent]
        for link in links:
            is_forward = near.item(link) == builder.points[end].node
            end = builder.add_path(end, [link if is_forward else link + model.link_count])
        if is_site:
            hubs[child] = end
        elif child in unserved:
            builder.add_terminal(end, unserved.pop(child))
    return builder.points


def idle_sites(demand: Demand, tree: Tree) -> list[int]:
    """The active sites with one child, which the points do not show."""
    children = child_counts(demand.request, tree)
    return [site for site, count in children.items() if count == 1 and site != demand.root]


def tree_of(model: Model, demand: Demand, points: Sequence[Point]) -> Tree:
    """The sites' paths come first, from the root outwards. Loops are cut out of paths."""
    way = -1 if demand.is_reversed else 1
    children = Counter(point.parent for point in points)
    sites = [index for index in range(1, len(points)) if children[index] > 1]
    paths = []
    for index in sites + [index for index, point in enumerate(points) if point.terminal != NONE]:
        walk = [points[index]]
        while walk[-1].parent and children[walk[-1].parent] < 2:
            walk.append(points[walk[-1].parent])
        arc_into = {points[walk[-1].parent].node: NONE}
        for point in reversed(walk):
            arc_into.setdefault(point.node, point.arc)
            while next(reversed(arc_into)) != point.node:
                arc_into.popitem()
        tail, head = (next(iter(arc_into)), walk[0].node)[::way]
        links = tuple(map(model.link_of_arc.item, list(arc_into.values())[1:]))
        paths.append(Path(tail, links[::way], head))
    return tuple(paths)
