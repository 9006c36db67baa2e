"""Delay bounds, several requests and pairs, against trying every tree."""

import json
import math
import random
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import networkx as nx
import pytest

from cvsap_ryu import (
    InputError,
    Instance,
    JointInstance,
    Link,
    Pair,
    Shared,
    Site,
    TreeRequest,
    check_result,
    solve,
)
from cvsap_ryu.problem.numbering import least_delay
from cvsap_ryu.solver.joint import exact
from cvsap_ryu.solver.joint.native import Dual, NativeProblem, Search
from cvsap_ryu.solver.joint.run import JointRun
from tests.support.enumeration import cheapest, tiny_instance
from tests.support.random_instances import new_run

CASES = Path(__file__).parents[3] / "shared/data/constrained-cases.jsonl"
KINDS = ["delay", "joint", "pair", "risks"]


@cache
def tiny_case(kind, seed):
    instance = tiny_instance(random.Random(seed), kind)
    return instance, cheapest(instance)


def ring(size, capacity=None, delay=1):
    links = tuple(Link(node, (node + 1) % size, 1, capacity, delay) for node in range(size))
    return tuple(map(Site, range(size))), links


def stream(root, *terminals, **terms):
    return TreeRequest("multicast", root, terminals, **terms)


@pytest.mark.native
@pytest.mark.parametrize("kind", KINDS)
def test_the_optimum_is_that_of_trying_every_tree(kind):
    statuses = set()
    for seed in range(25):
        (instance, optimum), seen = tiny_case(kind, seed), []
        result = solve(instance, seed=seed, workers=1 + seed % 2, on_progress=seen.append)
        assert (result.status, result.cost) == (
            "infeasible" if optimum is None else "optimal",
            optimum,
        )
        assert optimum is None or all((step.lower_bound or 0) <= optimum for step in seen)
        check_result(instance, result)
        statuses.add(result.status)
    assert len(statuses) == 2


@pytest.mark.parametrize("few_members", [0, 10**6])
@pytest.mark.parametrize("kind", KINDS)
def test_the_integer_program_is_exact_by_itself(kind, few_members, monkeypatch):
    monkeypatch.setattr(exact, "_FEW_MEMBERS", few_members)
    for seed in range(12):
        instance, optimum = tiny_case(kind, seed)
        run = new_run(instance, JointRun)
        exact.solve_exactly(run)
        assert (run.solved, run.final_result().cost) == (True, optimum)


@pytest.mark.native
@pytest.mark.parametrize("is_whole", [True, False])
def test_prices_never_prove_more_than_the_optimum(is_whole):
    closed = 0
    for kind, seed in product(KINDS, range(25)):
        instance, optimum = tiny_case(kind, seed)
        run = new_run(instance, JointRun)
        dual = Dual(NativeProblem(run.model, run.starts), [is_whole] * len(instance.requests), [])
        dual.improve(math.inf, math.inf, 300, 2, run.limit())
        if optimum is not None:
            assert dual.bound <= run.scale.scaled(optimum) + 1e-9
            closed += dual.bound > 0.95 * run.scale.scaled(optimum)
    assert closed > 20


@pytest.mark.native
@pytest.mark.parametrize("site", [(0, None), (6, 3)])
def test_with_many_terminals_the_search_and_the_bound_meet_the_whole_program(site):
    """Twelve terminals are too many for one window, and few enough to price exactly."""
    for seed in range(3):
        rng, grid = random.Random(seed), nx.grid_2d_graph(5, 5)
        links = [Link(*ends, rng.randint(1, 9), None, rng.randint(1, 9)) for ends in grid.edges]
        root, *terminals = rng.sample(list(grid), 13)
        free = Instance("aggregation", root, terminals, [Site(n, *site) for n in grid], links)
        instance = replace(free, max_delay=1.1 * least_delay(free))
        best = solve(instance)
        run = new_run(instance, JointRun)
        problem = NativeProblem(run.model, run.starts)
        run.take(Search(problem, 0).run(1000, run.limit()))
        dual = Dual(problem, [False], [])
        dual.improve(run.cost, math.inf, 500, 1, run.limit())
        assert best.status == "optimal"
        assert 0.8 * best.cost < dual.bound - 1e-9 <= best.cost <= run.cost < 1.05 * best.cost


def test_large_requests_that_do_not_meet_are_as_cheap_as_each_alone():
    rng, grid = random.Random(0), nx.grid_2d_graph(6, 6)
    sites = [Site(node, 4) for node in grid]
    links = [Link(*ends, rng.randint(1, 9)) for ends in grid.edges]
    requests = [stream(*rng.sample(list(grid), 19)) for _ in range(2)]
    alone = [solve(Instance(r.mode, r.root, r.terminals, sites, links)).cost for r in requests]
    result = solve(JointInstance(requests, sites, links))
    assert (result.status, [tree.cost for tree in result.trees]) == ("optimal", alone)
    quick = solve(JointInstance(requests, sites, links), time_limit=0)
    assert quick.cost >= result.cost


