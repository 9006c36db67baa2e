"""What the two routes of a pair share, and whether the network forces them to."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cache, partial
from typing import TypeAlias, cast

from cvsap_ryu.problem.joint import Pair
from cvsap_ryu.problem.numbered import Problem
from cvsap_ryu.problem.paths import Tree, terminal_routes
from cvsap_ryu.problem.reach import Reach
from cvsap_ryu.problem.result import Shared

Failure: TypeAlias = tuple[str, Hashable]
"""Something that can fail: a "cable", a "node" or a "risk", and which one."""
_KINDS = {"links": ("cable", "risk"), "nodes": ("node", "risk"), "both": ("cable", "node", "risk")}
_KINDS["switches"] = _KINDS["both"]


def link_failures(problem: Problem, arc: int) -> list[Failure]:
    """Its cable, and its risks."""
    graph = problem.graph
    if arc >= graph.arc_count:
        return [("cable", frozenset(problem.own_arcs[arc - graph.arc_count][:2]))]
    cable = graph.cables[arc] if graph.cables else arc
    return [("cable", cable), *(("risk", risk) for risk in graph.risks.get(arc, ()))]


def _arc_failures(problem: Problem, arc: int) -> list[Failure]:
    graph = problem.whole
    return [*link_failures(problem, arc), ("node", graph.tail[arc]), ("node", graph.head[arc])]


class PairFailures:
    """The failures that must not hit both routes to two paired terminals."""

    def __init__(self, problem: Problem, pair: Pair) -> None:
        self._problem, self.kinds = problem, _KINDS[pair.kind]
        self._reaches = [Reach(problem, problem.requests[index]) for index in pair[:2]]
        self._of = cache(partial(_arc_failures, problem))

    def on(self, arcs: Iterable[int]) -> dict[Failure, int]:
        """Those that would take one of the arcs down, each with such an arc."""
        return {
            failure: arc for arc in arcs for failure in self._of(arc) if failure[0] in self.kinds
        }

    def forced(
        self, ends: tuple[int, int], among: Iterable[Failure] | None = None
    ) -> list[Failure]:
        """Those that cut both terminals off, whatever their routes."""
        if among is None:
            among = self.on(self._reaches[0].route(ends[0], lambda arc: True) or ())
        forced = list(among)
        for reach, end in zip(self._reaches, ends, strict=True):
            untried, forced = forced, []
            while untried:
                route = reach.route(end, partial(self._survives, untried[0]))
                if route is None:
                    forced.append(untried.pop(0))
                else:
                    # Only what lies on every route can cut a terminal off.
                    untried = list(filter(self.on(route).__contains__, untried))
        return forced

    def _survives(self, failure: Failure, arc: int) -> bool:
        return failure not in self._of(arc)


def shared_by(problem: Problem, trees: Sequence[Tree]) -> tuple[Shared, ...]:
    """For each two paired terminals: what their routes must share, and what else they share."""
    entries = []
    for number, pair in enumerate(problem.pairs):
        failures = PairFailures(problem, pair)
        routes = [
            terminal_routes(trees[i], problem.requests[i].root, problem.requests[i].towards_root)
            for i in pair[:2]
        ]
        for ends in paired_terminals(pair):
            first, second = failures.on(routes[0][ends[0]]), failures.on(routes[1][ends[1]])
            common = [each for each in first if each in second]
            must = failures.forced(ends, common)
            for forced in (True, False):
                if chosen := [each for each in common if (each in must) == forced]:
                    links = tuple(first[each] for each in chosen if each[0] == "cable")
                    nodes = tuple(name for kind, name in chosen if kind == "node")
                    risks = tuple(str(name) for kind, name in chosen if kind == "risk")
                    entries.append(Shared(number, ends, links, nodes, forced, risks))
    return tuple(entries)


def paired_terminals(pair: Pair) -> tuple[tuple[int, int], ...]:
    """Of a pair in a `Problem`, where nodes are numbers."""
    return cast(tuple[tuple[int, int], ...], pair.terminals)
