"""A problem as the arrays that the joint kernels and integer programs work on.

Arcs run the way the data does, and a link that is not directed has two. *Resources* are what trees
compete for: first the pools of arcs that share a capacity, then each node's site, and then each
*failure* once for each *couple* of paired terminals. A failure is that of a group of links (a
cable or a risk), or of a node.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np

from cvsap_ryu.problem.decimals import LOAD_NOISE, exact, rate_step, whole_steps
from cvsap_ryu.problem.delays import DELAY_NOISE
from cvsap_ryu.problem.failures import Failure, PairFailures, link_failures, paired_terminals
from cvsap_ryu.problem.feasibility import child_counts, crossings
from cvsap_ryu.problem.joint import Pair
from cvsap_ryu.problem.numbered import Problem, Request
from cvsap_ryu.problem.paths import Tree, active_sites
from cvsap_ryu.solver.cost_scale import CostScale
from cvsap_ryu.solver.network import UNLIMITED, Ints, Mask, Reals, ints, reals
from cvsap_ryu.solver.translation import site_arrays


@dataclass(eq=False)
class Demand:
    """One request. The site arrays have an entry for each node; capacity 0 means no site."""

    request: Request
    root: int
    terminals: list[int]
    root_capacity: int
    rate: float
    max_delay: float
    site_capacity: Ints
    site_cost: Reals
    avoided_arcs: Ints
    couples: list[tuple[int, int]] = field(default_factory=list)
    """Pairs of a terminal's place in the list and a couple that it is in."""

    @property
    def is_reversed(self) -> bool:
        return self.request.towards_root


