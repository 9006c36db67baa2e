import csv
import json
from collections import Counter
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cvsap_ryu.errors import InputError
from cvsap_ryu.maps import MapLink, MapNode, load_map

SAMPLES = sorted((Path(__file__).parent / "samples").iterdir())
RING = (
    ("Zürich", "Genève", 224.5, 10000),
    ("Genève", "São Paulo", 9400, 2500),
    ("São Paulo", "New York", 7680.25, 1000),
    ("New York", "Zürich", 6320, 10000),
)
SAVED_AS = {
    "clean": lambda text: text.encode(),
    "bom-crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "blank-lines": lambda text: f"\n\n{text}\n\n".encode(),
    "decomposed": lambda text: text.replace("ü", "u\u0308", 1).encode(),
}


@pytest.fixture
def load(tmp_path):
    def load(content, name="map"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_map(str(path))

    return load


def rows(network):
    return tuple(
        (link.a.replace("_", " "), link.b.replace("_", " "), link.cost, link.capacity_mbps)
        for link in network.links
    )


@pytest.mark.parametrize("saved_as", SAVED_AS)
@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_each_format_is_known_by_its_content_however_it_was_saved(load, sample, saved_as):
    network = load(SAVED_AS[saved_as](sample.read_text("utf-8")))
    assert rows(network) == RING
    assert network.nodes[0] == MapNode("Zürich", None if sample.suffix == ".csv" else (8.54, 47.37))


def test_xml_is_read_in_its_declared_encoding(load):
    text = (SAMPLES[0].parent / "ring.graphml").read_text("utf-8")
    text = text.replace("UTF-8", "ISO-8859-2").replace("São", "Łódź").replace("è", "e")
    assert load(text.encode("iso-8859-2")).nodes[2].name == "Łódź Paulo"


@pytest.mark.parametrize("suffix", ["gml", "graphml", "json"])
def test_what_networkx_writes_is_read(tmp_path, suffix):
    graph = nx.MultiGraph()
    graph.add_node('Köln & "Bonn"', x=0.5, y=-1.0)
    graph.add_edge('Köln & "Bonn"', "b", weight=0.0)
    graph.add_edge('Köln & "Bonn"', "b", weight=2e-7, bandwidth_gbps=2.5)
    path = tmp_path / f"net.{suffix}"
    if suffix == "json":
        path.write_text(json.dumps(nx.node_link_data(graph)))
    else:
        getattr(nx, f"write_{suffix}")(graph, path)
    network = load_map(str(path))
    assert network.name == "net"
    assert network.nodes == (MapNode('Köln & "Bonn"', (0.5, -1)), MapNode("b"))
    assert [(link.cost, link.capacity_mbps) for link in network.links] == [(0, None), (2e-7, 2500)]


@pytest.mark.parametrize(
    "text",
    [
        "FROM;To;Cost;Capacity (Mbps)\nx;y;1,5;1.000\n",
        "sep=;\nMy network;;\n\n Source ; Target ;weight;bandwidth;owner\nx;y;1,5;1 000;me\n;;;\n",
        'a,b,cost,capacity\nx,y,"1,5",1000\n',
        'src,dst,cost,capacity\n# a remark\nx,y,1.5,"1,000"\nsrc,dst,cost,capacity\n',
        "capacity\ttarget\tsource\tcost\n1e3\ty\tx\t1.500\n",
        "x  y 1.5 1000\n",
        "x;y;1,5;1000\n",
        "x,y,1.5,1000",
    ],
)
def test_edge_lists_as_people_write_them(load, text):
    assert load(text).links == (MapLink("x", "y", 1.5, 1000),)


def test_other_tools_dialects(load):
    d3 = {"nodes": [{"name": "x"}, {"name": "y"}], "links": [{"source": 0, "target": 1}]}
    assert load(json.dumps(d3)).links == (MapLink("x", "y"),)
    yed = """<graphml xmlns:y="y"><key id="g" for="node"/>
      <key id="c" for="edge" attr.name="Cost"><default>4</default></key><graph>
      <node id="n0"><data key="g"><y:ShapeNode><y:Geometry x="1" y="2"/>
        <y:NodeLabel>core</y:NodeLabel></y:ShapeNode></data></node>
      <node id="n1"/><edge source="n0" target="n1"/></graph></graphml>"""
    assert load(yed).nodes[0] == MapNode("core", (1, -2))
    assert load(yed).links == (MapLink("core", "n1", 4),)


@pytest.mark.parametrize(
    ("text", "faults"),
    [
        ("", ["empty"]),
        ("source,target\n", ["no links"]),
        ("just some words that are not a map at all", ["not GraphML"]),
        (
            "source,target,cost\nx,y,-1\nx\ny,z,1,5\nx,z,nan",
            ["line 2: cost: '-1'", "line 3: the link has no target", "line 4: 4 values", "line 5"],
        ),
        ('source,target,cost\nx,y,"1,234"', ["line 2: cost: '1,234' may be a fraction"]),
        ("source;target;cost\nx;y;1.234", ["line 2: cost: '1.234' may be a fraction"]),
        ("source,target,cost,Cost\nx,y,1,2", ["line 1: two columns"]),
        ("source,target,cost\nx,y,1e13", ["line 2: cost: '1e13'"]),
        (
            "graph [\nnode [ id 1 ]\nnode [ id 1 ]\nedge [ source 1 target 2 ]\n]",
            ["line 3: the id '1' is taken by line 2", "line 4: target: no node has the id '2'"],
        ),
        ("graph [\nnode [ id 1\n", ["line 2: this `[` is never closed"]),
        ('graph [\nnode [ label "x ]\n]', ["line 2: a quotation mark"]),
        ("<graphml>\n<graph>\n</graphml>", ["line 3: not valid XML"]),
        ('<graphml><graph>\n<node id="a"/>\n<edge source="a"/></graph></graphml>', ["line 3"]),
        ('<!DOCTYPE g [<!ENTITY e "x">]><graphml/>', ["entity declarations"]),
        ("NODES (\n a ( 1 )\n)\nLINKS (\n l ( a b ) 1\n)", ["line 2: expected", "line 5: expect"]),
        ("NODES (\n a\n", ["line 1: the section NODES is never closed"]),
        ('{"nodes": [],\n "links": [}', ["line 2, column 12: not valid JSON"]),
        ('{"nodes": [3], "edges": [{"target": 1}]}', ["nodes[0]", "no source", "edges[0]: target"]),
    ],
)
def test_each_fault_is_named_with_its_place(load, text, faults):
    with pytest.raises(InputError) as raised:
        load(text)
    lines = str(raised.value).split("\n")
    assert len(lines) == len(faults), lines
    for fault, line in zip(faults, lines, strict=True):
        assert fault in line


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
@given(data=st.data())
def test_a_damaged_file_gives_a_sound_map_or_an_input_error(tmp_path_factory, sample, data):
    text = sample.read_text("utf-8")
    start = data.draw(st.integers(0, len(text)))
    end = data.draw(st.integers(start, start + 30))
    path = tmp_path_factory.getbasetemp() / sample.name
    path.write_text(
        text[:start] + data.draw(st.text('[]{}()<>",;#-.e9 \n', max_size=4)) + text[end:]
    )
    try:
        network = load_map(str(path))
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        names = Counter(node.name for node in network.nodes)
        assert all(names[link.a] == names[link.b] == 1 for link in network.links)
        assert all(link.cost >= 0 and link.a != link.b for link in network.links)


@pytest.mark.parametrize("suffix", ["gml", "graphml"])
def test_the_topology_zoo(shared_data, suffix):
    folder = shared_data / "topology-zoo"
    with open(folder / "quirks.csv") as table:
        maps = {
            row.pop("name"): {k: int(v) for k, v in row.items()} for row in csv.DictReader(table)
        }
    assert maps
    for name, known in maps.items():
        network = load_map(str(folder / f"{name}.{suffix}"))
        assert len({node.name for node in network.nodes}) == known["nodes"]
        assert len(network.links) == known["edges"] - known["self_loops"]
        assert sum(node.position is None for node in network.nodes) == known["no_coords"]
        notes = " ".join(network.notes)
        assert ("parallel link" in notes) == bool(known["parallel_extra"])
        assert ("self-loop" in notes) == bool(known["self_loops"])
        assert ("duplicate label" in notes) == bool(known["dup_labels"])
        assert (f"{known['components']} components" in notes) == (known["components"] > 1)


@pytest.mark.parametrize("name", ["abilene", "germany50"])
def test_sndlib_agrees_with_topohub(shared_data, name):
    ours, theirs = load_map(str(shared_data / "sndlib" / f"{name}.txt")), load_map(f"sndlib/{name}")
    lengths = [{frozenset((k.a, k.b)): k.cost for k in m.links} for m in (ours, theirs)]
    assert lengths[0] == pytest.approx(lengths[1], abs=2)
