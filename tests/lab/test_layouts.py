import networkx as nx
import pytest
import yaml

from cvsap_ryu.errors import InputError
from cvsap_ryu.lab import Layout, LayoutTopo, Link, Switch, host_address, load_layout
from cvsap_ryu.network.network_file import load_network_file
from tests.e2e.support import CVSAP, REPOSITORY, run

TOPOLOGIES = REPOSITORY / "topologies"


def graph(layout):
    return nx.Graph([(link.a, link.b) for link in layout.links])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("grid:3x4", nx.grid_2d_graph(3, 4)),
        ("Grid:4", nx.grid_2d_graph(4, 4)),
        ("grid:5x1", nx.path_graph(5)),
        ("ring:7", nx.cycle_graph(7)),
        ("line", nx.path_graph(4)),
        ("tree:3x3", nx.balanced_tree(3, 2)),
    ],
)
def test_shapes(name, expected):
    layout = load_layout(name)
    assert nx.is_isomorphic(graph(layout), expected)
    assert (
        len({switch.position for switch in layout.switches}) == len(expected) == len(layout.hosts)
    )


@pytest.mark.parametrize("pods", [2, 4, 6])
def test_every_switch_of_a_fat_tree_uses_all_its_ports(pods):
    layout = load_layout(f"fat-tree:{pods}")
    ports = {degree + layout.hosts.count(switch) for switch, degree in graph(layout).degree}
    assert ports == {pods}
    assert len(layout.hosts) == pods**3 // 4
    assert nx.is_connected(graph(layout))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("grid:0", "like grid:3x3"),
        ("grid:", "like grid:3x3"),
        ("ring:2x2", "like ring:6"),
        ("line:-1", "like line:4"),
        ("ring:2", "at least 3"),
        ("fattree:3", "even"),
        ("grid:9999x9999", "at most 1000"),
        ("tree:9999x9999", "at most 1000"),
        ("nowhere", "no such file"),
    ],
)
def test_a_bad_name_is_explained(name, cause):
    with pytest.raises(InputError, match=cause):
        load_layout(name)


def test_a_layout_refuses_links_that_cannot_be_built():
    with pytest.raises(InputError, match="itself"):
        Layout.of([(1, 1)])
    with pytest.raises(InputError, match="no switch 0"):
        Layout.of([(0, 1)])


def test_addresses_go_on_past_255():
    assert [host_address(n) for n in (1, 255, 256)] == ["10.0.0.1", "10.0.0.255", "10.0.1.0"]


def test_the_network_file_names_the_ports_that_mininet_wires(tmp_path):
    names = (Switch("no"), Switch("Zürich: #1", (8.5, 47.4)))
    layout = Layout("two", names, (Link(1, 2, 5), Link(2, 1, 7, 10)), hosts=(1, 1, 2))
    (tmp_path / "net.yaml").write_text(layout.network_file(), encoding="utf-8")
    read = load_network_file(tmp_path / "net.yaml")
    wired = [info for *_, info in LayoutTopo(layout).links(withInfo=True) if "s" in info["node1"]]
    assert [spec.name for spec in read.switches] == ["no", "Zürich: #1"]
    assert [(k.cost, k.capacity_mbps) for k in read.links] == [(5, None), (7, 10)]
    assert {(f"s{k.source}", k.from_port, k.to_port) for k in read.links} == {
        (info["node1"], info["port1"], info["port2"]) for info in wired
    }


def test_a_map_keeps_its_names_and_lengths():
    europe = load_layout(str(TOPOLOGIES / "europe.gml"))
    assert europe.host_at("Paris") == "10.0.0.2"
    assert 330 < europe.links[0].cost < 350


@pytest.mark.parametrize(
    ("file", "source"),
    [("grid", "grid:3x3"), ("fattree", "fattree:4"), ("europe", str(TOPOLOGIES / "europe.gml"))],
)
def test_the_ready_network_files_match_their_networks(file, source):
    printed = yaml.safe_load(run(*CVSAP, "lab", source, "--print-network-file").stdout)
    ready = yaml.safe_load((TOPOLOGIES / f"{file}.yaml").read_text())
    assert {key: ready[key] for key in printed} == printed
    assert load_network_file(TOPOLOGIES / f"{file}.yaml").defaults.site_cost > 0
