"""The usual ways to reach the terminals, priced and checked like an optimal tree.

A baseline chooses its routes by link cost alone. It copies (or merges) at each site where its
routes part; where they part at another node, the copies travel side by side from the last site.
So it obeys every rule of the problem except the capacities and the delay bound, and its
`violations` are those.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import networkx as nx

from cvsap_ryu.problem import Instance, Node, Result
from cvsap_ryu.problem.delays import is_late, terminal_delays
from cvsap_ryu.problem.numbering import named_tree, problem_of
from cvsap_ryu.problem.paths import Path

__all__ = ["Comparison", "compare"]

# Nodes are numbered, because NetworkX compares them on ties. `Instance.nodes` has the root first.
_ROOT = 0
_Parents = dict[int, int]


@dataclass(frozen=True)
class Comparison:
    name: str
    cost: float | None
    """None if there is no tree."""
    violations: tuple[str, ...] = ()
    tree: Result | None = field(default=None, repr=False, compare=False)

    @property
    def fits(self) -> bool:
        return not self.violations

    @property
    def delay(self) -> float | None:
        return self.tree.delay if self.tree else None

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "cost": int(self.cost) if self.cost is not None and self.cost % 1 == 0 else self.cost,
            "delay": self.delay,
            "fits": self.fits,
            "violations": list(self.violations),
        }


def compare(instance: Instance, optimal: Result) -> list[Comparison]:
    """The solver's result, then unicast, a shortest-path tree and NetworkX's Steiner tree.

    The first is named `optimal`, or `best found` if the solver ended without a proof.
    """
    name = "optimal" if optimal.status in ("optimal", "infeasible") else "best found"
    if optimal.has_tree:
        first = Comparison(name, optimal.cost, tree=optimal)
    else:
        first = Comparison(name, None, (optimal.reason or f"no tree: {optimal.status}",))

    network = _Network(instance)
    shortest = network.shortest_paths("weight")
    names = ("unicast", "shortest-path tree", "Steiner approximation")
    if cut_off := [network.nodes[t] for t in network.terminals if t not in shortest]:
        faults = tuple(f"terminal {node} cannot be reached" for node in cut_off)
        return [first, *(Comparison(name, None, faults) for name in names)]
    return [
        first,
        network.realise(names[0], shortest, use_sites=False),
        network.realise(names[1], shortest, use_sites=True),
        network.realise(names[2], network.steiner_tree(shortest), use_sites=True),
    ]


class _Network:
    """The instance with every arc pointing away from the root, whichever way the data runs."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.problem = instance, problem_of(instance)
        self.nodes = self.problem.graph.names
        number = {node: index for index, node in enumerate(self.nodes)}
        self.terminals = [number[node] for node in instance.terminals]
        self.sites = {number[s.node]: s for s in instance.sites if s.node != instance.root}
        self.step = -1 if instance.mode == "aggregation" else 1
        self.graph = nx.DiGraph()
        self.graph.add_node(_ROOT)
        for index, link in sorted(enumerate(instance.links), key=lambda item: item[1].cost):
            ends = (number[link.tail], number[link.head])[:: self.step]
            for tail, head in [ends] if instance.directed else [ends, ends[::-1]]:
                if self.graph.has_edge(tail, head):
                    self.graph[tail][head]["links"].append(index)
                elif tail != head:
                    self.graph.add_edge(tail, head, weight=link.cost, links=[index])

    def shortest_paths(self, weight: str | Callable[[int, int, Any], float]) -> _Parents:
        # The first predecessor was settled earlier, so links of cost zero make no cycle.
        before, _ = nx.dijkstra_predecessor_and_distance(self.graph, _ROOT, weight=weight)
        return {node: nodes[0] for node, nodes in before.items() if node != _ROOT}

    def steiner_tree(self, reachable: _Parents) -> _Parents:
        """NetworkX knows no direction. A hop against a one-way arc takes the cheapest detour."""
        if not self.terminals:
            return {}
        undirected = nx.Graph()
        arcs = self.graph.out_edges([_ROOT, *reachable], data="weight")
        undirected.add_weighted_edges_from(sorted(arcs, key=lambda arc: -arc[2]))
        tree = nx.approximation.steiner_tree(
            undirected, [_ROOT, *self.terminals], method="mehlhorn"
        )
        chosen = set(nx.bfs_edges(tree, _ROOT))
        # The least float breaks ties with free arcs in favour of the tree.
        return self.shortest_paths(
            lambda tail, head, arc: 0.0 if (tail, head) in chosen else arc["weight"] or math.ulp(0)
        )

    def realise(self, name: str, parents: _Parents, *, use_sites: bool) -> Comparison:
        active = self._branching_sites(parents) if use_sites else []
        servers = {_ROOT, *active}
        # A site's path goes before that of a terminal on the same node.
        routes = [_route(site, parents[site], parents, servers) for site in reversed(active)]
        routes += [_route(t, t, parents, servers) for t in self.terminals]

        load: Counter[int] = Counter()
        path_links = [tuple(self._cross(hop, load) for hop in pairwise(route)) for route in routes]
        problem, (request,) = self.problem, self.problem.requests
        paths = tuple(
            Path(route[:: self.step][0], links[:: self.step], route[:: self.step][-1])
            for route, links in zip(routes, path_links, strict=True)
        )
        late = tuple(
            f"terminal {self.nodes[node]} has a delay of {delay:.12g}, "
            f"over the bound of {request.max_delay:.12g}"
            for node, delay in terminal_delays(problem, request, paths).items()
            if is_late(delay, request.max_delay)
        )
        tree, children = named_tree(problem, request, paths), Counter(route[0] for route in routes)
        return Comparison(name, tree.cost, self._violations(children, load) + late, tree)

    def _branching_sites(self, parents: _Parents) -> list[int]:
        """The sites from which more than one stream leaves."""
        downwards = dict.fromkeys([_ROOT])
        for node in self.terminals:
            climb = []
            while node not in downwards:
                climb.append(node)
                node = parents[node]
            downwards.update(dict.fromkeys(reversed(climb)))
        streams, active = Counter(self.terminals), []
        for node in list(downwards)[:0:-1]:
            if streams[node] > 1 and node in self.sites:
                active.append(node)
                streams[node] = 1
            streams[parents[node]] += streams[node]
        return active

    def _cross(self, hop: tuple[int, int], load: Counter[int]) -> int:
        """Of parallel links, the cheapest that has room. A tree uses a link in one direction."""
        links: list[int] = self.graph.edges[hop]["links"]
        roomy = (i for i in links if not _exceeds(load[i] + 1, self.instance.links[i].capacity))
        index = next(roomy, links[0])
        load[index] += 1
        return index

    def _violations(self, children: Counter[int], load: Counter[int]) -> tuple[str, ...]:
        demands: list[tuple[str, int, int | None]] = []
        for server, number in sorted(children.items()):
            node: Node = self.nodes[server]
            if server == _ROOT:
                demands.append((f"root {node}", number, self.instance.root_capacity))
            else:
                demands.append((f"site {node}", number, self.sites[server].capacity))
        for index, number in sorted(load.items()):
            link = self.instance.links[index]
            demands.append((f"link {link.tail} - {link.head}", number, link.capacity))
        return tuple(
            f"{what} needs capacity {number} and has {capacity}"
            for what, number, capacity in demands
            if _exceeds(number, capacity)
        )


def _route(child: int, start: int, parents: _Parents, servers: set[int]) -> list[int]:
    """The path to `child` from the nearest server at or above `start`."""
    route = [child] if start == child else [child, start]
    while route[-1] not in servers:
        route.append(parents[route[-1]])
    return route[::-1]


def _exceeds(number: int, capacity: int | None) -> bool:
    return capacity is not None and number > capacity
