"""`optimal` and `lower_bound` hold to the last digit, however far apart the costs and rates are."""

import random
from dataclasses import replace
from decimal import Decimal
from functools import cache

import pytest

from cvsap_ryu import (
    Instance,
    InvalidTreeError,
    JointInstance,
    Link,
    Site,
    TreeRequest,
    check_result,
    solve,
)
from cvsap_ryu.cli.offline.results import summary
from cvsap_ryu.solver import METHODS
from cvsap_ryu.solver.joint.exact import solve_exactly
from cvsap_ryu.solver.joint.run import JointRun
from tests.support.enumeration import cheapest, tiny_instance
from tests.support.random_instances import crowded_instance, new_run, random_steiner_instance

# A factor for all costs, and the costs of new links that every tree must cross once.
ROUND = [("1", [10**12] * 2), ("0.01", [10**10]), ("0.001", [10**7] * 2), ("0.000001", [10**9])]
ROUND += [("1000003", [10**12]), ("1e-9", [1000]), ("1", [10**12, 10**12 - 1])]
# No common part can be taken out of these, so a proof may be beyond the arithmetic.
ODD = [("1", [987654321987, 314159265358, 271828182845]), ("0.01", [9876543210.12, 1234567891.55])]
ODD += [("0.001", [98765432.101, 31415926.535, 2718281.828]), ("0.000001", [10**12, 7654321987.25])]


def repriced(instance, price):
    def sites(listed):
        return listed and [site._replace(cost=price(site.cost)) for site in listed]

    links = [link._replace(cost=price(link.cost)) for link in instance.links]
    instance = replace(instance, links=links, sites=sites(instance.sites))
    if isinstance(instance, Instance):
        return instance
    return replace(instance, requests=[replace(r, sites=sites(r.sites)) for r in instance.requests])


def with_huge_costs(instance, optimum, factor, huge):
    """The root gets new terminals, each on a link of its own. Also returns the new optimum."""
    instance = repriced(instance, lambda cost: float(Decimal(str(cost)) * Decimal(factor)))
    optimum = float(Decimal(str(optimum)) * Decimal(factor) + sum(Decimal(str(c)) for c in huge))
    ends = [f"far {number}" for number in range(len(huge))]
    first = instance if isinstance(instance, Instance) else instance.requests[0]
    way = -1 if first.mode == "aggregation" else 1
    links = [Link(*(first.root, end)[::way], cost) for end, cost in zip(ends, huge, strict=True)]
    if first is instance:
        room = first.root_capacity and first.root_capacity + len(ends)
        grown = replace(first, terminals=(*first.terminals, *ends), root_capacity=room)
        return replace(grown, links=(*instance.links, *links)), optimum
    request = TreeRequest(first.mode, first.root, ends, sites=(), rate=first.rate)
    requests = (*instance.requests, request)
    return replace(instance, requests=requests, links=(*instance.links, *links)), optimum


@cache
def small_whole_case(kind, seed):
    rng = random.Random(seed)
    if kind in ("delay", "joint", "pair"):
        instance = tiny_instance(rng, kind)
        return instance, cheapest(instance)
    if kind == "steiner":
        instance = random_steiner_instance(seed, 30, 10)
    else:
        instance = replace(crowded_instance(seed, 3 if kind == 3 else 4, kind), root_capacity=None)
    instance = repriced(instance, lambda cost: cost and rng.randint(20, 60))
    return instance, solve(instance).cost


def assert_true(instance, optimum, method, must_prove):
    seen = []
    result = solve(instance, method=method, on_progress=seen.append, time_limit=20)
    for each in [*seen, result]:
        check_result(instance, each)
        assert (each.lower_bound or 0) <= optimum <= (each.cost or optimum)
        assert (each.gap == 0) == (each.status == "optimal")
    assert result.has_tree
    if must_prove:
        assert (result.status, result.cost, result.lower_bound) == ("optimal", optimum, optimum)
    return result


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        *((kind, "auto") for kind in (5, 20, "steiner", "delay", "joint", "pair")),
        *((kind, "heuristic") for kind in (5, "steiner", "joint")),
        *((3, method) for method in METHODS[2:]),
    ],
)
def test_rescaling_and_a_huge_cost_that_every_tree_pays_change_no_proof(kind, method):
    cases = (small_whole_case(kind, seed) for seed in range(100))
    feasible = (case for case in cases if case[1] is not None)
    for change, case in zip(ROUND + ODD, feasible, strict=False):
        must_prove = change in ROUND and method != "heuristic"
        assert_true(*with_huge_costs(*case, *change), method, must_prove)


