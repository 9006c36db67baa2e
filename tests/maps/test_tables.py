"""Which texts are lists of links, and what their columns mean."""

import gzip

import networkx as nx
import numpy as np
import pytest

from cvsap_ryu import InputError, solve
from cvsap_ryu.maps import MapLink, load_map


@pytest.fixture
def load(tmp_path):
    def load(content, name="map.txt", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_map(path, **options)

    return load


@pytest.mark.parametrize(
    "text",
    [
        "Router A,Router B\nx,y\ny,z",
        "A-End;Z-End;circuit\nx;y;C1\ny;z;C2",
        "switch1,port1,switch2,port2\nx,1,y,2\ny,3,z,1",
        "hostname,interface,neighbor,neighbor_interface\nx,eth0,y,eth1\ny,eth0,z,eth0",
        "Local Device,Local Port,Remote Device,Remote Port\nx,1,y,2\ny,3,z,1",
        "Cables\nside_a_name,side_a_device,side_b_name,side_b_device\ne1,x,e1,y\ne2,y,e1,z",
        "# FromNodeId\tToNodeId\nx\ty\ny\tz",
        "# source target\nx y\ny z",
        "Ends,,Notes\nSite A,Site B,owner\nx,y,me\ny,z,me",
        "Von,Nach\nx,y\ny,z",
        "Nr,Origem,Destino\n1,x,y\n2,y,z",
        "x y {}\ny z {}",
    ],
)
def test_a_header_is_never_a_link(load, text):
    assert load(text).links == (MapLink("x", "y"), MapLink("y", "z"))


@pytest.mark.parametrize(
    "text",
    [
        "switch1,switch2\nswitch2,switch3\nswitch3,switch4",
        "node1,node2,1\nnode3,node4,1\nnode3,node5,1",
        "r1,r2\nr3,r4\nr4,r5",
        "from,to\nfrom,a\na,b\nb,to",
        "10.0.0.1,10.0.0.2\n10.0.0.2,10.0.0.3\n10.0.0.3,10.0.0.1",
        "core,1\ncore,2\n1,2",
        "u,v\n1,2\n2,3\n3,4",
        "0,1,5\n1,2,7\n0,2,50",
        "a,b\nb,start\nstart,end",
    ],
)
def test_a_link_is_never_a_header(load, text):
    assert len(load(text).links) == 3


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("0,2,9\n2,0,4\n9,4,0", "matrix"),
        ("1 1 0\n1 1 1\n0 1 1", "matrix"),
        (",a,b,c\na,0,2,9\nb,2,0,4\nc,9,4,0", "matrix"),
        ("a;b;c\n0;2,5;9\n2,5;0;4\n9;4;0", "matrix"),
        ("1 2 3\n2 1 3 4\n3 1 2\n4 2", "adjacency list"),
        ("3 2\n1 2 5\n2 3 7", "its counts"),
        ("INFO started\nINFO stopped\nWARN disk", "not an edge list"),
        ("name,age\nAnn,31\nBob,45\nCem,31", "not an edge list"),
        ("name,role\nAnn,admin\nBob,user\nCem,user", "not an edge list"),
        ("Ann 31\nBob 31", "not an edge list"),
        ("10.7,59.9\n5.3,60.4", "not an edge list"),
        ("year,count\n2020,1\n2021,1", "not an edge list"),
        ("hello world", "not an edge list"),
        ("colour: red\nshade: red", "not an edge list"),
        ("digraph G {\n graph [a=1]\n a -> b\n}", "Graphviz DOT"),
        ('*Vertices 2\n1 "a"\n2 "b"\n*Edges\n1 2', "Pajek"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 3", "Matrix Market"),
        ("c a graph\np sp 2 1\na 1 2 3", "DIMACS"),
        ('<?xml version="1.0"?>\n<gexf/>', "GEXF"),
        ('{"elements": {"nodes": []}}', "Cytoscape"),
        ("1|2|0\n1|3|-1", "CAIDA"),
        ("SECTION Graph\nNodes 2\nEND", "SteinLib"),
        pytest.param(gzip.compress(b"a,b"), "gzip", id="gzip"),
    ],
)
def test_what_is_no_edge_list_is_refused_by_its_name(load, text, name):
    with pytest.raises(InputError, match=name):
        load(text)


