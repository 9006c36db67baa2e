"""Whatever looks like a figure or a unit is used, or named in a note."""

import json

import networkx as nx
import pytest

from cvsap_ryu import InputError, solve
from cvsap_ryu.maps import load_map


def write_table(graph, path):
    names = list(dict.fromkeys(name for *_, data in graph.edges(data=True) for name in data))
    rows = [[a, b, *(data.get(n, "") for n in names)] for a, b, data in graph.edges(data=True)]
    path.write_text("\n".join(",".join(map(str, r)) for r in [["from", "to", *names], *rows]))


WRITERS = {
    "gml": nx.write_gml,
    "graphml": nx.write_graphml,
    "json": lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph))),
    "csv": write_table,
    "edges": nx.write_edgelist,
}


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    def saved(graph):
        path = tmp_path / f"map.{request.param}"
        WRITERS[request.param](graph, path)
        return load_map(path)

    return saved


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "map").write_text(text)
        return load_map(tmp_path / "map")

    return load


def one_link(**attributes):
    return nx.Graph([("x", "y", attributes)])


def unused(network):
    return " ".join(note for note in network.notes if "not used" in note)


def test_lengths_in_different_units_are_compared_as_lengths(saved):
    graph = nx.Graph()
    for a, b, length, unit in (("a", "b", 300, "m"), ("b", "c", 1000, "Feet"), ("a", "c", 4, "km")):
        graph.add_edge(a, b, length=length, length_unit=unit)
    network = saved(graph)
    assert solve(network.to_instance("a", ["c"])).cost == pytest.approx(0.6048)
    assert network.links[0].delay_ms == 0.0015
    assert not unused(network)


@pytest.mark.parametrize(
    ("attributes", "figures"),
    [
        ({"bandwidth": 2.5, "BandwidthUnits": "Gbps"}, (1, 2500, None)),
        ({"LinkSpeed": 10, "LinkSpeedUnits": "G"}, (1, 10_000, None)),
        ({"rtt": 800, "rtt_uom": "microseconds"}, (1, None, 0.4)),
        ({"length": "200 m", "length_unit": "meters"}, (0.2, None, 0.001)),
        ({"distance": 200, "delay": 3, "unit": "m"}, (0.2, None, 3)),
    ],
)
def test_a_unit_may_have_a_field_of_its_own(saved, attributes, figures):
    (link,) = saved(one_link(**attributes)).links
    assert (link.cost, link.capacity_mbps, link.delay_ms) == figures


@pytest.mark.parametrize(
    ("attributes", "name"),
    [
        ({"LinkFwdCap": 1000}, "LinkFwdCap"),
        ({f"other{n}": n for n in range(50)} | {"max_bw": 5}, "max_bw"),
        ({"Bandbreite": 5}, "Bandbreite"),
        ({"capacity": 5, "speed": 9}, "speed"),
        ({"delay": 5, "latency": 9}, "latency"),
        ({"cost": 5, "weight": 9}, "weight"),
        ({"cost": 5, "cost_unit": "EUR"}, "cost_unit"),
        ({"length": 5, "length_unit": "leagues"}, "length_unit"),
        ({"length": 5, "capacity": 9, "unit": "m"}, "unit"),
        ({"delay_unit": "us"}, "delay_unit"),
    ],
)
def test_what_a_link_has_and_is_not_used_is_named_as_it_is_written(saved, attributes, name):
    assert repr(name) in unused(saved(one_link(**attributes)))


@pytest.mark.parametrize("saved", ["gml", "graphml", "json"], indirect=True)
def test_nodes_and_the_whole_graph_have_attributes_too(saved):
    graph = one_link(length=500, Cost=3, cost=4)
    graph.graph.update(length_unit="m", default_capacity=10, community="ours")
    graph.nodes["x"].update(SiteCost=7, capital=1)
    network = saved(graph)
    assert (network.links[0].cost, network.links[0].delay_ms) == (4, 0.0025)
    assert [note for note in network.notes if "not used" in note] == [
        "Attributes of links not used: 'Cost'.",
        "Attributes of nodes not used: 'SiteCost'.",
        "Attributes of the whole graph not used: 'default_capacity'.",
    ]


@pytest.mark.parametrize("saved", ["gml", "json", "edges"], indirect=True)
def test_nested_figures_are_named(saved):
    assert "'properties.Capacity'" in unused(saved(one_link(properties={"Capacity": 5})))


def test_graphml_written_by_hand_or_drawn_in_yed(load):
    network = load(
        """<graphml xmlns:y="y"><key id="g" for="edge"/><graph><node id="a"/><node id="b"/>
        <edge source="a" target="b" weight="3"><data key="g"><y:EdgeLabel>10G</y:EdgeLabel></data>
        </edge></graph></graphml>"""
    )
    assert unused(network) == "Attributes of links not used: 'XML attribute weight', 'label'."


def test_sndlib_has_a_unit_and_further_costs(load):
    network = load(
        "META (\n unit = GBITPERSEC\n)\nNODES (\n a\n b\n)\nLINKS (\n l ( a b ) 2 0 1 9 ( 4 5 )\n)"
    )
    assert network.links[0].capacity_mbps == 2000
    assert unused(network) == "Attributes of links not used: 'capacity modules', 'setup cost'."


@pytest.mark.parametrize("rows", ["x,y,3,m\ny,z,4,leagues", "x,y,3,m\ny,z,4 km,m"])
def test_lengths_that_cannot_be_compared_are_refused(load, rows):
    with pytest.raises(InputError, match=r"line 3: length: '4.*or a length in km"):
        load(f"from,to,length,length_unit\n{rows}")


def test_an_assumed_unit_is_stated(load):
    notes = " ".join(load("from,to,Length,Capacity (MB/s)\nx,y,3,4").notes)
    assert "'Length' (taken as km where it has no unit)" in notes
    assert "'Capacity (MB/s)' (taken as bits, though it may mean bytes)" in notes


def test_names_that_differ_only_in_case_are_noted(saved):
    network = saved(nx.Graph([("a", "Core"), ("core", "b")]))
    assert "different nodes: 'Core' and 'core'." in " ".join(network.notes)
