"""Instances whose answers can be worked out by hand."""

import re
from dataclasses import replace
from itertools import combinations
from random import Random

import networkx as nx
import pytest

from cvsap_ryu import Instance, Link, Site, solve
from tests.support.solver_steps import by_virtual_arcs

pytestmark = [
    pytest.mark.native,
    pytest.mark.parametrize("method", ["auto", "virtucast", "mcf", "heuristic"]),
]
STAR = Instance(
    "multicast",
    "r",
    ("a", "b"),
    (Site("s", 5, 2),),
    (Link("r", "s", 1, 3), Link("s", "a"), Link("s", "b")),
    root_capacity=1,
)


def test_paths_run_the_way_the_data_does(method):
    result = solve(STAR, method=method)
    assert (result.cost, result.active_sites) == (8, ("s",))
    assert result.paths == (("r", "s"), ("s", "a"), ("s", "b"))
    inwards = solve(replace(STAR, mode="aggregation"), method=method)
    assert inwards.paths == (("s", "r"), ("a", "s"), ("b", "s"))


def test_a_path_crosses_a_closed_site_for_free(method):
    result = solve(replace(STAR, root_capacity=None), method=method)
    assert (result.cost, result.active_sites) == (4, ())


def test_no_terminals_need_no_tree(method):
    result = solve(replace(STAR, terminals=()), method=method)
    assert (result.status, result.cost, result.paths, result.gap) == ("optimal", 0, (), 0)


def test_a_terminal_on_a_site_is_one_of_its_children(method):
    instance = replace(STAR, terminals=("a", "s"))
    assert set(solve(instance, method=method).paths) == {("r", "s"), ("s",), ("s", "a")}
    crowded = replace(STAR, terminals=("a", "b", "s"))
    assert solve(crowded, method=method).status == "infeasible"


def test_parallel_links_are_told_apart(method):
    links = (Link("r", "s", 1, 1), Link("s", "r", 3, 1), Link("r", "s", 0, 0), *STAR.links[1:])
    result = solve(Instance("multicast", "r", ("a", "b"), (), links), method=method)
    assert result.cost == 6
    assert {links[0] for links in result.path_links} == {0, 1}


def test_a_tree_may_turn_back_unless_directions_share_the_link(method):
    links = (Link("r", "x"), Link("x", "s", 1, 2), Link("x", "a"), Link("x", "b"))
    instance = replace(STAR, links=links)
    assert solve(instance, method=method).cost == 11
    assert not solve(replace(instance, mode="undirected"), method=method).has_tree


def test_costs_above_a_million_that_differ_by_one(method):
    links = [Link("r", "s", 4e6), Link("s", "a", 3e6), Link("s", "b", 3e6), Link("r", "b", 7e6)]
    for site_cost, cost in ((4e6 - 1, 14e6 - 1), (4e6 + 1, 14e6)):
        instance = Instance("multicast", "r", ("a", "b"), (Site("s", site_cost),), links)
        assert solve(instance, method=method).cost == cost


def test_a_cheap_site_far_away_is_found(method):
    terminals = tuple(f"t{index}" for index in range(20))
    near = [f"s{index}" for index in range(12)]
    links = [Link("r", node) for node in (*terminals, *near)] + [Link("r", "far", 3)]
    sites = [Site(node, 1000) for node in near] + [Site("far", 1)]
    instance = Instance("multicast", "r", terminals, sites, links, root_capacity=1)
    assert solve(instance, method=method).active_sites == ("far",)
    assert by_virtual_arcs(instance).cost == 3 + 1 + 20 * 4


def test_facility_location(method):
    rng = Random(5)
    opening = {f"f{index}": rng.randint(10, 40) for index in range(6)}
    serving = {(f, customer): rng.randint(1, 30) for f in opening for customer in range(14)}
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(("root", facility, cost) for facility, cost in opening.items())
    graph.add_weighted_edges_from((*pair, cost) for pair, cost in serving.items())
    optimum = min(
        sum(opening[f] for f in chosen) + sum(min(serving[f, c] for f in chosen) for c in range(14))
        for size in range(1, 7)
        for chosen in combinations(opening, size)
    )
    instance = Instance.from_graph(graph, "root", range(14), sites=list(opening))
    assert solve(instance, method=method).cost == optimum


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"terminals": ("a", "z")}, "unreachable: .* terminal z$"),
        ({"directed": True, "mode": "aggregation"}, "unreachable: .* terminals a, b$"),
        ({"root_capacity": 0}, "root r has capacity 0"),
        ({"sites": ()}, "too little site and root capacity: .* at most 1 of the 2 terminals"),
        (
            {"sites": (), "root_capacity": 2, "links": (Link("r", "s", 1, 1), *STAR.links[1:])},
            "a cut is too small: terminals a, b need 2 paths, but link r - s can carry 1$",
        ),
    ],
)
def test_a_plain_cause_of_infeasibility_is_named(method, change, reason):
    result = solve(replace(STAR, **change), method=method)
    assert (result.status, result.cost, result.lower_bound) == ("infeasible", None, None)
    assert re.search(reason, result.reason)
