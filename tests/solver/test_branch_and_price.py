"""No bound, fixing, cut or split of the branch and price may lose a tree within the cutoff.

A model in SCIP supplies an optimal tree. The search then runs with its heuristics off and that
tree's cost as the cutoff, so it must end with all of the tree's pairs set aside.
"""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from cvsap_ryu import solve
from cvsap_ryu.problem.generators import grid_instance, isp_instance
from cvsap_ryu.solver import auto, kernels
from cvsap_ryu.solver.general.annealing import Annealer
from cvsap_ryu.solver.general.branch_and_price import branch_and_price
from cvsap_ryu.solver.general.mip.method import solve_on_virtual_arcs
from cvsap_ryu.solver.methods import load_method
from tests.support.random_instances import crowded_instance, new_run, random_instance, same_cost


def by_the_paper(instance):
    run = new_run(instance)
    load_method("virtucast")(run)
    return run


def by_the_cut_model(instance):
    run = new_run(instance)
    annealer = Annealer(run)
    if not run.over and annealer.prepare(run.limit()):
        solve_on_virtual_arcs(run, annealer, annealer.distances)
    return run


def assert_survives(reference, threads=1):
    """Returns the number of nodes, and the share of all pairs that are left."""
    assert reference.solved
    run = new_run(reference.instance)
    network, search = run.network, kernels.Search(run.network)
    distances = search.distances(run.limit())
    proof = kernels.Proof(search, (reference.cost or 1) / network.terminal_count, threads, 0)
    cutoff = reference.cost * (1 + 1e-12)

    def work(thread):
        while True:
            news = proof.work(thread, cutoff, 0, run.limit(), seeks_trees=False)
            assert news.bound <= reference.cost * (1 + 1e-12)
            assert news.node_count < 2000
            if not news.has_nodes:
                return news.node_count

    with ThreadPoolExecutor(threads) as pool:
        nodes = max(pool.map(work, range(threads)))
    left = set(zip(*(ends.tolist() for ends in proof.pairs_set_aside()), strict=True))
    assert {(member, branch.parent) for member, branch in reference.tree.items()} <= left
    return nodes, len(left) / np.isfinite(distances).sum()


@pytest.mark.native
@pytest.mark.parametrize("first", [1000, 1020])
def test_the_papers_optimum_survives_on_instances_with_every_feature(first):
    seeds = range(first, first + 20)
    references = [by_the_paper(random_instance(s, 12, 4 + s % 5, 3 + s % 7)) for s in seeds]
    shares = [assert_survives(run)[1] for run in references if run.has_tree]
    assert len(shares) > 10
    assert np.median(shares) < 0.6


@pytest.mark.parametrize("first", [0, 7, pytest.param(14, marks=pytest.mark.native), 21])
def test_the_optimum_survives_splits_on_instances_with_a_gap(first):
    references = [by_the_cut_model(crowded_instance(s)) for s in range(first, first + 7)]
    nodes = [assert_survives(run, 1 + first % 2)[0] for run in references if run.has_tree]
    assert max(nodes) > 2
    for reference in references:
        result = solve(reference.instance)
        assert result.status == reference.final_result().status
        assert result.cost == same_cost(reference.final_result().cost)


@pytest.mark.parametrize("seed", range(1, 5))
def test_the_optimum_survives_splits_on_routes(seed):
    instance = grid_instance(7, seed, link_capacity=1, mode="undirected")
    reference = by_the_cut_model(instance)
    assert solve(instance).cost == reference.final_result().cost
    if reference.has_tree:
        assert_survives(reference, threads=2)


def test_the_optimum_survives_where_only_some_terminals_have_a_commodity():
    reference = new_run(isp_instance(880, 1))
    load_method("auto")(reference)
    assert reference.network.terminal_count > 160
    assert assert_survives(reference, threads=2)[1] < 0.1


@pytest.mark.native
def test_whole_costs_are_proven_with_nothing_left_for_scip():
    instance = grid_instance(9, 2)
    run = new_run(instance)
    search = kernels.Search(run.network)
    search.distances(run.limit())
    assert not branch_and_price(run, search, 200).any()
    assert run.solved
    assert run.cost == by_the_cut_model(instance).cost


@pytest.mark.native
@pytest.mark.parametrize("typical_cost", [1e-30, 1e-3, 1e9, 1e38, math.inf])
def test_a_misleading_scale_proves_nothing_false(typical_cost):
    reference = by_the_cut_model(grid_instance(6, 1, link_capacity=1))
    run = new_run(reference.instance)
    search = kernels.Search(run.network)
    search.distances(run.limit())
    proof = kernels.Proof(search, typical_cost, 1, 0)
    for _ in range(10):
        news = proof.work(0, reference.cost, 0, run.limit(), seeks_trees=False)
        assert news.bound <= reference.cost


@pytest.mark.parametrize("most", ["_MOST_PAIRS_FOR_SCIP", "_MOST_VIRTUAL_ARCS"])
def test_with_too_many_pairs_the_papers_model_finishes_the_proof(monkeypatch, most):
    instance, loaded = grid_instance(9, 2), []
    optimum = solve(instance).cost
    monkeypatch.setattr(auto, most, 10)
    monkeypatch.setattr(auto, "branch_and_price", lambda *_: np.ones((4, 4), bool))
    monkeypatch.setattr(auto, "load_method", lambda name: loaded.append(name) or load_method(name))
    result = solve(instance, workers=1)
    assert (loaded, result.status, result.cost) == (["virtucast"], "optimal", optimum)
