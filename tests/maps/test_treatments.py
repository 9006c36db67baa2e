import json

import pytest

from cvsap_ryu.errors import InputError
from cvsap_ryu.maps import MapLink, load_map


@pytest.fixture
def load(tmp_path):
    def load(nodes, links, **top):
        document = {
            "nodes": [{"id": index, **node} for index, node in enumerate(nodes)],
            "links": [{"source": a, "target": b, **rest} for a, b, rest in links],
            **top,
        }
        (tmp_path / "map.json").write_text(json.dumps(document))
        network = load_map(str(tmp_path / "map.json"))
        return network, " ".join(network.notes)

    return load


def test_every_oddity_is_stated(load):
    nodes = [{"label": "x"}, {"label": "x"}, {"label": "x#0"}, {}]
    network, notes = load(nodes, [(0, 1, {"cost": 2}), (1, 0, {}), (2, 2, {})])
    assert [node.name for node in network.nodes] == ["x#0#0", "x#1", "x#0", "3"]
    assert network.links == (MapLink("x#0#0", "x#1", 2), MapLink("x#1", "x#0#0", 1))
    for stated in (
        "duplicate label: 2 nodes",
        "1 parallel link",
        "1 self-loop (x#0)",
        "No node has coordinates",
        "All 3 components",
        "Cost 1 for want of 'cost': 1 link (links[1])",
    ):
        assert stated in notes


def test_a_directed_file_becomes_two_way_on_the_safe_side(load):
    arcs = [(0, 1, {"cost": 2, "capacity": 5}), (1, 2, {"cost": 1}), (1, 0, {"cost": 3})]
    network, notes = load([{}] * 3, arcs, directed=True)
    assert network.links == (MapLink("0", "1", 3, 5), MapLink("1", "2", 1))
    assert "1 pair of opposite arcs" in notes
    assert "1 one-way arc (1 -> 2)" in notes


def test_costs_are_kilometres_and_a_node_without_coordinates_is_no_short_cut(load):
    nodes = [{"lon": lon, "lat": 0} for lon in (0, 1, 2, 90, 90)] + [{"lon": None}, {}]
    pairs = [(0, 1), (1, 2), (3, 4), (0, 5), (5, 3), (6, 1)]
    network, notes = load(nodes, [(a, b, {}) for a, b in pairs])
    # A degree of the equator is 111 km.
    assert [link.cost for link in network.links] == [111, 111, 1, 5004, 5004, 111]
    assert "Kept without coordinates: 2 nodes (5, 6)" in notes
    assert "Estimated for want of coordinates: 3 links" in notes


@pytest.mark.parametrize("second", [{"x": 3, "y": 4}, {"lon": 300, "lat": 400}])
def test_a_drawings_coordinates_give_no_costs(load, second):
    network, notes = load([dict.fromkeys(second, 0), second], [(0, 1, {})])
    assert network.links[0].cost == 1
    assert network.nodes[1].position == tuple(second.values())
    assert "Every link costs 1" in notes


def test_topohub_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    zoo = load_map("topozoo/Abilene")
    assert (zoo.name, len(zoo.nodes), len(zoo.links)) == ("Abilene", 11, 14)
    assert load_map("ABILENE").links == zoo.links
    assert "topozoo/Abilene" in load_map("abilene").notes[0]
    assert len(load_map("sndlib/abilene").nodes) == 12
    with pytest.raises(InputError, match="did you mean sndlib/germany50"):
        load_map("germany5")
    (tmp_path / "abilene").write_text("x,y")
    assert load_map("abilene").links == (MapLink("x", "y"),)
