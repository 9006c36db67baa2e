"""A result read against its instance: each terminal's route, and the tree as a graph."""

import math
from collections import Counter
from typing import TYPE_CHECKING, Any, NamedTuple

from cvsap_ryu.problem.parts import Node
from cvsap_ryu.problem.paths import Path, terminal_routes

if TYPE_CHECKING:
    from cvsap_ryu.problem.instance import Instance
    from cvsap_ryu.problem.joint import JointInstance, TreeRequest
    from cvsap_ryu.problem.result import Result


class Route(NamedTuple):
    """The whole way between the root and one terminal, as the data runs."""

    nodes: tuple[Node, ...]
    links: tuple[int, ...]
    """Indices into the instance's links."""
    delay: float


def routes_of(
    network: "Instance | JointInstance", request: "Instance | TreeRequest", tree: "Result"
) -> dict[Node, Route]:
    way = -1 if request.mode == "aggregation" else 1
    paths = [
        Path(nodes[0], tuple(zip(links, nodes[1:] if way == 1 else nodes, strict=False)), nodes[-1])
        for nodes, links in zip(tree.paths, tree.path_links, strict=True)
    ]
    outwards, routes = terminal_routes(paths, request.root, way == -1), {}
    for terminal in request.terminals if tree.has_tree else ():
        links = tuple(link for link, _ in outwards[terminal])
        nodes = (request.root, *(node for _, node in outwards[terminal]))
        delay = float(f"{math.fsum(network.links[link].delay for link in links):.15g}")
        routes[terminal] = Route(nodes[::way], links[::way], delay)
    return routes


def graph_of(
    network: "Instance | JointInstance", request: "Instance | TreeRequest", tree: "Result"
) -> Any:
    import networkx as nx  # it takes a while to load

    graph = nx.MultiDiGraph(status=tree.status, cost=tree.cost, lower_bound=tree.lower_bound)
    for node in dict.fromkeys([request.root, *(node for path in tree.paths for node in path)]):
        graph.add_node(node, root=node == request.root, terminal=False, site=False)
        if node in network.positions:
            graph.nodes[node]["pos"] = network.positions[node]
    nx.set_node_attributes(graph, dict.fromkeys(request.terminals, True), "terminal")
    nx.set_node_attributes(graph, dict.fromkeys(tree.active_sites, True), "site")
    crossings = Counter(
        step
        for nodes, links in zip(tree.paths, tree.path_links, strict=True)
        for step in zip(nodes, nodes[1:], links, strict=False)
    )
    for (tail, head, index), copies in crossings.items():
        link = network.links[index]
        graph.add_edge(tail, head, index, weight=link.cost, delay=link.delay, copies=copies)
    return graph