def test_values_and_headers_may_have_units(load):
    rates = ("10G", "2,5 Gbps", "100 Mbit/s", "64k", "40GbE", "155")
    rows = "".join(f"x;{n};2 km;{rate};500 \N{MICRO SIGN}s\n" for n, rate in enumerate(rates))
    links = load(f"from;to;length;bandwidth;delay\n{rows}").links
    assert [link.capacity_mbps for link in links] == [10_000, 2500, 100, 0.064, 40_000, 155]
    assert {(link.cost, link.delay_ms) for link in links} == {(2, 0.5)}
    (link,) = load("from,to,Speed (Gbit/s),RTT (us)\nx,y,10,3000").links
    assert (link.capacity_mbps, link.delay_ms) == (10_000, 1.5)
    with pytest.raises(InputError, match=r"line 2: bw: '1GB/s'.*in bits"):
        load("from,to,bw\nx,y,1 GB/s")


def test_a_delay_comes_from_its_field_or_else_from_distance(load):
    network = load("from,to,km,latency\nx,y,400,7\ny,z,400,\nz,x,,")
    assert [link.delay_ms for link in network.links] == [7, 2, None]
    network = load("from,to,km,latency\nx,y,400,low")
    assert network.links[0].delay_ms == 2
    assert "'latency' is not used: line 2 has 'low'." in network.notes
    degree = (
        "graph [ node [ id 1 lon 0 lat 0 ] node [ id 2 lon 1 lat 0 ] edge [ source 1 target 2 ] ]"
    )
    assert load(degree).links[0].delay_ms == pytest.approx(111.2 / 200, rel=1e-3)


def test_any_field_can_be_the_cost_of_an_instance(load):
    text = "from;to;cost;Price (EUR);bw\nx;y;9;2,5;10\ny;z;9;4;30\nx;z;9;50;10"
    instance = load(text, cost_field="price_eur").to_instance("x", ["z"], {"y": 3}, rate_mbps=4)
    assert (solve(instance).cost, [link.capacity for link in instance.links]) == (6.5, [2, 7, 2])
    with pytest.raises(InputError, match="no link has the cost field 'prize_eur'; did you mean"):
        load(text, cost_field="prize_eur")
    with pytest.raises(InputError, match="terminals: 'q' is not in the map"):
        load(text).to_instance("x", ["q"])


@pytest.mark.parametrize("delimiter", " ,\t")
def test_networkx_edge_lists(tmp_path, delimiter):
    graph = nx.grid_2d_graph(1, 2)
    nx.set_edge_attributes(graph, {((0, 0), (0, 1)): {"weight": np.float64(2.5), "bw": "1G"}})
    nx.write_edgelist(graph, tmp_path / "edges", delimiter=delimiter)
    assert load_map(tmp_path / "edges").links == (MapLink("(0, 0)", "(0, 1)", 2.5, 1000),)


def test_repetita(load):
    text = (
        "NODES 2\nlabel x y\n0_Graz 15.4 47.1\n1_Linz 14.3 48.3\n\nEDGES 2\n"
        "label src dest weight bw delay\ne0 0 1 3 155000 800\ne1 1 0 3 155000 800\n"
    )
    (link,) = load(text).links
    assert (link, link.delay_ms) == (MapLink("Graz", "Linz", 3, 155), 0.8)
    with pytest.raises(InputError, match="2 edges are declared, but 1 listed"):
        load(text[: text.index("e1")])


def test_rocketfuel(load):
    routers = "7 @Graz,+AT + bb (1) &1 -> <9> {-4} =a.net! r0\n9 @? (1) -> <7> =b.net r1\n-4 =c r1"
    assert load(routers).links == (MapLink("a.net", "b.net"),)
    figures = "Graz,+AT7 Linz,+AT9 2.5\nLinz,+AT9 Graz,+AT7 2.5\n"
    assert [link.cost for link in load(figures, "weights.intra").links] == [2.5]
    assert [link.delay_ms for link in load(figures, "latencies.intra").links] == [2.5]
    commented = load(f"# AS 1221\n# inferred\n{figures}", "latencies.intra.txt")
    assert commented.links == (MapLink("Graz,+AT7", "Linz,+AT9", delay_ms=2.5),)


@pytest.mark.parametrize(
    ("opening", "piece", "times"),
    [
        ("source,target\n", "a,b\n", 500_001),
        ("graph [", " a [ ]", 500_001),
        ("<graphml>", "<a/>", 1_000_001),
        ('{"nodes": [', "{},", 1_000_001),
    ],
)
def test_a_map_past_its_limit_is_refused(load, opening, piece, times):
    with pytest.raises(InputError, match="too large: the limit is"):
        load(opening + piece * times)


def test_an_endless_file_is_refused():
    with pytest.raises(InputError, match="32 MB"):
        load_map("/dev/zero")
