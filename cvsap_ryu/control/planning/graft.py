"""Mends a multicast tree where it lies: cuts off what is not wanted, and grafts on what is loose.

It looks only at the network near the change, and proves nothing. Its answer is checked like any
solver's, and a solve for a cheaper tree follows.
"""

import math
from collections import Counter
from operator import itemgetter

import numpy as np

from cvsap_ryu.control.capacity.ledger import Resource
from cvsap_ryu.control.planning.model import Model
from cvsap_ryu.problem.decimals import decimal_sum
from cvsap_ryu.problem.feasibility import InvalidTreeError, check
from cvsap_ryu.problem.numbered import Solution
from cvsap_ryu.problem.paths import Path
from cvsap_ryu.rules.tree import Endpoint, Tree
from cvsap_ryu.solver.network import Reals
from cvsap_ryu.solver.spreading import Load

_Copy = tuple[int, list[tuple[int, "_Copy"]]]
"""One copy of the stream at one node, and the arcs by which it goes on to further copies."""


def graft(model: Model, tree: Tree) -> Solution | None:
    """For the model's one member. None if some part finds no place."""
    problem = model.problem
    if model.roots[0] != tree.root:
        return None
    root, loose = _take_apart(model, tree)
    trunk = _Trunk(model, root)
    if not all(map(trunk.attach, loose)):
        return None
    paths = _paths(root)
    try:
        cost = decimal_sum(problem.costs(problem.requests[0], paths))
        solution = Solution("feasible", cost, trees=(paths,))
        check(problem, solution)
    except (InvalidTreeError, KeyError):  # KeyError: it forks where there is no site any more
        return None
    return solution


def _take_apart(model: Model, tree: Tree) -> tuple[_Copy, list[_Copy]]:
    """What still hangs on the root, and the loose parts: subtrees behind faults, and joiners."""
    node_of, arc_of = model.network.node_of, model.network.arc_of
    unserved = {model.hosts[node]: node for node in model.problem.requests[0].terminals}
    forks: dict[object, list[tuple[int, _Copy]]] = {}
    loose: list[_Copy] = []

    def leaf(node: int) -> list[tuple[int, _Copy]]:
        return [(model.access_arc(node), (node, []))]

    for index in reversed(tree.top_down):
        tail, hops, head = tree.paths[index]
        if isinstance(head, Endpoint):
            onward = leaf(unserved.pop(head.host)) if head.host in unserved else []
        else:
            onward = forks.pop(head, [])
        for hop in reversed(hops if onward else ()):
            copy = node_of.get(hop.target.switch, -1), onward
            if (arc := arc_of.get(hop)) is None:
                loose.append(_first_fork(copy))
                onward = []
                break
            onward = [(arc, copy)]
        forks.setdefault(tail, []).extend(onward)
    joiners = [(node_of[host.port.switch], leaf(node)) for host, node in unserved.items()]
    return (model.problem.requests[0].root, forks.get(tree.top, [])), loose[::-1] + joiners


def _first_fork(copy: _Copy) -> _Copy:
    """Or else the last switch before its one receiver."""
    while len(copy[1]) == 1 and copy[1][0][1][1]:
        copy = copy[1][0][1]
    return copy


class _Trunk:
    """The part that the stream reaches."""

    def __init__(self, model: Model, root: _Copy) -> None:
        self._model, self._root = model, root
        self._request = model.problem.requests[0]
        self._copies_at: dict[int, list[_Copy]] = {root[0]: [root]}
        self._arcs: list[int] = []
        self._prices: dict[int, float] = {}
        """Of one more copy, at each switch that can make one."""
        self._changed = {root[0]}
        """The nodes whose prices are out of date."""
        self._barred = [*self._request.avoid, *_into_full_tables(model), *model.network.shunned]
        self._add(root[1])

    def attach(self, part: _Copy) -> bool:
        """By the cheapest route from any switch that can make one more copy.

        Of several it takes the one that leaves the links least full.
        """
        model, (goal, branches) = self._model, part
        network = model.network
        if goal < 0:  # its switch is gone
            return False
        for node in self._changed | {goal}:
            if node < len(network.switches) and node in self._copies_at:
                self._prices[node] = self._cheapest_fork(node, len(branches), goal)[0]
        self._changed = {goal}
        taken = model.inventory.ledger.taken_on_arcs(network.arc_of)
        load = Load(taken, self._room())
        if not (route := network.spreader.route(load, self._request.rate, self._prices, goal)):
            return False
        end = self._cheapest_fork(route[0], len(branches), goal)[1]
        self._changed.add(end[0])
        for arc in route[1]:
            end[1].append((arc, (network.graph.head[arc], [])))
            self._add(end[1][-1:])
            end = end[1][-1][1]
        end[1].extend(branches)
        self._add(branches)
        return True

    def _add(self, branches: list[tuple[int, _Copy]]) -> None:
        pending = list(branches)
        for arc, copy in pending:
            self._arcs.append(arc)
            self._copies_at.setdefault(copy[0], []).append(copy)
            self._changed.add(copy[0])
            pending += copy[1]

    def _room(self) -> Reals:
        capacities, rate = self._model.problem.capacities, self._request.rate
        copies = Counter(self._arcs if capacities else ())
        full = [arc for arc, room in capacities.items() if room < (copies[arc] + 1) * rate]
        room = np.full(self._model.problem.whole.arc_count, math.inf)
        room[[*self._barred, *full]] = 0
        return room

    def _cheapest_fork(self, node: int, branches: int, goal: int) -> tuple[float, _Copy]:
        """At the goal itself, each of the part's branches needs a copy."""
        more = branches if node == goal else 1
        prices = [(self._fork_price(copy, more), copy) for copy in self._copies_at[node]]
        return min(prices, key=itemgetter(0))

    def _fork_price(self, copy: _Copy, more: int) -> float:
        (node, branches), problem = copy, self._model.problem
        price, room = 0.0, self._request.root_capacity
        if copy is not self._root:
            site, others = problem.sites_of(self._request).get(node), self._copies_at[node]
            if site is None or others[0] is self._root:
                return math.inf
            if any(other is not copy and len(other[1]) > 1 for other in others):
                return math.inf
            price, room = site[0] * (len(branches) < 2), problem.site_capacities.get(node, site[1])
        return price if room is None or len(branches) + more <= room else math.inf


def _into_full_tables(model: Model) -> list[int]:
    """While the tree changes, its new flows stand beside its old ones."""
    offer, network, arcs = model.offers[0], model.network, []
    held = model.inventory.ledger.held(offer.owner)
    for node, switch in enumerate(network.switches if model.inventory.file.caps_entries else ()):
        table: Resource = ("flows", switch)
        if offer.overbooked({table: held.get(table, 0) + 1}):
            arcs += network.arcs_into[node]
    return arcs


def _paths(root: _Copy) -> tuple[Path[int, int], ...]:
    paths, forks = [], [root]
    for tail, branches in forks:
        for arc, copy in branches:
            arcs = [arc]
            while len(copy[1]) == 1:
                arc, copy = copy[1][0]
                arcs.append(arc)
            if copy[1]:
                forks.append(copy)
            paths.append(Path(tail, tuple(arcs), copy[0]))
    return tuple(paths)
