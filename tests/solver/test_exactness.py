"""Independent methods must agree, and no bound may ever pass the optimum."""

from collections import Counter

import pytest
from pyscipopt import SCIP_STAGE

from cvsap_ryu import check_result, solve
from cvsap_ryu.problem.generators import grid_instance, isp_instance
from cvsap_ryu.solver import METHODS, kernels
from cvsap_ryu.solver.scip.follower import Follower
from tests.support.random_instances import (
    new_run,
    random_instance,
    random_steiner_instance,
    same_cost,
)
from tests.support.solver_steps import by_virtual_arcs

SETTINGS = [method for method in METHODS if method.startswith("virtucast")]


def assert_same(result, reference):
    assert reference.status in ("optimal", "infeasible")
    assert result.status == reference.status
    assert (result.cost or 0) == same_cost(reference.cost or 0)


def assert_no_false_claim(instance, result, reference):
    check_result(instance, result)
    if reference.has_tree:
        assert result.status != "infeasible"
        assert min(result.lower_bound or 0, reference.cost) == same_cost(result.lower_bound or 0)
    else:
        assert not result.has_tree
    parents = Counter(path[-(instance.mode == "aggregation")] for path in result.paths)
    assert all(parents[site] >= 2 for site in result.active_sites)


@pytest.mark.parametrize("seed", range(120))
def test_every_method_agrees_with_the_multi_commodity_model(seed):
    instance = random_instance(seed, 8 + seed % 5, 1 + seed % 7, seed % 8)
    reference = solve(instance, method="mcf")
    seen = [reference, solve(instance, method="heuristic", time_limit=0.01)]
    for method in ("auto", SETTINGS[seed % 4]):
        result = solve(instance, method=method, workers=1 + seed % 2, on_progress=seen.append)
        assert_same(result, reference)
    assert_same(by_virtual_arcs(instance), reference)
    for result in seen:
        assert_no_false_claim(instance, result, reference)


@pytest.mark.parametrize("seed", range(100, 140))
def test_virtual_arcs_agree_with_the_papers_model_on_more_terminals(seed):
    instance = random_instance(seed, 20 + seed % 8, 8 + seed % 9, 6 + seed % 15)
    reference = solve(instance, method="virtucast")
    assert_same(solve(instance), reference)
    assert_same(by_virtual_arcs(instance), reference)


@pytest.mark.native
@pytest.mark.parametrize("seed", range(60))
def test_steiner_reductions_keep_the_optimum(seed):
    instance = random_steiner_instance(seed, 20 + seed % 40, 3 + seed % 16)
    reference = solve(instance, method="virtucast")
    assert_same(solve(instance), reference)
    assert_no_false_claim(instance, solve(instance, method="heuristic"), reference)


@pytest.mark.native
@pytest.mark.parametrize("seed", range(60))
def test_the_subset_program_is_a_bound(seed):
    instance = random_instance(seed, 14, 6, 8)
    reference, run = solve(instance, method="virtucast"), new_run(instance)
    bound, _ = kernels.subset_program(run.network, run.limit())
    if reference.has_tree:
        assert max(run.scale.given(bound), reference.cost) == same_cost(reference.cost)


@pytest.mark.parametrize(
    "instance",
    [grid_instance(7, 1), grid_instance(7, 2, link_capacity=1), isp_instance(80, 3)],
    ids=["grid", "tight grid", "isp"],
)
def test_the_papers_families(instance):
    reference = solve(instance, method="virtucast")
    assert_same(solve(instance), reference)
    assert_same(by_virtual_arcs(instance), reference)
    assert solve(instance, method="heuristic").cost <= 1.03 * reference.cost


def test_a_stop_while_scip_sets_its_search_up_is_no_error(monkeypatch):
    exchange, stops = Follower._exchange, []

    def stop_first(follower, event):
        if follower.model.getStage() == SCIP_STAGE.INITSOLVE:
            stops.append(event)
            follower._program.run.stop("stopped")
        exchange(follower, event)

    instance = random_instance(12, 24, 11, 18)
    reference = solve(instance)
    monkeypatch.setattr(Follower, "_exchange", stop_first)
    assert_no_false_claim(instance, solve(instance, method="virtucast"), reference)
    assert stops


def test_a_time_limit_within_an_lp_proves_nothing_false():
    """SCIP's dual bound briefly overlooks the node that a time limit interrupts."""
    instance = random_instance(12, 24, 11, 18)
    reference = solve(instance)
    for limit in (0.05, 0.1, 0.15, 0.2, 0.25):
        result = solve(instance, method="virtucast", time_limit=limit)
        assert_no_false_claim(instance, result, reference)
