"""From an instance to a network, and from a tree on that network back to a result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cvsap_ryu.errors import InputError
from cvsap_ryu.problem import Instance, Link, Node, Result
from cvsap_ryu.problem.common import split
from cvsap_ryu.problem.decimals import decimal_sum
from cvsap_ryu.problem.parts import link_ends
from cvsap_ryu.problem.routes import tree_delay
from cvsap_ryu.solver.cost_scale import CostScale
from cvsap_ryu.solver.network import ROOT_NODE, UNLIMITED, Graph, Network, Reals, ints, reals
from cvsap_ryu.solver.tree import Tree


class Translation:
    """Leaves out what no cheapest tree needs: loops, closed links, and sites that cannot merge.

    The network's costs are those of `scale`.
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

        self._member_cost = reals([0] * count + [site.cost for site in sites] + [0])
        given = np.concatenate([cost[self.link_of_arc], self._member_cost])
        self.scale = CostScale(given, len(number), 2 * count)
        weight, member_cost = np.split(self.scale.costs, [len(tail)])
        hub_nodes = [number[site.node] for site in sites] + [ROOT_NODE]
        hub_capacities = [site.capacity for site in sites] + [instance.root_capacity]
        self.network = Network(
            Graph(len(number), tail, head, weight),
            pool,
            capacity,
            count,
            ints([number[terminal] for terminal in instance.terminals] + hub_nodes),
            ints([0] * count + [count if n is None or n > count else n for n in hub_capacities]),
            member_cost,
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
        costs += self._member_cost[sites].tolist()
        result = Result(
            "feasible",
            decimal_sum(costs),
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
