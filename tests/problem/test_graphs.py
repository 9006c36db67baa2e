import json

import networkx as nx
import numpy as np
import pytest

from cvsap_ryu import InputError, Instance, Link, Site, solve


@pytest.fixture
def graph():
    graph = nx.Graph()
    graph.add_weighted_edges_from([(0, 1, 5), (1, 2, 7), (0, 2, 50)], weight="length")
    return graph


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": "lenght"}, "cost: no edge has the attribute 'lenght'; did you mean 'length'?"),
        ({"capacity": "capacity"}, "capacity: no edge has"),
        ({"max_delay": 3}, "delay: no edge has"),
        ({"cost": lambda data: 1}, "must take (u, v, attributes)"),
        ({"cost": lambda u, v, data: 6 - data["length"]}, "the edge (0, 2): cost: -44"),
        ({"sites": {1: {"price": 2}}}, "sites[1]: cost"),
        ({"sites": {9: 2}}, "sites: 9 is not in the graph"),
    ],
)
def test_a_slip_is_refused(graph, options, message):
    with pytest.raises(InputError) as refusal:
        Instance.from_graph(graph, 0, [2], **options)
    assert message in str(refusal.value)


def test_figures_may_be_functions_and_sites_a_mapping(graph):
    instance = Instance.from_graph(
        graph,
        0,
        [2],
        {0: {"capacity": 2}, 1: 5, 2: (1, 3)},
        cost=lambda u, v, data: 2 * data["length"] if data["length"] < 50 else None,
        capacity=lambda u, v, data: u + v,
    )
    assert instance.links == (Link(0, 1, 10, 1), Link(1, 2, 14, 3))
    assert instance.sites == (Site(0, 0, 2), Site(1, 5), Site(2, 1, 3))
    nx.set_node_attributes(graph, 9, "cost")
    with pytest.warns(UserWarning, match="nodes not used: 'cost'"):
        instance = Instance.from_graph(graph, 0, [2], graph.nodes, cost="length")
    assert instance.sites == tuple(map(Site, graph))


def test_numpy_values_become_plain_ones():
    rows = np.array([[0, 1, 5], [1, 2, 7], [0, 2, 50]])
    graph = nx.Graph()
    graph.add_weighted_edges_from(rows)
    root, terminals = np.int32(0), np.array([2])
    links = [dict(zip(("from", "to", "cost"), row, strict=True)) for row in rows]
    for instance in (
        Instance.from_graph(graph, root, terminals, root_capacity=np.uint8(1)),
        Instance("multicast", root, terminals, (), rows, np.True_, positions={root: rows[0, :2]}),
        Instance.from_dict(
            {"mode": "multicast", "root": root, "terminals": terminals, "links": links}
        ),
    ):
        result = solve(instance, time_limit=np.float32(9), workers=np.int64(1), seed=np.int64(1))
        assert json.loads(json.dumps(result.to_dict()))["paths"] == [[0, 1, 2]]
        assert Instance.from_dict(json.loads(json.dumps(instance.to_dict()))) == instance


def test_names_survive_a_file():
    named = Instance("multicast", 1, [2], (), [Link(1, 2)], names={1: "Oslo"})
    assert Instance.from_dict(json.loads(json.dumps(named.to_dict()))).names == {1: "Oslo"}


def one_edge(**attributes):
    return nx.Graph([(0, 1, attributes)])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("attributes", "options", "cost"),
    [
        ({"cost": 7}, {}, 7),
        ({"cost": 7}, {"cost": None}, 1),
        ({"weight": 2, "km": 7, "colour": "red", "community": 3}, {"cost": "km"}, 7),
        ({"km": 7, "km_unit": "m"}, {"cost": lambda u, v, data: 3}, 3),
    ],
)
def test_costs_come_from_where_they_are_expected_without_a_warning(attributes, options, cost):
    assert Instance.from_graph(one_edge(**attributes), 0, [1], **options).links[0].cost == cost


@pytest.mark.parametrize(
    ("attributes", "options", "name", "link"),
    [
        ({"weight": 2, "cost": 7}, {}, "cost", Link(0, 1, 2)),
        ({"cost": "high"}, {}, "cost", Link(0, 1)),
        ({"Weight": 2}, {}, "Weight", Link(0, 1)),
        ({"length": 2}, {}, "length", Link(0, 1)),
        ({"length": 2, "LinkFwdCap": 9}, {"cost": "length"}, "LinkFwdCap", Link(0, 1, 2)),
        ({"length": 2, "length_unit": "m"}, {"cost": "length"}, "length_unit", Link(0, 1, 2)),
        ({"latency_ms": 5}, {}, "latency_ms", Link(0, 1)),
        ({"delay": "5ms"}, {}, "delay", Link(0, 1)),
    ],
)
def test_an_unused_figure_is_named_in_a_warning(attributes, options, name, link):
    with pytest.warns(UserWarning, match=f"edges not used: '{name}';") as caught:
        assert Instance.from_graph(one_edge(**attributes), 0, [1], **options).links == (link,)
    assert [each.filename for each in caught] == [__file__]


def test_figures_of_nodes_and_of_the_graph_are_named_too():
    graph = one_edge()
    graph.nodes[0]["cost"], graph.graph["delay_unit"] = 5, "us"
    with pytest.warns(UserWarning) as caught:
        Instance.from_graph(graph, 0, [1])
    assert [str(each.message).partition(";")[0] for each in caught] == [
        "Attributes of the nodes not used: 'cost'",
        "Attributes of the graph not used: 'delay_unit'",
    ]
