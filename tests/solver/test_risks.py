"""Shared risks by example. test_joint.py holds them against trying every tree."""

import json
import pickle
import subprocess
import sys
from dataclasses import replace

import networkx as nx
import pytest

from cvsap_ryu import (
    InputError,
    Instance,
    InvalidTreeError,
    JointInstance,
    Link,
    Pair,
    Shared,
    TreeRequest,
    check_result,
    solve,
)


def three_routes(*risks, **terms):
    """From r to t by a, b and c, which cost 2, 4 and 6. Both links of a route have its risks."""
    links = [
        Link(end, via, cost, risks=names)
        for cost, (via, names) in enumerate(zip("abc", risks, strict=True), 1)
        for end in "rt"
    ]
    stream = TreeRequest("multicast", "r", "t")
    return JointInstance([stream, stream], [], links, pairs=[Pair(0, 1, **terms)])


@pytest.mark.parametrize("kind", ["links", "nodes", "both"])
def test_a_pair_goes_round_a_common_duct(kind):
    instance = three_routes(["duct"], [" Duct"], [], kind=kind)
    result = solve(instance)
    assert (result.status, result.cost) == ("optimal", 8)
    with pytest.raises(InvalidTreeError, match="share the risk 'duct'"):
        check_result(instance, solve(three_routes([], [], [], kind=kind)))


def test_a_risk_on_every_route_is_forced_and_named():
    result = solve(three_routes(["river"], ["river"], ["river"]))
    assert (result.cost, result.shared) == (6, (Shared(0, ("t", "t"), (), (), True, ("river",)),))
    assert result.to_dict()["shared"][0]["risks"] == ("river",)
    assert len(result.shared[0]) == 5
    assert pickle.loads(pickle.dumps(result)) == result


def test_routes_that_share_a_risk_two_by_two_leave_no_pair():
    assert solve(three_routes(["x", "y"], ["y", "z"], ["x", "z"])).status == "infeasible"
    least = solve(three_routes(["x", "y"], ["y", "z"], ["x", "z"], best_effort=True))
    assert (least.cost, [(each.risks, each.forced) for each in least.shared]) == (
        6,
        [(("y",), False)],
    )


def test_risks_come_from_files_and_graphs():
    instance = three_routes(["duct", 17], " duct ", None)
    assert [link.risks for link in instance.links[::2]] == [("duct", "17"), ("duct",), ()]
    assert JointInstance.from_dict(instance.to_dict()) == instance
    assert instance != replace(instance, links=map(tuple, instance.links))
    graph = nx.Graph([(1, 2, {"risks": {"b", "a"}})])
    assert Instance.from_graph(graph, 1, [2]).links[0].risks == ("a", "b")


def test_the_command_names_a_forced_risk(tmp_path):
    path = tmp_path / "pair.json"
    path.write_text(json.dumps(three_routes(["river"], ["River"], ["river"]).to_dict()))
    said = subprocess.run(
        [sys.executable, "-m", "cvsap_ryu", "solve", path], capture_output=True, text=True
    )
    assert "the routes to t must share the risk river" in said.stdout


@pytest.mark.parametrize("risks", [[""], [["duct"]], {"duct": 1}, True, 1.5])
def test_a_bad_risk_is_named(risks):
    document = three_routes([], [], []).to_dict()
    document["links"][1]["risks"] = risks
    with pytest.raises(InputError, match=r"links\[1\]\.risks"):
        JointInstance.from_dict(document)
