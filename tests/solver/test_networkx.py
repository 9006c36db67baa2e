"""The stand-in for NetworkX's `steiner_tree`, and results as researchers read them."""

import pickle
import random
from itertools import chain, combinations
from xml.etree import ElementTree

import networkx as nx
import pytest

import cvsap_ryu
from cvsap_ryu import InputError, Instance, JointInstance, Result, TreeRequest, solve, steiner_tree


def weighted(seed, directed=False):
    chance = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(10, 4, 0.5, seed=seed)
    graph = graph.to_directed() if directed else graph
    for _, _, data in graph.edges(data=True):
        data.update(weight=chance.choice([0, 1, 2, 3, 5, 8]), colour="red")
    return graph, chance.sample(list(graph), 5)


def least_by_trying_every_node_set(graph, terminals):
    others, costs = set(graph) - set(terminals), []
    for extra in chain.from_iterable(combinations(others, n) for n in range(len(others) + 1)):
        part = graph.subgraph([*terminals, *extra]).copy()
        if graph.is_directed():
            part.remove_edges_from(list(part.in_edges(terminals[0])))
            if len(nx.descendants(part, terminals[0])) == len(part) - 1:
                costs.append(nx.minimum_spanning_arborescence(part).size("weight"))
        elif nx.is_connected(part):
            costs.append(nx.minimum_spanning_tree(part).size("weight"))
    return min(costs)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_it_is_a_cheapest_tree_with_the_attributes_of_the_graph(seed, directed):
    graph, terminals = weighted(seed, directed)
    tree = steiner_tree(graph, terminals, root=terminals[0] if directed else None)
    least = least_by_trying_every_node_set(graph, terminals)
    assert (nx.is_arborescence if directed else nx.is_tree)(tree)
    assert (type(tree), set(terminals) - set(tree), tree.size("weight")) == (
        type(graph),
        set(),
        least,
    )
    assert tree.graph == {"status": "optimal", "cost": least, "lower_bound": least}
    assert all(data == graph.edges[u, v] for u, v, data in tree.edges(data=True))
    assert graph.graph == {}


def test_a_multigraph_keeps_the_key_of_its_lightest_edge():
    graph = nx.MultiGraph(
        [("a", "b", "slow", {"km": 5}), ("a", "b", "fast", {"km": 2}), ("b", "c")]
    )
    tree = steiner_tree(graph, iter("ac"), "km")
    assert (sorted(key for *_, key in tree.edges(keys=True) if key), tree.graph["cost"]) == (
        ["fast"],
        3,
    )


def test_networkx_reaches_it_as_a_back_end():
    graph = nx.wheel_graph(6)
    nx.set_edge_attributes(graph, {edge: 2 if 0 in edge else 3 for edge in graph.edges}, "weight")
    assert nx.approximation.steiner_tree(graph, range(1, 6)).size("weight") == 12
    assert nx.approximation.steiner_tree(graph, range(1, 6), backend="cvsap").size("weight") == 10


def test_what_has_no_answer_raises():
    graph = nx.Graph([(1, 2, {"length": -1}), (3, 4)])
    assert list(steiner_tree(graph, [1, 1])) == [1]
    with pytest.raises(nx.NetworkXNoPath):
        steiner_tree(graph, [1, 3])
    with pytest.raises(nx.NodeNotFound, match="9"):
        steiner_tree(graph, [1, 9])
    with pytest.raises(InputError, match=r"the edge \(1, 2\)"):
        steiner_tree(graph, [1, 2], "length")
    with pytest.raises(InputError, match="root"):
        steiner_tree(graph.to_directed(), [1, 2])


@pytest.mark.parametrize("mode", ["multicast", "aggregation"])
def test_a_result_gives_routes_a_graph_and_a_picture(mode):
    graph = nx.Graph([("r", "x"), ("x", "s"), ("s", "a"), ("x", "b"), ("s", "c")])
    nx.set_edge_attributes(graph, 0.1, "delay")
    instance = Instance.from_graph(graph, "r", "abc", ["s"], mode=mode, root_capacity=1)
    result = pickle.loads(pickle.dumps(solve(instance)))
    way = 1 if mode == "multicast" else -1
    routes = {end: ("".join(r.nodes)[::way], r.delay) for end, r in result.routes().items()}
    assert routes == {"a": ("rxsa", 0.3), "b": ("rxsxb", 0.4), "c": ("rxsc", 0.3)}
    tree = result.to_graph()
    assert sum(data["weight"] * data["copies"] for *_, data in tree.edges(data=True)) == result.cost
    assert [node for node, is_site in tree.nodes(data="site") if is_site] == ["s"]
    assert ElementTree.fromstring(result._repr_svg_()).tag.endswith("svg")
    with pytest.raises(InputError, match="knows its instance"):
        Result("unknown").routes()


def test_a_pair_from_a_graph_takes_the_controllers_word():
    graph, twin = nx.cycle_graph(5), TreeRequest("multicast", 0, [2], rate=1.5)
    nx.set_edge_attributes(graph, 2.5, "capacity")
    result = solve(JointInstance.from_graph(graph, [twin, twin], disjoint="switches"))
    assert sorted(tree.routes()[2].nodes for tree in result.trees) == [(0, 1, 2), (0, 4, 3, 2)]
    assert solve(JointInstance.from_graph(graph, [twin] * 3)).status == "infeasible"


def test_the_package_lists_its_names_and_its_version():
    assert all(getattr(cvsap_ryu, name) for name in dir(cvsap_ryu))
    assert {"solve", "steiner_tree", "__version__"} <= set(dir(cvsap_ryu))
