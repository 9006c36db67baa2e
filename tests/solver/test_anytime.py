"""Progress, limits, stopping, and living in another program."""

import gc
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import pytest

from cvsap_ryu import InputError, InvalidTreeError, check_result, solve
from cvsap_ryu.problem.generators import grid_instance
from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.paper import virtucast
from cvsap_ryu.solver.run import Run
from tests.support.random_instances import new_run, random_steiner_instance

SMALL = grid_instance(9, 1)
HARD = grid_instance(30, 1)


def join_solver_threads():
    for thread in threading.enumerate():
        if thread.name.startswith("cvsap-"):
            thread.join()


def test_progress_only_improves_and_comes_in_the_callers_thread():
    seen = []
    result = solve(SMALL, on_progress=lambda r: seen.append((r, threading.current_thread())))
    assert {thread for _, thread in seen} == {threading.current_thread()}
    results = [progress for progress, _ in seen]
    assert len(results) > 2
    for earlier, later in pairwise(results):
        check_result(SMALL, later)
        assert later.cost <= earlier.cost
        assert (later.lower_bound or 0) >= (earlier.lower_bound or 0)
    assert (results[-1].status, results[-1].cost) == ("optimal", result.cost)


def test_a_gap_ends_the_search_and_is_not_called_optimal():
    result = solve(HARD, gap=0.2)
    assert result.status == "feasible"
    assert 0 < result.gap <= 0.2


@pytest.mark.parametrize("method", ["auto", "heuristic"])
@pytest.mark.parametrize(
    "instance", [HARD, random_steiner_instance(1, 400, 60)], ids=["grid", "steiner"]
)
def test_no_time_at_all_still_gives_a_first_tree(instance, method):
    assert solve(instance, method=method, time_limit=0, workers=1).has_tree


@pytest.mark.parametrize("method", ["virtucast", "mcf"])
def test_running_out_of_time_without_a_tree_says_so(method):
    result = solve(HARD, method=method, time_limit=0)
    assert (result.status, result.to_dict()["paths"]) == ("unknown", None)
    assert "time limit" in result.reason


@pytest.mark.parametrize("method", ["auto", "virtucast"])
def test_should_stop_ends_the_search_and_its_threads(method):
    seen = []
    result = solve(
        grid_instance(20, 1),
        method=method,
        on_progress=seen.append,
        should_stop=lambda: any(r.has_tree and r.lower_bound for r in seen),
    )
    assert result.status == "feasible"
    assert result.cost <= seen[-1].cost
    join_solver_threads()


def test_ctrl_c_is_raised_with_the_best_tree():
    def interrupt(progress):
        if progress.lower_bound:
            signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as raised:
            solve(HARD, on_progress=interrupt)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert raised.value.result.status == "feasible"
    join_solver_threads()


def test_a_failing_callback_is_raised_and_ends_the_search():
    with pytest.raises(ZeroDivisionError):
        solve(HARD, on_progress=lambda progress: 1 / 0)
    join_solver_threads()


def test_an_error_inside_scip_reaches_the_caller(monkeypatch, capfd):
    monkeypatch.setattr(virtucast.SingleCommodityModel, "cuts", lambda *a, **k: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        solve(SMALL, method="virtucast")
    assert capfd.readouterr() == ("", "")


def test_a_run_refuses_an_infeasible_tree_and_a_disproved_bound():
    run = new_run(SMALL)
    _, tree = kernels.Search(run.network).first(run.limit())
    with pytest.raises(InvalidTreeError):
        run.offer(tree | {0: tree[0]._replace(arcs=tree[0].arcs[1:])})
    run.prove(10_000)
    with pytest.raises(InvalidTreeError, match="disproves"):
        run.offer(tree)


def test_solves_run_side_by_side_in_silence_and_leave_nothing(capfd):
    handler = signal.getsignal(signal.SIGINT)
    instance, methods = grid_instance(6, 3, link_capacity=1), ["auto", "virtucast", "mcf"] * 2
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda m: solve(instance, method=m, workers=1), methods))
    assert len({(result.status, result.cost) for result in results}) == 1
    join_solver_threads()
    gc.collect()
    runs = [item for item in gc.get_objects() if type(item) is Run]
    assert not any(
        run.problem.graph.names == instance.nodes and not hasattr(run, "instance") for run in runs
    )
    assert signal.getsignal(signal.SIGINT) is handler
    assert capfd.readouterr() == ("", "")


def test_the_heuristic_repeats_with_its_seed():
    first, again = (solve(SMALL, method="heuristic", seed=7) for _ in range(2))
    assert first.paths == again.paths
    assert first.status == "feasible"


@pytest.mark.parametrize(
    "option",
    [
        {"method": "fast"},
        {"time_limit": -1},
        {"time_limit": float("nan")},
        {"gap": -0.1},
        {"seed": 0.5},
        {"workers": 0},
    ],
    ids=str,
)
def test_a_bad_option_is_named(option):
    with pytest.raises(InputError, match=next(iter(option)).replace("_", " ")):
        solve(SMALL, **option)
