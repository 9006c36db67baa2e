import json
import pickle
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

from cvsap_ryu import InputError, Instance, Link, Result, Site
from tests.support.random_instances import random_instance

DOCUMENT = {
    "mode": "multicast",
    "root": "r",
    "terminals": ["a"],
    "sites": [{"node": "s", "cost": 5, "capacity": 2}],
    "links": [{"from": "r", "to": "s", "capacity": 3}, {"from": "s", "to": "a", "cost": 0.5}],
}


def test_missing_fields_take_their_defaults():
    assert Instance.from_dict(DOCUMENT) == Instance(
        "multicast", "r", ("a",), (Site("s", 5, 2),), (Link("r", "s", 1, 3), Link("s", "a", 0.5))
    )


@pytest.mark.parametrize("seed", range(10))
def test_json_and_pickle_round_trip(seed):
    instance = random_instance(seed)
    assert Instance.from_dict(json.loads(json.dumps(instance.to_dict()))) == instance
    assert pickle.loads(pickle.dumps(instance)) == instance


def test_positions_and_tuple_nodes_survive_json():
    graph = nx.grid_2d_graph(2, 2)
    nx.set_node_attributes(graph, {node: node for node in graph}, "pos")
    instance = Instance.from_graph(graph, (0, 0), [(1, 1)])
    again = Instance.from_dict(json.loads(json.dumps(instance.to_dict())))
    assert again == instance
    assert again.positions[1, 0] == (1.0, 0.0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mode": "anycast"}, "mode: 'anycast'"),
        ({"mode": ["multicast"]}, "mode: "),
        ({"mode": "undirected", "directed": True}, "needs undirected links"),
        ({"directed": "no"}, "directed: 'no'"),
        ({"version": 2}, "version: "),
        ({"root": None}, "'root' is missing"),
        ({"root": 1.5}, "root: 1.5 is not a node"),
        ({"root": "a"}, "root 'a' cannot be a terminal"),
        ({"root_capacity": -1}, "root_capacity: -1"),
        ({"root_capacity": True}, "root_capacity: True"),
        ({"terminals": "a"}, "terminals: expected a list"),
        ({"terminals": ["a", "a"]}, "'a' is listed twice"),
        ({"sites": [{"node": "s"}, {"node": "s"}]}, "'s' is listed twice"),
        ({"sites": [{"node": "s", "capacity": 1.5}]}, r"sites\[0\].capacity: 1.5"),
        ({"sites": [{"node": "s", "capcity": 1}]}, "did you mean 'capacity'"),
        ({"links": [["r", "a"]]}, r"links\[0\]: expected an object"),
        ({"links": [{"from": "r"}]}, "'to' is missing"),
        ({"links": [{"from": "r", "to": "a", "cost": -1}]}, r"links\[0\].cost: -1"),
        ({"links": [{"from": "r", "to": "a", "cost": "1"}]}, r"links\[0\].cost: '1'"),
        ({"links": [{"from": "r", "to": "a", "cost": float("nan")}]}, "cost: nan"),
        ({"links": [{"from": "r", "to": "a", "cost": float("inf")}]}, "cost: inf"),
        ({"links": [{"from": "r", "to": "a", "capacity": float("nan")}]}, "capacity: nan"),
        ({"positions": {"r": [1]}}, "positions: 'r'"),
    ],
)
def test_a_fault_is_named(change, message):
    with pytest.raises(InputError, match=message):
        Instance.from_dict(DOCUMENT | change)


def test_a_multigraph_keeps_parallel_links_and_takes_numpy_numbers():
    graph = nx.MultiDiGraph()
    graph.add_edge(0, 1, km=np.float32(2), lanes=np.int64(3))
    graph.add_edge(0, 1, lanes=float("inf"))
    instance = Instance.from_graph(graph, 0, [1], [1], cost="km", capacity="lanes")
    assert instance.links == (Link(0, 1, 2.0, 3), Link(0, 1, 1.0, None))
    assert instance.sites == (Site(1),)
    assert instance.directed
    json.dumps(instance.to_dict())


def test_a_role_outside_the_graph_is_named():
    with pytest.raises(InputError, match="terminals: 7 is not in the graph"):
        Instance.from_graph(nx.path_graph(3), 0, [7])


@pytest.mark.parametrize(
    ("cost", "bound", "gap"), [(12, 10, 0.2), (0, 0, 0), (3, 0, None), (3, None, None)]
)
def test_the_gap_is_relative_to_the_bound(cost, bound, gap):
    assert Result("feasible", cost, bound).gap == gap


def test_the_problem_imports_nothing_heavy():
    script = (
        "import sys, cvsap_ryu, cvsap_ryu.problem; cvsap_ryu.solve; "
        "print(*{'numpy', 'scipy', 'networkx', 'pyscipopt', 'ryu', 'eventlet'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
