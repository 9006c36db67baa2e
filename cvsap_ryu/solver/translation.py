"""From a problem of one request to a network, and from a tree on that network back to paths."""

import numpy as np

from cvsap_ryu.problem import numbered, paths
from cvsap_ryu.problem.decimals import paths_that_fit
from cvsap_ryu.problem.numbered import Problem, Sites
from cvsap_ryu.solver.cost_scale import CostScale
from cvsap_ryu.solver.network import ROOT_NODE, UNLIMITED, Graph, Ints, Network, Reals, ints, reals
from cvsap_ryu.solver.tree import Tree


class Translation:
    """Leaves out what no cheapest tree needs: loops, closed links, and sites that cannot merge.

    The network's costs are those of `scale`. The root swaps numbers with node 0, so `node` leads
    from the problem's numbers to the network's and back.
    """

    def __init__(self, problem: Problem) -> None:
        graph, (request,) = problem.whole, problem.requests
        self._towards_root, count = request.towards_root, len(request.terminals)
        self.node = np.arange(graph.node_count, dtype=np.int32)
        self.node[request.root], self.node[ROOT_NODE] = ROOT_NODE, request.root

        capacity = np.full(graph.arc_count, UNLIMITED, np.int32)
        for arc, room in problem.capacities.items():
            # A tree whose sites all have two children has fewer than 2 * count paths.
            if room < 2 * count * request.rate:
                capacity[arc] = paths_that_fit(room, request.rate)
        if request.avoid:
            capacity[list(request.avoid)] = 0
        tail, head = self.node[ints(graph.tail)], self.node[ints(graph.head)]
        links = ints(np.flatnonzero((tail != head) & (capacity > 0)))
        tail, head = (tail[links], head[links])[:: 1 if request.towards_root else -1]
        if not graph.directed:
            tail, head, links = (
                np.concatenate(x) for x in ((tail, head), (head, tail), [links] * 2)
            )
        self.link_of_arc = pool = links
        if request.mode != "undirected":
            pool, capacity = np.arange(len(links), dtype=np.int32), capacity[links]

        sites, site_cost, children = site_arrays(problem, request.sites)
        merges = (children > 1) & (sites != request.root) & (count > 1)
        nothing = np.zeros(count)
        given = np.concatenate([reals(graph.cost)[links], nothing, site_cost[merges], [0]])
        self.scale = CostScale(given, graph.node_count, 2 * count)
        self._members = ints(np.concatenate([request.terminals, sites[merges], [request.root]]))
        at_root = count if request.root_capacity is None else min(count, request.root_capacity)
        self.network = Network(
            Graph(graph.node_count, tail, head, self.scale.costs[: len(links)]),
            pool,
            capacity,
            count,
            self.node[self._members],
            ints(np.concatenate([nothing, np.minimum(children[merges], count), [at_root]])),
            self.scale.costs[len(links) :],
            directions_share_pools=request.mode == "undirected",
        )

    def paths_of(self, tree: Tree) -> paths.Tree:
        """They are listed from the root outwards."""
        children: dict[int, list[int]] = {}
        for member in sorted(tree):
            children.setdefault(tree[member].parent, []).append(member)
        node, link = self._members.item, self.link_of_arc.item
        members, found = list(children.get(self.network.root, ())), []
        for member in members:
            members += children.get(member, ())
            parent, arcs = tree[member]
            if self._towards_root:
                found.append(paths.Path(node(member), tuple(map(link, arcs)), node(parent)))
            else:
                found.append(paths.Path(node(parent), tuple(map(link, arcs[::-1])), node(member)))
        return tuple(found)


def site_arrays(problem: Problem, sites: Sites | None) -> tuple[Ints, Reals, Reals]:
    """A request's sites: their nodes, their costs, and the most children that each can have."""
    nodes, costs, children = problem.graph.derived(_of_graph) if sites is None else _arrays(sites)
    if shared := problem.site_capacities:
        room = np.full(problem.whole.node_count, np.inf)
        room[list(shared)] = list(shared.values())
        children = np.minimum(children, room[nodes])
    return nodes, costs, children


def _of_graph(graph: numbered.Graph) -> tuple[Ints, Reals, Reals]:
    return _arrays(graph.sites)


def _arrays(sites: Sites) -> tuple[Ints, Reals, Reals]:
    children = [np.inf if most is None else min(most, UNLIMITED) for _, most in sites.values()]
    return ints(list(sites)), reals([cost for cost, _ in sites.values()]), reals(children)
