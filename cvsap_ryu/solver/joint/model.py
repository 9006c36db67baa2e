"""A joint instance in numbers, as `joint/problem.hpp` describes it.

Arcs run the way the data does. *Resources* are what trees compete for: first the pools of arcs
that share a capacity, then each node's site, and then each *risk* (a cable or a node) once for
each *couple* of paired terminals.
"""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cvsap_ryu.problem import JointInstance, Node, Pair, Result, Site, TreeRequest
from cvsap_ryu.problem.decimals import LOAD_NOISE, exact, rate_step, whole_steps
from cvsap_ryu.problem.routes import DELAY_NOISE
from cvsap_ryu.problem.sharing import Reach
from cvsap_ryu.solver.cost_scale import CostScale
from cvsap_ryu.solver.network import UNLIMITED, Ints, Mask, Reals, ints, reals


@dataclass(eq=False)
class Demand:
    """One request. The site arrays have an entry for each node; capacity 0 means no site."""

    request: TreeRequest
    root: int
    terminals: list[int]
    root_capacity: int
    rate: float
    max_delay: float
    site_capacity: Ints
    site_cost: Reals
    given_site_cost: Reals
    avoided_arcs: Ints
    couples: list[tuple[int, int]] = field(default_factory=list)
    """Pairs of a terminal's place in the list and a couple that it is in."""

    @property
    def is_reversed(self) -> bool:
        return self.request.mode == "aggregation"


