"""`check`, `compare` and `plot`, and `solve` on maps and batches."""

import io
import json
import sys
from xml.etree import ElementTree

import matplotlib.image
import networkx as nx
import numpy as np
import pytest

from cvsap_ryu.cli.main import main
from cvsap_ryu.cli.offline.roles import Roles
from cvsap_ryu.cli.offline.sources import load_instance
from cvsap_ryu.drawing.layout import place_nodes
from cvsap_ryu.errors import InputError
from cvsap_ryu.problem import Instance, Link, Site

ODD = "[red]$x^$ <b>é"
FORK = Instance(
    "multicast",
    "r",
    ("a", ODD),
    [Site("s", 5, 2)],
    [Link("r", "s"), Link("s", "a"), Link("s", ODD)],
    root_capacity=1,
)
EDGES = 'source,target,cost,capacity\nRoot,Hub,4,0.3\nHub,"Paris, TX",1,\nHub,a:1,1,\nHub,b,2,\n'


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fork.json").write_text(json.dumps(FORK.to_dict()))
    (tmp_path / "net.csv").write_text(EDGES)
    return tmp_path


@pytest.fixture
def cvsap(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["cvsap", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run


def test_check_tells_the_kinds_of_file_apart(cvsap, files):
    (files / "net.yaml").write_text("links:\n  - {from: 1, to: 2, cost: 3}\n")
    (files / "net.conf").write_text("links:\n  - {from: 1, to: 2}\n")
    (files / "net.json").write_text('{"links": [{"from": 1, "to": 2}]}')
    (files / "map.json").write_text(json.dumps(nx.node_link_data(nx.path_graph(3))))
    (files / "typo.json").write_text(json.dumps({**FORK.to_dict(), "terminals": ["A"]}))
    names = ["fork.json", "net.yaml", "net.conf", "net.json", "map.json", "net.csv", "abilene"]
    status, out, err = cvsap("check", *names, "typo.json")
    assert (status, err) == (0, "")
    kinds = [
        line.split("a valid ")[1].split(" (")[0] for line in out.split("\n") if "valid" in line
    ]
    assert kinds[:-1] == ["multicast instance", *["network file"] * 3, *["map"] * 3]
    assert "net.csv: a valid map (nodes: 5, links: 4)\n  No node has coordinates." in out
    assert "terminals: no link touches 'A'" in out


def test_check_reports_every_file_and_fault(cvsap, files):
    (files / "bad.yaml").write_text(
        "links:\n  - {from: 1, to: 2}\n  - {from: 1, to: 3, cost: -1}\n"
    )
    (files / "bad.csv").write_text("source,target,cost\na,b,x\nb,c,y\n")
    (files / "bad.json").write_text(json.dumps({**FORK.to_dict(), "root_capacity": -1}))
    status, out, err = cvsap("check", "bad.yaml", "bad.csv", "fork.json", "bad.json", "gone.gml")
    assert status == 2
    assert out.startswith("fork.json: a valid")
    for place in ("bad.yaml: line 3", "bad.csv: line 2", "bad.csv: line 3", "bad.json: root_cap"):
        assert place in err
    assert "gone.gml: no such file" in err


def test_names_print_in_any_locale(cvsap, files, monkeypatch):
    (files / "loop.csv").write_text("é,é\né,b\n", "utf-8")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    assert cvsap("check", "loop.csv")[0] == 0
    assert rb"1 self-loop (\xe9)" in sys.stdout.buffer.getvalue()


def test_role_flags_make_the_instance():
    roles = Roles(
        root="root",
        terminal=["paris, tx", "a:1,B", "b"],
        site=["all", "hub:2.5:3,b::1", "a:1", "Paris, TX:7"],
        mode="Aggregation",
        site_cost=1,
        site_capacity=9,
        root_capacity=2,
        link_capacity=5,
        rate_mbps=0.1,
    )
    instance = load_instance("net.csv", roles)
    assert (instance.mode, instance.root, instance.root_capacity) == ("aggregation", "Root", 2)
    assert instance.terminals == ("Paris, TX", "a:1", "b")
    assert instance.sites == (("Hub", 2.5, 3), ("Paris, TX", 7, 9), ("a:1", 1, 9), ("b", 1, 1))
    assert [link[2:] for link in instance.links] == [(4, 3), (1, 5), (1, 5), (2, 5)]

    plain = load_instance("net.csv", Roles("Hub", ["all"], link_cost=1))
    assert plain.terminals == tuple(site.node for site in plain.sites) == plain.nodes[1:]
    assert {link[2:] for link in plain.links} == {(1, None)}
    assert load_instance("net.csv", Roles("Hub", ["b"], ["none"])).sites == ()


@pytest.mark.parametrize(
    ("source", "roles", "message"),
    [
        ("net.csv", Roles(), "a map needs --root and --terminal; its nodes are Root, Hub"),
        ("abilene", Roles("Denver"), "a map needs --root and --terminal"),
        ("net.csv", Roles("Rot", ["b"]), "--root: no node is named 'Rot'; did you mean 'Root'?"),
        ("net.csv", Roles("Hub", ["b,zzz"]), "--terminal: no node is named 'zzz'"),
        ("net.csv", Roles("Hub", ["hub"]), "cannot be a terminal"),
        ("net.csv", Roles("Hub", ["b"], ["b:x"]), "is not NODE[:COST[:CAPACITY]]"),
        ("net.csv", Roles("Hub", ["b"], rate_mbps=0), "--rate-mbps"),
        ("net.csv", Roles("Hub", ["b"], mode="anycast"), "mode: 'anycast'"),
        ("fork.json", Roles("r"), "the role flags are for maps"),
        ("gone.json", Roles(), "gone.json: No such file"),
    ],
)
def test_bad_roles_are_explained(source, roles, message):
    with pytest.raises(InputError) as raised:
        load_instance(source, roles)
    assert message in str(raised.value)


def test_a_broken_map_without_flags_shows_its_own_fault(files):
    (files / "bad.csv").write_text("source,target,cost\na,b,x\n")
    with pytest.raises(InputError, match="line 2: cost"):
        load_instance("bad.csv", Roles())


def test_solve_takes_a_map_with_roles(cvsap):
    flags = ("--root", "Root", "--terminal", "a:1,b", "--site-cost", "1", "--json")
    status, out, err = cvsap("solve", "net.csv", *flags)
    assert (status, json.loads(out)["cost"], json.loads(out)["active_sites"]) == (0, 8, ["Hub"])
    assert "Costs are the links' 'cost'" in err


def test_solve_reads_a_whole_batch_first_and_answers_in_order(cvsap, files):
    (files / "shut.json").write_text(json.dumps({**FORK.to_dict(), "root_capacity": 0}))
    status, out, _ = cvsap("solve", "shut.json", "fork.json", "--json")
    lines = [json.loads(line) for line in out.splitlines()]
    assert status == 1
    assert [(line["file"], line["cost"]) for line in lines] == [
        ("shut.json", None),
        ("fork.json", 8),
    ]
    assert "fork.json: optimal" in cvsap("solve", "shut.json", "fork.json")[1]
    assert cvsap("solve", "fork.json", "gone.json")[:2] == (2, "")


def test_compare(cvsap):
    status, out, _ = cvsap("compare", "fork.json")
    assert status == 0
    assert "unicast 4 -50.0% no root r needs capacity 2 and has 1" in " ".join(out.split())

    flags = ("--root", "Root", "--terminal", "a:1,b", "--site-cost", "1", "--json")
    status, out, err = cvsap("compare", "net.csv", *flags)
    assert [entry["cost"] for entry in json.loads(out)["comparison"]] == [8, 11, 8, 8]
    assert "Costs are the links' 'cost'" in err

    status, out, _ = cvsap("compare", "net.csv", *flags, "--root-capacity", "0")
    assert (status, json.loads(out)["solution"]["status"]) == (1, "infeasible")


def test_plot_draws_names_as_text_and_each_stream(cvsap, files):
    assert cvsap("plot", "fork.json")[0] == 0
    svg = ElementTree.parse(files / "fork.svg")
    texts = [element.text for element in svg.findall(".//{*}text")]
    assert {"fork", "r", "s", "a", ODD} <= set(texts)
    assert any(text.endswith("cost: 8  ·  optimal") for text in texts)
    streams = svg.findall(".//{*}g[@id='streams']/{*}path")
    assert ["#cc3311" in path.get("style") for path in streams].count(True) == 1
    assert len(streams) == 3

    for output, cause in (
        ((), "exists"),
        (("-o", "x.gif"), ".svg"),
        (("-o", "no/x.png"), "folder"),
    ):
        status, _, err = cvsap("plot", "fork.json", *output)
        assert status == 2
        assert cause in err


def test_plot_draws_a_map_even_without_a_tree(cvsap, files):
    flags = ("--root", "denver", "--terminal", "all", "--root-capacity", "0")
    assert cvsap("plot", "abilene", *flags, "-o", "map.PNG")[0] == 1
    pixels = matplotlib.image.imread(files / "map.PNG")
    assert pixels.shape[1] > pixels.shape[0] > 400
    assert pixels.min() < 0.3


@pytest.mark.parametrize("placed", [0, 1, 6])
@pytest.mark.parametrize("size", [1, 2, 9, 450])
def test_every_node_gets_a_place_of_its_own(size, placed):
    links = [Link(node, (node - 1) // 3) for node in range(1, size - 1)]
    positions = {node: (node, node**2) for node in range(min(placed, size))}
    instance = Instance("multicast", 0, range(1, size), (), links, positions=positions)
    points = np.array(list(place_nodes(instance, 700, 500).values()))
    assert len(np.unique(points.round(1), axis=0)) == size
    assert ((points >= 0) & (points <= (700.001, 500.001))).all()


NETWORK_FILE = """\
defaults: {site_cost: 1}
switches: [{switch: 2, name: Hub}]
links:
  - {from: 1, to: 2, cost: 10, capacity_mbps: 5}
  - {from: 2, to: 3}
  - {from: 3, to: 9}
hosts: [{host: 10.0.0.3, cost: 0.5}]
sites: [{switch: 2, cost: 3}, {switch: 2, host: 10.0.0.2}]
"""


@pytest.mark.parametrize(
    ("words", "cost", "sites"),
    [
        ("grid:3x3 --root h1 --terminal h3,10.0.0.9", 4, ["s3"]),
        ("line:3 --network-file net.yaml --root h1 --terminal all", 14.5, ["Hub"]),
        ("line:3 --network-file net.yaml --root h1 --terminal all --site none", 21.5, []),
        ("line:3 --network-file net.yaml --root h1 --terminal all --rate 6", None, None),
        (
            "line:3 --network-file net.yaml --root h1 --terminal all --mode aggregation",
            12.5,
            ["h2/agent"],
        ),
        ("net.yaml --root 1 --terminal hub,s9 --site s2,cost=2", 14, ["Hub"]),
        ("net.yaml --root 1 --terminal 3 --mode undirected", 11, []),
        ("net.csv --root Root --terminal b --cost-field cost --rate 0.3", 6, []),
    ],
)
def test_a_plan_needs_no_controller(cvsap, files, words, cost, sites):
    (files / "net.yaml").write_text(NETWORK_FILE)
    _, out, err = cvsap("solve", *words.split(), "--json")
    assert (json.loads(out)["cost"], json.loads(out)["active_sites"]) == (cost, sites)
    assert ("links[2]: no link has been found" in err) == words.startswith("line")


def test_an_export_is_shown_with_its_names(cvsap, files):
    one, two = "0" * 15 + "1", "0" * 15 + "2"
    named = Instance(
        "multicast", one, [two], (), [Link(one, two)], names={one: "Oslo", two: "Bodo"}
    )
    (files / "live.json").write_text(json.dumps(named.to_dict()))
    assert "Oslo -> Bodo" in cvsap("solve", "live.json")[1]
    assert json.loads(cvsap("solve", "live.json", "--json")[1])["paths"] == [[one, two]]
    cvsap("plot", "live.json")
    assert ">Bodo<" in (files / "live.svg").read_text()


def test_short_help_and_completion(cvsap, monkeypatch):
    status, out, _ = cvsap("request", "create", "-h")
    assert (status, "--rate-mbps" in out) == (0, True)
    monkeypatch.setenv("_CVSAP_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", "cvsap solve x --mode ag")
    monkeypatch.setenv("COMP_CWORD", "4")
    assert cvsap()[1].split() == ["aggregation"]


@pytest.mark.parametrize("command", ["check", "solve"])
@pytest.mark.parametrize(
    ("link", "note"),
    [
        ({"from": "core", "to": 1}, "different nodes: 'Core' and 'core'."),
        ({"from": "Core ", "to": 1}, "different nodes: 'Core' and 'Core '."),
        ({"from": "Core", "to": "1"}, "different nodes: 1 and '1'."),
        ({"from": "Core", "to": 1, "cost": 2, "Cost": 3}, "only 'Cost' is used."),
    ],
)
def test_a_likely_slip_in_an_instance_is_noted(cvsap, files, command, link, note):
    links = [{"from": "r", "to": "Core"}, link, {"from": "r", "to": 1, "cost": 50}]
    document = {"mode": "multicast", "root": "r", "terminals": [1], "links": links}
    (files / "slip.json").write_text(json.dumps(document))
    status, out, err = cvsap(command, "slip.json")
    assert status == 0
    assert note in (out if command == "check" else err)
