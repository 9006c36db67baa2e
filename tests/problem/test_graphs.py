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
    assert Instance.from_graph(graph, 0, [2], graph.nodes).sites == tuple(map(Site, graph))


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
