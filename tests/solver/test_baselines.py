import subprocess
import sys

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cvsap_ryu.problem import MODES, Instance, InvalidTreeError, Link, Result, Site, check_result
from cvsap_ryu.solver import solve
from cvsap_ryu.solver.baselines import compare

UNSOLVED = Result("unknown")


def by_name(instance, result=UNSOLVED):
    return {entry.name: entry.to_dict() for entry in compare(instance, result)}


@pytest.mark.parametrize("mode", MODES)
def test_costs_and_violations_worked_out_by_hand(mode):
    links = [Link("r", "s", 4, 1), Link("s", "a", 1), Link("s", "b", 1), Link("r", "c", 6)]
    links.append(Link("b", "c", 2))
    instance = Instance(mode, "r", "abc", [Site("s", 3, 2)], links, root_capacity=2)
    found = by_name(instance, solve(instance))
    assert [(name, entry["cost"], entry["violations"]) for name, entry in found.items()] == [
        ("optimal", 15, []),
        (
            "unicast",
            16,
            ["root r needs capacity 3 and has 2", "link r - s needs capacity 2 and has 1"],
        ),
        ("shortest-path tree", 15, []),
        # The tree parts at b, which is no site, so s must make all three copies.
        ("Steiner approximation", 12, ["site s needs capacity 3 and has 2"]),
    ]
    assert [entry["fits"] for entry in found.values()] == [True, False, True, False]


def test_one_way_arcs_are_not_used_backwards():
    arcs = [Link("t", "r", 1), Link("r", "x", 5), Link("x", "t", 5)]
    for mode, cost in (("multicast", 10), ("aggregation", 1)):
        found = by_name(Instance(mode, "r", "t", (), arcs, directed=True))
        assert [entry["cost"] for entry in found.values()] == [None, cost, cost, cost]


def test_a_result_without_a_proof_is_not_called_optimal():
    instance = Instance("multicast", "r", "tu", (), [Link("r", "t")])
    found = by_name(instance, Result("unknown", reason="no time"))
    assert found["best found"]["violations"] == ["no time"]
    assert found["unicast"]["violations"] == ["terminal u cannot be reached"]


def test_the_steiner_entry_is_networkxs_tree():
    graph = nx.gnm_random_graph(40, 90, seed=1)
    for number, edge in enumerate(graph.edges):
        graph.edges[edge]["weight"] = 1 + (number * 0.6180339887) % 1
    tree = nx.approximation.steiner_tree(graph, list(range(9)), method="mehlhorn")
    found = by_name(Instance.from_graph(graph, 0, range(1, 9)))
    assert found["Steiner approximation"]["cost"] == pytest.approx(tree.size("weight"))


@st.composite
def instances(draw):
    nodes, costs = st.integers(0, 5), st.integers(0, 4)
    capacities = st.none() | st.integers(0, 3)
    mode = draw(st.sampled_from(MODES))
    return Instance(
        mode,
        0,
        draw(st.sets(st.integers(1, 5))),
        [Site(node, draw(costs), draw(capacities)) for node in draw(st.sets(nodes))],
        draw(st.lists(st.builds(Link, nodes, nodes, costs, capacities), min_size=9, max_size=16)),
        directed=mode != "undirected" and draw(st.booleans()),
        root_capacity=draw(capacities),
    )


@given(instances())
def test_a_baseline_fits_exactly_if_the_check_accepts_it_and_then_never_beats_the_optimum(instance):
    optimal, *baselines = compare(instance, solve(instance))
    for entry in baselines:
        if entry.fits:
            check_result(instance, entry.tree)
            assert entry.cost >= optimal.cost
        elif entry.tree is None:
            assert optimal.cost is None
        else:
            with pytest.raises(InvalidTreeError, match="over its capacity"):
                check_result(instance, entry.tree)


def test_baselines_load_no_scip():
    program = "import sys, cvsap_ryu.solver.baselines; sys.exit('pyscipopt' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
