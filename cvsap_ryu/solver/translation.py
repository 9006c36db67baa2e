"""From an instance to a network, and from a tree on that network back to a result."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cvsap_ryu.errors import InputError
from cvsap_ryu.problem import Instance, Link, Node, Result
from cvsap_ryu.problem.common import split
from cvsap_ryu.problem.parts import link_ends
from cvsap_ryu.problem.routes import tree_delay
from cvsap_ryu.solver.network import ROOT_NODE, UNLIMITED, Graph, Network, Reals, ints, reals
from cvsap_ryu.solver.tree import Tree


class Translation:
    """Leaves out what no cheapest tree needs: loops, closed links, and sites that cannot merge.

    A cost in the network is the instance's cost divided by `cost_unit`. The cost of every tree
    is a multiple of `cost_step`, unless that is 0.
    """

    def __init__(self, instance: Instance) -> None:
        if instance.max_delay is not None:
            raise InputError("max_delay: this method cannot model a bound on the delay")
        self.instance = instance
        self.nodes = instance.nodes
        number = {node: index for index, node in enumerate(self.nodes)}
        count = len(instance.terminals)

        merging = (s for s in instance.sites if s.capacity is None or s.capacity > 1)
        sites = [site for site in merging if site.node != instance.root] if count > 1 else []
        common, own = split(instance.links)
        columns = (_renumbered(*each, number) for each in (common.derived(_columns), _columns(own)))
        tails, heads, cost, limits = np.concatenate(list(columns), axis=1)
        tail, head = ints(tails), ints(heads)
        # A tree whose sites all have two children has fewer than 2 * count paths.
        capacity = ints(np.where(limits >= 2 * count, UNLIMITED, limits))
        self.link_of_arc = ints(np.flatnonzero((tail != head) & (capacity > 0)))
        tail, head = tail[self.link_of_arc], head[self.link_of_arc]
        if instance.mode != "aggregation":
            tail, head = head, tail
        if not instance.directed:
            tail, head = np.concatenate([tail, head]), np.concatenate([head, tail])
            self.link_of_arc = np.tile(self.link_of_arc, 2)
        pool = self.link_of_arc
        if instance.mode != "undirected":
            pool, capacity = ints(np.arange(len(pool))), capacity[pool]

        weight = cost[self.link_of_arc]
        member_cost = reals([0] * count + [site.cost for site in sites] + [0])
        self.cost_unit, self.cost_step = unit_and_step(np.concatenate([weight, member_cost]))
        hub_nodes = [number[site.node] for site in sites] + [ROOT_NODE]
        hub_capacities = [site.capacity for site in sites] + [instance.root_capacity]
        self.network = Network(
            Graph(len(number), tail, head, weight / self.cost_unit),
            pool,
            capacity,
            count,
            ints([number[terminal] for terminal in instance.terminals] + hub_nodes),
            ints([0] * count + [count if n is None or n > count else n for n in hub_capacities]),
            member_cost / self.cost_unit,
            directions_share_pools=instance.mode == "undirected",
        )

    def result_of(self, tree: Tree) -> Result:
        """Paths are listed from the root outwards."""
        network, links = self.network, self.instance.links
        way = 1 if self.instance.mode == "aggregation" else -1
        children: dict[int, list[int]] = {}
        for member in sorted(tree):
            children.setdefault(tree[member].parent, []).append(member)
        members = list(children.get(network.root, ()))
        for member in members:
            members += children.get(member, ())

        paths, path_links = [], []
        for member in members:
            arcs = list(tree[member].arcs)
            stops = [network.member_node[member], *network.graph.head[arcs].tolist()]
            paths.append(tuple(self.nodes[node] for node in stops[::way]))
            path_links.append(tuple(self.link_of_arc[arcs].tolist()[::way]))
        sites = [member for member in members if member in network.sites]
        costs = [links[index].cost for indices in path_links for index in indices]
        costs += (network.member_cost[sites] * self.cost_unit).tolist()
        result = Result(
            "feasible",
            float(f"{math.fsum(costs):.15g}"),  # 0.1 + 0.2 reads as 0.3.
            active_sites=tuple(self.nodes[node] for node in network.member_node[sites]),
            paths=tuple(paths),
            path_links=tuple(path_links),
        )
        return replace(result, delay=tree_delay(links, self.instance.mode, self.nodes[0], result))


def _columns(links: Sequence[Link]) -> tuple[list[Node], Reals]:
    """The nodes, and the links' tails, heads, costs and capacities as rows."""
    nodes = link_ends(links)
    place = {node: index for index, node in enumerate(nodes)}
    ends = ([place[link[end]] for link in links] for end in (0, 1))
    limits = [UNLIMITED if link[3] is None else min(link[3], UNLIMITED) for link in links]
    return nodes, reals([*ends, [link[2] for link in links], limits])


def _renumbered(nodes: list[Node], columns: Reals, number: dict[Node, int]) -> Reals:
    ends = reals([number[node] for node in nodes])[ints(columns[:2])]
    return np.concatenate([ends, columns[2:]])


def unit_and_step(costs: Reals) -> tuple[float, float]:
    """The unit brings costs into the range that suits SCIP. As a power of two it is exact."""
    costs = costs[costs > 0]
    if not len(costs):
        return 1.0, 1.0
    typical = float(np.partition(costs, len(costs) // 2)[len(costs) // 2])
    unit = 1.0 if 1 <= typical <= 1e6 else 2.0 ** (math.floor(math.log2(typical)) - 10)
    unit = max(unit, float(2.0 ** math.ceil(math.log2(costs.max()) - 40)), 2.0**-1000)
    for decimals in range(7):
        scaled = costs * 10**decimals
        whole = np.rint(scaled)
        # Decimal fractions are inexact, so their sums must stay small beside the step.
        if decimals and whole.max() > 1e8:
            break
        if (np.abs(scaled - whole) <= (1e-15 * whole if decimals else 0)).all():
            return unit, int(np.gcd.reduce(whole.astype(np.int64))) / 10**decimals / unit
    return unit, 0.0