def near_tie(unit, huge):
    """The site saves one unit. There are too many terminals for the subset program."""
    direct = [f"t{number}" for number in range(16)]
    links = [
        Link("r", "s", 2 * unit),
        Link("r", "h", 0),
        Link("h", "p", unit),
        Link("h", "q", unit),
    ]
    links += [Link(tail, end, n * unit) for end in "abc" for tail, n in (("s", 1), ("r", 2))]
    links += [Link("r", end, unit) for end in direct]
    links += [Link("r", number, cost) for number, cost in enumerate(huge)]
    terminals = [*"abcpq", *direct, *range(len(huge))]
    return Instance("multicast", "r", terminals, [Site("s")], links, directed=True)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("unit", "huge", "optimum"), [(1, 10**12, "2000000000023"), (0.001, 10**7, "20000000.023")]
)
def test_the_last_digit_decides(method, unit, huge, optimum):
    result = assert_true(near_tie(unit, [huge] * 2), float(optimum), method, method != "heuristic")
    if method != "heuristic":
        assert f"cost {optimum}  bound {optimum}  gap 0.00%" in summary(result)


@pytest.mark.parametrize("method", ["auto", "virtucast", "mcf"])
@pytest.mark.parametrize("unit", [0.001, 1 / 3])
def test_costs_that_the_arithmetic_cannot_tell_apart_are_not_called_optimal(method, unit):
    huge = [987654321987, 314159265358, 271828182845]
    result = assert_true(near_tie(unit, huge), sum(huge) + 23 * unit, method, must_prove=False)
    assert (result.status, "gap <0.01%" in summary(result)) == ("feasible", True)
    assert result.seconds < 20


def test_a_gap_is_a_share_of_the_given_costs():
    instance, _ = with_huge_costs(*small_whole_case(20, 1), "1", [10**12])
    assert solve(instance, gap=1e-11).gap <= 1e-11


def test_the_check_sees_a_cost_that_is_off_by_one():
    instance = near_tie(1, [10**12] * 2)
    result = solve(instance)
    with pytest.raises(InvalidTreeError, match="the tree costs"):
        check_result(instance, replace(result, status="feasible", cost=result.cost + 1))


def one_link(rates, capacity, detour):
    """Each stream takes the link for 1 if it fits, or else the way round for 10."""
    links = [Link("r", "t", 1, capacity), *[Link("r", "x", 5), Link("x", "t", 5)] * detour]
    return JointInstance([TreeRequest("multicast", "r", ["t"], rate=r) for r in rates], [], links)


@pytest.mark.parametrize("detour", [False, True])
@pytest.mark.parametrize(
    ("rates", "full", "short"),
    [
        ([1, 10**9], 10**9 + 1, 10**9),
        ([10**9, *[1] * 8, 10**9], 2 * 10**9 + 8, 2 * 10**9 + 7),
        ([1, 10**13], 10**13 + 1, 10**13),
        ([0.000001, 10**6], 1000000.000001, 10**6),
        ([1, 987654321, 123456789], 1111111111, 1111111110),
        ([0.1, 0.1, 0.1], 0.3, 0.299999),
    ],
)
def test_rates_far_apart_fill_a_link_exactly(rates, full, short, detour):
    for capacity, optimum in ((full, len(rates)), (short, len(rates) + 9 if detour else None)):
        instance = one_link(rates, capacity, detour)
        by_scip = new_run(instance, JointRun)
        solve_exactly(by_scip)
        for result in (solve(instance), by_scip.final_result()):
            assert (result.status, result.cost) == ("optimal" if optimum else "infeasible", optimum)
        assert solve(instance, method="heuristic").cost == optimum
    with pytest.raises(InvalidTreeError, match="over its capacity"):
        check_result(instance, solve(one_link(rates, full, detour)))