class Model:
    """With `strict`, a best-effort pair may share no more than any other."""

    def __init__(self, instance: JointInstance, strict: bool) -> None:
        self.instance = instance
        self.nodes = instance.nodes
        self.number = {node: index for index, node in enumerate(self.nodes)}
        links, requests = instance.links, instance.requests
        ends = [ints([self.number[link[side]] for link in links]) for side in (0, 1)]
        ways = 1 if instance.directed else 2
        self.tail, self.head = np.concatenate(ends[:ways]), np.concatenate(ends[::-1][:ways])
        self.link_of_arc = ints(np.tile(np.arange(len(links)), ways))
        is_shared = any(request.mode == "undirected" for request in requests)
        self.pool = self.link_of_arc if is_shared else ints(np.arange(len(self.tail)))
        self.pool_count = len(links) if is_shared else len(self.tail)
        self.delay = reals([link.delay for link in links])[self.link_of_arc]

        site_lists = {id(sites): sites for sites in map(instance.sites_of, requests)}
        sites = {key: self._site_arrays(value) for key, value in site_lists.items()}
        given = [reals([link.cost for link in links]), *(cost for _, cost in sites.values())]
        self.scale = CostScale(np.concatenate(given), len(self.nodes), _most_paths(instance))
        costs = self.scale.costs
        link_cost, *site_costs = np.split(costs, np.cumsum(list(map(len, given)))[:-1])
        scaled = dict(zip(sites, site_costs, strict=True))
        self.cost = link_cost[self.link_of_arc]
        paid = link_cost[link_cost > 0] if link_cost.any() else costs[costs > 0]
        self.typical_cost = float(np.median(paid)) if len(paid) else 1.0

        rates, link_capacity, self.rate_unit = _in_common_unit(instance)
        self.site_room = np.full(len(self.nodes), math.inf)
        for site in instance.sites:
            if site.capacity is not None:
                self.site_room[self.number[site.node]] = site.capacity
        keys = [id(instance.sites_of(request)) for request in requests]
        self.demands = [
            self._demand(request, rate, *sites[key], scaled[key])
            for request, rate, key in zip(requests, rates, keys, strict=True)
        ]
        self._cables: dict[object, int] = {}
        names = instance.cable_names() if instance.pairs else [None] * len(links)
        cable = ints([self._cables.setdefault(name, len(self._cables)) for name in names])
        self.cable, self.cable_count = cable[self.link_of_arc], len(self._cables)
        self.couples: list[tuple[Pair, tuple[Node, Node]]] = []
        risks = [capacity for pair in instance.pairs for capacity in self._add_couples(pair)]
        self.couple_is_soft = [pair.best_effort and not strict for pair, _ in self.couples]
        pools = link_capacity[self.link_of_arc[: self.pool_count]]
        self.capacity = np.concatenate([pools, self.site_room, *risks])
        self.first_risk = self.pool_count + len(self.nodes)
        self.risk_count = self.cable_count + len(self.nodes)

    def _site_arrays(self, sites: tuple[Site, ...]) -> tuple[Reals, Reals]:
        capacity, cost = np.zeros((2, len(self.nodes)))
        at = [self.number[site.node] for site in sites]
        capacity[at] = [math.inf if site.capacity is None else site.capacity for site in sites]
        cost[at] = [site.cost for site in sites]
        return capacity, cost

    def _demand(
        self, request: TreeRequest, rate: float, capacity: Reals, given_cost: Reals, cost: Reals
    ) -> Demand:
        root, count = self.number[request.root], len(request.terminals)
        capacity = np.minimum(capacity, self.site_room)
        capacity[root] = 0
        children = math.inf if request.root_capacity is None else request.root_capacity
        avoided = ints(sorted(request.avoid))
        if not self.instance.directed:
            avoided = np.concatenate([avoided, avoided + len(self.instance.links)])
        return Demand(
            request,
            root,
            [self.number[terminal] for terminal in request.terminals],
            UNLIMITED if children >= count else int(children),
            rate,
            math.inf if request.max_delay is None else request.max_delay * (1 + DELAY_NOISE / 2),
            ints(np.where(capacity < 2, 0, np.where(capacity >= count, UNLIMITED, capacity))),
            cost,
            given_cost,
            avoided,
        )

    def _add_couples(self, pair: Pair) -> list[Reals]:
        """Returns, for each couple, how many of its two routes may run each risk."""
        demands = [self.demands[index] for index in pair[:2]]
        first, second = (Reach(self.instance, demand.request) for demand in demands)
        capacities = []
        for ends in self.instance.paired_terminals(pair):
            for demand, end in zip(demands, ends, strict=True):
                demand.couples.append((demand.request.terminals.index(end), len(self.couples)))
            self.couples.append((pair, ends))
            cables = np.full(self.cable_count, math.inf if pair.kind == "nodes" else 1.0)
            nodes = np.full(len(self.nodes), math.inf if pair.kind == "links" else 1.0)
            for risk in first.risks_on_a_route(ends[0]):
                kind, index = (nodes, self.number) if risk.is_node else (cables, self._cables)
                at = index[risk.name]
                if (
                    kind[at] == 1
                    and first.cuts_off(risk, ends[0])
                    and second.cuts_off(risk, ends[1])
                ):
                    kind[at] = math.inf
            capacities.append(np.concatenate([cables, nodes]))
        return capacities

    @cached_property
    def is_dead_end(self) -> Mask:
        """For each node, whether it has at most one neighbour, as a host has."""
        ends = np.unique(np.sort([self.tail, self.head], axis=0), axis=1)
        return np.bincount(ends.ravel(), minlength=len(self.nodes)) < 2

    def arcs_among(self, dead_ends: Iterable[int]) -> Mask:
        """The arcs that touch no dead end but these."""
        matters = ~self.is_dead_end
        matters[list(dead_ends)] = True
        return matters[self.tail] & matters[self.head]

    def arc(self, link: int, tail: Node) -> int:
        """The arc by which data leaves `tail` on the link."""
        links = self.instance.links
        return link if links[link].tail == tail else link + len(links)

    def tree_cost(self, demand: Demand, tree: Result) -> float:
        paths = self.cost[[link for links in tree.path_links for link in links]].sum()
        return float(paths + demand.site_cost[[self.number[s] for s in tree.active_sites]].sum())

    def usage(self, demand: Demand, tree: Result) -> Counter[int]:
        """What the tree takes from pools and sites."""
        taken: Counter[int] = Counter()
        for path, links in zip(tree.paths, tree.path_links, strict=True):
            for node, link in zip(path, links, strict=False):
                taken[self.arc(link, node) % self.pool_count] += demand.rate  # type: ignore[assignment]
            parent = self.number.get(path[-1 if demand.is_reversed else 0], demand.root)
            if parent != demand.root:
                taken[self.pool_count + parent] += 1
        return taken


def _most_paths(instance: JointInstance) -> int:
    """A tree whose sites all have two children has fewer than two paths for each terminal."""
    return sum(
        max(2 * len(request.terminals), len(request.start.paths) if request.start else 0)
        for request in instance.requests
    )


def _in_common_unit(instance: JointInstance) -> tuple[list[float], Reals, float]:
    """The rates, the capacities of the links, and the unit of both.

    Where it can be, the unit is the rates' greatest common divisor. Then sums are exact, and a
    remainder that no path could use drops out of each capacity.
    """
    rates = [request.rate for request in instance.requests]
    limits = [math.inf if link.capacity is None else link.capacity for link in instance.links]
    if (step := rate_step(rates)) is None:
        unit = max(rates)
        return [rate / unit for rate in rates], reals(limits) * (1 + LOAD_NOISE / 2) / unit, unit
    whole = {limit: whole_steps(limit, step) for limit in set(limits) - {math.inf}}
    in_steps = {rate: float(exact(rate) / step) for rate in set(rates)}
    capacities = reals([whole.get(limit, limit) for limit in limits])
    return [in_steps[rate] for rate in rates], capacities, float(step)
