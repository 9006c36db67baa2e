"""Where the tree of one request can get to."""

from collections import defaultdict
from collections.abc import Callable, Iterable

from cvsap_ryu.problem.numbered import Graph, Problem, Request

_Neighbours = dict[int, list[tuple[int, int]]]


class Reach:
    """It heeds the request's direction and what it avoids, but no capacity."""

    def __init__(self, problem: Problem, request: Request) -> None:
        graph, self.request = problem.graph, request
        own = enumerate((arc[:2] for arc in problem.own_arcs), graph.arc_count)
        self._tables = graph.derived(_graph_neighbours), _neighbours(own, graph.directed)

    def steps(self, node: int, outwards: bool = True) -> list[tuple[int, int]]:
        """Each arc that leads on from the node, away from the root or back, with its other end."""
        side, avoid = outwards == self.request.towards_root, self.request.avoid
        common, own = self._tables
        steps = common[side].get(node, []) + own[side].get(node, [])
        return [step for step in steps if step[0] not in avoid] if avoid else steps

    def route(self, terminal: int, is_open: Callable[[int], bool]) -> list[int] | None:
        """The arcs of some route from the root, in no order, or None if there is none.

        It searches from both ends, so it soon finds out that one of them is cut off.
        """
        ends = self.request.root, terminal
        came_by: list[dict[int, tuple[int, int] | None]] = [{end: None} for end in ends]
        frontiers = [[end] for end in ends]
        while all(frontiers):
            side = len(came_by[1]) < len(came_by[0])
            frontier, frontiers[side] = frontiers[side], []
            for node in frontier:
                for arc, other in self.steps(node, outwards=not side):
                    if other not in came_by[side] and is_open(arc):
                        came_by[side][other] = arc, node
                        frontiers[side].append(other)
                        if other in came_by[not side]:
                            return [arc for half in came_by for arc in _back(half, other)]
        return None


def _back(came_by: dict[int, tuple[int, int] | None], node: int) -> Iterable[int]:
    while step := came_by[node]:
        arc, node = step
        yield arc


def _graph_neighbours(graph: Graph) -> tuple[_Neighbours, _Neighbours]:
    return _neighbours(enumerate(zip(graph.tail, graph.head, strict=True)), graph.directed)


def _neighbours(
    arcs: Iterable[tuple[int, tuple[int, int]]], directed: bool
) -> tuple[_Neighbours, _Neighbours]:
    """Along the arcs, and against them."""
    along: _Neighbours = defaultdict(list)
    against: _Neighbours = defaultdict(list) if directed else along
    for arc, (tail, head) in arcs:
        along[tail].append((arc, head))
        against[head].append((arc, tail))
    return along, against