@pytest.mark.skipif(not CASES.exists(), reason="../shared/data is absent")
def test_cases_that_another_solver_solved():
    for case in map(json.loads, CASES.read_text().splitlines()[::5]):
        kind = JointInstance if "requests" in case["instance"] else Instance
        result = solve(kind.from_dict(case["instance"]), workers=1)
        assert (result.status in ("optimal", "infeasible"), result.cost) == (True, case["optimum"])


def test_a_delay_bound_buys_the_faster_route():
    instance = Instance("multicast", 0, (2, 4, 5), *ring(7))
    results = [solve(replace(instance, max_delay=bound)) for bound in (None, 5, 4, 2)]
    assert [(r.cost, r.delay) for r in results][2:] == [(5, 3), (None, None)]
    assert results[0].cost == results[1].cost == 5
    assert results[3].late == ((4, 3),)
    assert "terminal 4 (at least 3)" in results[3].reason


def test_the_reason_names_the_links_that_are_short():
    instance = JointInstance([stream(0, 2, rate=5)] * 5, *ring(4, capacity=12))
    result = solve(instance)
    assert result.status == "infeasible"
    assert "5 requests need 25 on links" in result.reason
    rest = [link for index, link in enumerate(instance.links) if index not in result.short_links]
    assert solve(Instance("multicast", 0, (2,), (), rest)).status == "infeasible"


def test_the_reason_names_the_site_that_is_short():
    links = [Link("r", "s"), Link("s", "a"), Link("s", "b")]
    result = solve(
        JointInstance([stream("r", "a", "b", root_capacity=1)] * 2, [Site("s", 0, 3)], links)
    )
    assert (result.status, result.short_sites) == ("infeasible", ("s",))
    assert "site s" in result.reason


def test_a_request_that_does_not_fit_alone_is_named():
    result = solve(JointInstance([stream(0, 2), stream(0, 2, rate=2.5)], *ring(4, capacity=2)))
    assert "request 2 does not fit even alone" in result.reason


def test_a_pair_on_a_ring_runs_both_ways_round_and_reports_the_spur():
    sites, links = ring(6)
    both = [stream(0, 2, 4, "far")] * 2
    result = solve(JointInstance(both, sites, (*links, Link(3, "far")), pairs=[Pair(0, 1)]))
    assert (result.status, result.cost) == ("optimal", 10)
    assert result.shared == (Shared(0, ("far", "far"), (6,), (), True),)


def test_beside_a_pinned_tree_the_other_shares_as_little_as_it_can():
    sites, links = ring(6)
    first = solve(Instance("multicast", 0, (3,), sites, [*links[:3], Link(0, 2, 9)]))
    # The other way round is gone, and a chord leaves only the last link in common.
    links = (*links[:3], Link(0, 2, 9), Link(0, 3, 1, 0))
    requests = [stream(0, 3, start=first, pinned=True), stream(0, 3)]
    strict = JointInstance(requests, sites, links, pairs=[Pair(0, 1)])
    assert solve(strict).status == "infeasible"
    result = solve(replace(strict, pairs=[Pair(0, 1, best_effort=True)]))
    assert [tree.paths for tree in result.trees] == [((0, 1, 2, 3),), ((0, 2, 3),)]
    assert (result.status, result.shared) == ("feasible", (Shared(0, (3, 3), (2,), (), False),))


def test_a_best_effort_pair_is_refused_only_for_want_of_room_and_then_with_a_proof():
    for seed in range(25):
        strict, optimum = tiny_case("pair", seed)
        result = solve(replace(strict, pairs=[strict.pairs[0]._replace(best_effort=True)]))
        fits = cheapest(replace(strict, pairs=())) is not None
        assert result.status == (
            "optimal" if optimum is not None else "feasible" if fits else "infeasible"
        )
        assert optimum in (None, result.cost)


@pytest.mark.parametrize("requests", [[], [stream(0)], [stream(0), stream(1, 2)]])
def test_requests_may_be_empty(requests):
    result = solve(JointInstance(requests, *ring(3)))
    assert (result.status, len(result.trees)) == ("optimal", len(requests))


def test_the_papers_methods_refuse_several_requests():
    with pytest.raises(InputError, match="virtucast cannot model several requests"):
        solve(JointInstance([stream(0, 1)] * 2, *ring(3)), method="virtucast")
