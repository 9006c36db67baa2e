"""Among equally cheap routes and trees, those that leave the links least full.

This takes microseconds and proves nothing, so the controller runs it itself, on the load of the
moment. It changes only the arcs and sites of the graph, and none of a problem's own.
"""

import math
from collections.abc import Container, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cvsap_ryu.problem.delays import worst_delay
from cvsap_ryu.problem.numbered import Graph, Problem, Request
from cvsap_ryu.problem.paths import Path, Tree, active_sites, top_down
from cvsap_ryu.solver.bindings import kernel
from cvsap_ryu.solver.network import Reals, reals
from cvsap_ryu.solver.translation import site_arrays

# Costs count as equal if they agree in about this many digits of a typical one.
_DIGITS = 9


class Load(NamedTuple):
    """By arc of the graph, in the unit of the rates."""

    taken: Reals
    room: Reals
    """What a tree may still take. It may always keep the arcs that it was given."""
    held: Sequence[int] = ()
    """An arc for each copy that the request has now. `taken` does not count them."""
    held_weight: float = 0.0
    """By how much such a copy counts as filling its link. The less, the likelier it stays."""


class Spreader:
    """For a directed graph. A link with no limit counts as one of the widest."""

    def __init__(self, graph: Graph, limits: Reals) -> None:
        self._graph, cost = graph, reals(graph.cost)
        widest = limits[np.isfinite(limits)].max(initial=1)
        self.limits = np.clip(limits, 1, widest)
        typical = max(float(np.median(cost[cost > 0])), 1e-100) if cost.any() else 1
        arcs = kernel("graph")(graph.node_count, graph.tail, graph.head, cost)
        scale = 10.0 ** (_DIGITS - round(math.log10(typical)))
        self._links = kernel("spreading_links")(arcs, graph.delay, self.limits, scale)

    def route(
        self, load: Load, rate: float, prices: Mapping[int, float], goal: int
    ) -> tuple[int, list[int]] | None:
        """The start and the arcs of the cheapest route from any of the priced nodes."""
        starts = list(prices), list(prices.values())
        start, arcs = kernel("spread_route")(self._links, *load[:2], rate, *starts, goal)
        return None if start < 0 else (start, arcs.tolist())

    def tree(
        self,
        problem: Problem,
        request: Request,
        tree: Tree,
        load: Load,
        moves_sites: bool = True,
        staying: Container[Path[int, int]] = (),
    ) -> Tree:
        """One of the same shape, or the same object. The caller must check it, and its cost.

        Only an aggregation, whose sites never move, can have `staying` paths.
        """
        spare_delay = math.inf
        if request.max_delay is not None:
            spare_delay = max(0, request.max_delay - worst_delay(problem, request, tree))
        paths, parents, into = tree, [-1] * len(tree), dict[int, int]()
        if moves_sites and not request.towards_root:
            ordered = top_down(tree, request.root, False)
            paths = tuple([Path(*each[:3]) for each in ordered])
            into = {head: n for n, (_, _, head, is_site) in enumerate(ordered) if is_site}
            parents = [into.get(path.tail, -1) for path in paths]
        else:  # the kernel cannot tell which paths follow each other
            spare_delay /= 1 + len(active_sites(tree, request.root, request.towards_root))
        count = self._graph.arc_count
        given = [[] if p in staying else [arc for arc in p.arcs if arc < count] for p in paths]
        sites = self._sites(problem, request) if into else self._sites_of_graph
        shape = request.root, parents, given, spare_delay
        found = kernel("spread_tree")(self._links, sites, *load, request.rate, *shape)
        if found == given or not found:
            return tree
        moved = {old: self._graph.head[found[n][-1]] for old, n in into.items()}
        return tuple(
            Path(moved.get(tail, tail), _spliced(arcs, old, new), moved.get(head, head))
            for (tail, arcs, head), old, new in zip(paths, given, found, strict=True)
        )

    def _sites(self, problem: Problem, request: Request) -> object:
        if request.sites is None and not problem.site_capacities:
            return self._sites_of_graph
        return kernel("spreading_sites")(self._links, *site_arrays(problem, request.sites))

    @cached_property
    def _sites_of_graph(self) -> object:
        return kernel("spreading_sites")(self._links, *site_arrays(Problem(self._graph, ()), None))


def _spliced(arcs: tuple[int, ...], old: list[int], new: list[int]) -> tuple[int, ...]:
    """A problem's own arcs come before and after those of the graph."""
    start = arcs.index(old[0]) if old else 0
    return (*arcs[:start], *new, *arcs[start + len(old) :])
