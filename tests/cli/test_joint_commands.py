"""The offline commands on delay bounds, pairs and several requests."""

import json
from xml.etree import ElementTree

import pytest

from tests.cli.test_offline_commands import cvsap, files  # noqa: F401

LINKS = [
    {"from": "r", "to": "a", "cost": 2, "delay": 2},
    {"from": "a", "to": "b", "cost": 1, "delay": 2},
    {"from": "r", "to": "b", "cost": 4, "delay": 1},
    {"from": "b", "to": "c", "cost": 1, "delay": 1},
]
NETWORK = {"links": LINKS, "sites": [{"node": "a"}, {"node": "b"}]}
REQUEST = {"mode": "multicast", "root": "r", "terminals": ["a", "c"]}


@pytest.fixture
def run(cvsap, files):  # noqa: F811
    (files / "one.json").write_text(json.dumps(NETWORK | REQUEST))
    pair = NETWORK | {"requests": [REQUEST] * 2, "disjoint": "links"}
    (files / "pair.json").write_text(json.dumps(pair))
    return lambda line: cvsap(*line.split())


def texts(path):
    return "".join(ElementTree.parse(path).getroot().itertext())


def test_a_pair_is_checked_solved_and_drawn(run):
    assert (
        "a valid pair with disjoint links (nodes: 4, links: 4, requests: 2"
        in run("check pair.json")[1]
    )
    printed = json.loads(run("solve pair.json --json")[1])
    assert (printed["status"], printed["cost"]) == ("optimal", 10)
    assert sorted(tree["cost"] for tree in printed["trees"]) == [4, 6]
    report = run("solve pair.json")[1]
    assert "request 2: cost" in report
    assert "the routes to c must share link b - c" in report
    assert run("plot pair.json")[0] == 0
    assert "request 2" in texts("pair.svg")


def test_requests_that_do_not_fit_are_drawn_and_exit_with_1(run):
    status, output, _ = run("solve pair.json --max-delay 2 --json")
    assert (status, json.loads(output)["trees"]) == (1, None)
    assert run("plot pair.json --max-delay 2")[0] == 1
    assert "no tree: infeasible" in texts("pair.svg")


@pytest.mark.parametrize(
    "line",
    [
        "compare pair.json",
        "tradeoff pair.json",
        "solve pair.json --method mcf",
        "tradeoff fork.json",
    ],
)
def test_what_cannot_be_done_is_refused(run, line):
    status, output, error = run(line)
    assert (status, output, error.count("\n")) == (2, "", 1)


def test_the_flag_bounds_an_instance_file(run):
    assert "cost 6  bound 6  gap 0.00%  delay 3" in run("solve one.json --max-delay 4")[1]
    late = json.loads(run("solve one.json --max-delay 1.5 --json")[1])["late"]
    assert late == [{"terminal": terminal, "least_delay": 2} for terminal in "ac"]


def test_alternatives_show_their_delay_and_who_is_late(run):
    entries = json.loads(run("compare one.json --max-delay 4 --json")[1])["comparison"]
    assert [(entry["cost"], entry["delay"]) for entry in entries[:2]] == [(6, 3), (6, 5)]
    assert entries[1]["violations"] == ["terminal c has a delay of 5, over the bound of 4"]
    assert "delay" in run("compare one.json")[1]


def test_cost_is_plotted_against_the_bound(run):
    points = json.loads(run("tradeoff one.json --json")[1])
    assert [(point["delay"], point["cost"]) for point in points] == [(2, 7), (3, 6), (5, 4)]
    assert "delay bound" in texts("one-delay.svg")
    assert "exists" in run("tradeoff one.json")[2]
    assert run("tradeoff one.json --max-delay 1 -o none.svg")[0] == 1