class Model:
    """With `strict`, a best-effort pair may share no more than any other."""

    def __init__(self, problem: Problem, strict: bool) -> None:
        self.problem, graph, requests = problem, problem.whole, problem.requests
        self.node_count, self.link_count = graph.node_count, graph.arc_count
        ends, ways = [ints(graph.tail), ints(graph.head)], 1 if graph.directed else 2
        self.tail, self.head = np.concatenate(ends[:ways]), np.concatenate(ends[::-1][:ways])
        self.link_of_arc = ints(np.tile(np.arange(self.link_count), ways))
        is_shared = any(request.mode == "undirected" for request in requests)
        self.pool = self.link_of_arc if is_shared else ints(np.arange(len(self.tail)))
        self.pool_count = self.link_count if is_shared else len(self.tail)
        self.delay = reals(graph.delay)[self.link_of_arc]

        site_lists = {id(request.sites): request for request in requests}
        sites = {key: self._sites_by_node(request) for key, request in site_lists.items()}
        given = [reals(graph.cost), *(cost for _, cost in sites.values())]
        self.scale = CostScale(np.concatenate(given), self.node_count, _most_paths(problem))
        costs = self.scale.costs
        link_cost, *site_costs = np.split(costs, np.cumsum(list(map(len, given)))[:-1])
        scaled = dict(zip(sites, site_costs, strict=True))
        self.cost = link_cost[self.link_of_arc]
        paid = link_cost[link_cost > 0] if link_cost.any() else costs[costs > 0]
        self.typical_cost = float(np.median(paid)) if len(paid) else 1.0

        rates, link_capacity, self.rate_unit = _in_common_unit(problem)
        self.site_room = np.full(self.node_count, math.inf)
        self.site_room[list(problem.site_capacities)] = list(problem.site_capacities.values())
        self.demands = [
            self._demand(request, rate, sites[id(request.sites)][0], scaled[id(request.sites)])
            for request, rate in zip(requests, rates, strict=True)
        ]
        self._groups: dict[Failure, int] = {}
        self.groups_of_link = [
            [
                self._groups.setdefault(each, len(self._groups))
                for each in link_failures(problem, link)
            ]
            for link in range(self.link_count if problem.pairs else 0)
        ]
        self.group_count = len(self._groups)
        self.couples: list[tuple[Pair, tuple[int, int]]] = []
        failures = [capacity for pair in problem.pairs for capacity in self._add_couples(pair)]
        self.couple_is_soft = [pair.best_effort and not strict for pair, _ in self.couples]
        pools = link_capacity[self.link_of_arc[: self.pool_count]]
        self.capacity = np.concatenate([pools, self.site_room, *failures])
        self.first_failure = self.pool_count + self.node_count
        self.failure_count = self.group_count + self.node_count

    def _sites_by_node(self, request: Request) -> tuple[Reals, Reals]:
        capacity, cost = np.zeros((2, self.node_count))
        nodes, cost[nodes], capacity[nodes] = site_arrays(self.problem, request.sites)
        return capacity, cost

    def _demand(self, request: Request, rate: float, capacity: Reals, cost: Reals) -> Demand:
        count = len(request.terminals)
        usable = ints(np.where(capacity < 2, 0, np.where(capacity >= count, UNLIMITED, capacity)))
        usable[request.root] = 0
        children = math.inf if request.root_capacity is None else request.root_capacity
        avoided = ints(sorted(request.avoid))
        if not self.problem.graph.directed:
            avoided = np.concatenate([avoided, avoided + self.link_count])
        return Demand(
            request,
            request.root,
            list(request.terminals),
            UNLIMITED if children >= count else int(children),
            rate,
            math.inf if request.max_delay is None else request.max_delay * (1 + DELAY_NOISE / 2),
            usable,
            cost,
            avoided,
        )

    def _add_couples(self, pair: Pair) -> list[Reals]:
        """Returns, for each couple, how many of its two routes each failure may hit."""
        failures, capacities = PairFailures(self.problem, pair), []
        kinds = [kind for kind, _ in self._groups] + ["node"] * self.node_count
        limits = reals([1 if kind in failures.kinds else math.inf for kind in kinds])
        for ends in paired_terminals(pair):
            for index, end in zip(pair[:2], ends, strict=True):
                demand = self.demands[index]
                demand.couples.append((demand.terminals.index(end), len(self.couples)))
            self.couples.append((pair, ends))
            capacities.append(limits.copy())
            capacities[-1][list(map(self.failure_number, failures.forced(ends)))] = math.inf
        return capacities

    def failure_number(self, failure: Failure) -> int:
        kind, name = failure
        return self.group_count + cast(int, name) if kind == "node" else self._groups[failure]

    def span(self, arc: int) -> tuple[int, int]:
        """Its ends, whichever way it runs. A route without loops has one arc of each span."""
        tail, head = self.tail.item(arc), self.head.item(arc)
        return min(tail, head), max(tail, head)

    @cached_property
    def group_spans(self) -> list[int]:
        """For each group of links, how many of them one route without loops can cross."""
        spans: defaultdict[int, set[tuple[int, int]]] = defaultdict(set)
        for link, groups in enumerate(self.groups_of_link):
            for group in groups:
                spans[group].add(self.span(link))
        return [len(spans[group]) for group in range(self.group_count)]

    @cached_property
    def is_dead_end(self) -> Mask:
        """For each node, whether it has at most one neighbour, as a host has."""
        ends = np.unique(np.sort([self.tail, self.head], axis=0), axis=1)
        return np.bincount(ends.ravel(), minlength=self.node_count) < 2

    def arcs_among(self, dead_ends: Iterable[int]) -> Mask:
        """The arcs that touch no dead end but these."""
        matters = ~self.is_dead_end
        matters[list(dead_ends)] = True
        return matters[self.tail] & matters[self.head]

    def tree_cost(self, demand: Demand, tree: Tree) -> float:
        paths = self.cost[[link for path in tree for link in path.arcs]].sum()
        sites = active_sites(tree, demand.root, demand.is_reversed)
        return float(paths + demand.site_cost[sites].sum())

    def usage(self, demand: Demand, tree: Tree) -> dict[int, float]:
        """What the tree takes from pools and sites."""
        taken = {
            link if link >= 0 else self.link_count + ~link: count * demand.rate
            for link, count in crossings(self.problem, demand.request, tree).items()
        }
        children = child_counts(demand.request, tree).items()
        return taken | {self.pool_count + site: n for site, n in children if site != demand.root}


def _most_paths(problem: Problem) -> int:
    """A tree whose sites all have two children has fewer than two paths for each terminal."""
    return sum(max(2 * len(each.terminals), len(each.start or ())) for each in problem.requests)


def _in_common_unit(problem: Problem) -> tuple[list[float], Reals, float]:
    """The rates, the capacities of the links, and the unit of both.

    Where it can be, the unit is the rates' greatest common divisor. Then sums are exact, and a
    remainder that no path could use drops out of each capacity.
    """
    rates = [request.rate for request in problem.requests]
    limits = [problem.capacities.get(link, math.inf) for link in range(problem.whole.arc_count)]
    if (step := rate_step(rates)) is None:
        unit = max(rates)
        return [rate / unit for rate in rates], reals(limits) * (1 + LOAD_NOISE / 2) / unit, unit
    whole = {limit: whole_steps(limit, step) for limit in set(limits) - {math.inf}}
    in_steps = {rate: float(exact(rate) / step) for rate in set(rates)}
    capacities = reals([whole.get(limit, limit) for limit in limits])
    return [in_steps[rate] for rate in rates], capacities, float(step)
