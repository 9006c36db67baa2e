import gc
import os
import signal
import threading
import weakref

import psutil
import pytest

from cvsap_ryu.errors import InputError
from cvsap_ryu.workers import Job, Priority, drivers, job_queue, solver_process, ticket
from cvsap_ryu.workers.channel import Channel
from tests.workers.scripts import Probe, has_ended, scripted, seen, wait_for


def test_a_job_gets_each_better_tree_and_then_its_result(pool):
    probe = Probe("send 0", "send 1", "send 0", "send 1", time_limit=7).submit(pool)
    assert probe.result().cost == 3
    assert [tree.cost for tree in probe.trees] == [9, 5]
    assert probe.prepared == 1
    exact = seen(probe.result())
    assert (exact["time_limit"], exact["workers"]) == (7, 1)

    quick = seen(Probe(quick=True).submit(pool).result())
    assert pool.ready
    assert quick["niceness"] == os.nice(0)
    assert exact["niceness"] == min(19, os.nice(0) + 10)
    assert quick["blas_threads"] == exact["blas_threads"] == "1"


@pytest.mark.parametrize("quick", [True, False])
def test_jobs_start_by_priority_and_then_by_age(pool, gate, quick):
    Probe("send 0", f"until {gate}", priority=Priority.REPAIR, quick=quick).submit(pool).running()
    order = []
    probes = [
        Probe(priority=priority, quick=quick, order=order).submit(pool)
        for priority in [*reversed(Priority), *Priority]
    ]
    assert pool.waiting() == 6
    assert not order
    gate.touch()
    for probe in probes:
        probe.result()
    assert order == sorted(probes, key=lambda probe: probe.job.priority)
    assert pool.waiting() == 0
    if quick:
        efforts = [seen(probe.result())["time_limit"] for probe in order]
        assert efforts == [0.01] * 7 + [0.04]


def test_a_long_solve_does_not_hold_up_a_quick_job(pool, gate):
    long = Probe("send 0", f"until {gate}").submit(pool)
    long.running()
    assert Probe(quick=True).submit(pool).result().cost == 3
    assert not long.results


def test_a_long_search_holds_up_no_short_one_and_is_not_disturbed(pool, gate, monkeypatch):
    long = Probe("send 0", f"until {gate}").submit(pool)
    long.running()
    order = []
    second_long, medium, short = (
        Probe(f"take {seconds}", order=order).submit(pool) for seconds in (0.6, 0.1, 0)
    )
    monkeypatch.setattr(job_queue, "LONG_SECONDS", 0)
    assert (short.result().cost, medium.result().seconds) == (3, 0.1)
    assert order[:3] == [second_long, medium, short]
    wait_for(lambda: second_long.prepared == 2 and pool.waiting() == 1)
    assert not long.results and not second_long.results
    gate.touch()
    assert (long.result().cost, long.prepared) == (3, 1)
    assert seen(second_long.result())["time_limit"] == 60


def test_a_graph_goes_to_a_worker_once(pool, monkeypatch):
    sent, send = [], Channel.send
    monkeypatch.setattr(Channel, "send", lambda *call: sent.append(call[1]) or send(*call))
    probes = [Probe(quick=True), Probe(quick=True), Probe("send 0", quick=True)]
    first, same, other = (seen(probe.submit(pool).result())["graph"] for probe in probes)
    assert first == same != other
    assert [order.graph is None for order in sent] == [False, True, False]


def test_no_improvement_starts_while_quick_jobs_wait(pool, gate):
    Probe("send 0", f"until {gate}", quick=True).submit(pool).running()
    waiting = Probe(quick=True).submit(pool)
    improvement = Probe(priority=Priority.IMPROVEMENT).submit(pool)
    for _ in range(2):
        Probe().submit(pool).result()
    assert improvement.prepared == 0
    pool.cancel(waiting.job)
    assert improvement.result().cost == 3


def test_an_improvement_makes_way_and_starts_afresh(pool, gate):
    improvement = Probe("send 0", f"until {gate}", priority=Priority.IMPROVEMENT).submit(pool)
    worker = improvement.running()["pid"]
    assert seen(Probe().submit(pool).result())["pid"] == worker
    improvement.running(trees=2)
    assert (improvement.prepared, improvement.results) == (2, [])
    gate.touch()
    assert improvement.result().cost == 3


def test_an_improvement_that_will_not_stop_is_killed(pool):
    improvement = Probe("send 0", "hang", priority=Priority.IMPROVEMENT).submit(pool)
    worker = improvement.running()["pid"]
    assert Probe().submit(pool).result().cost == 3
    assert not psutil.pid_exists(worker)
    improvement.running(trees=2)
    assert not improvement.results


def test_only_as_many_improvements_make_way_as_are_needed(make_pool, gate):
    pool = make_pool(workers=3)
    steps = ("send 0", f"until {gate}")
    improvements = [Probe(*steps, priority=Priority.IMPROVEMENT).submit(pool) for _ in range(3)]
    assert len({probe.running()["pid"] for probe in improvements}) == 3
    Probe(*steps).submit(pool).running()
    gate.touch()
    assert [probe.result().cost for probe in improvements] == [3, 3, 3]
    assert sorted(probe.prepared for probe in improvements) == [1, 1, 2]


def test_the_least_urgent_job_makes_way_whatever_it_is(make_pool, gate):
    pool = make_pool(workers=2)
    steps = ("send 0", f"until {gate}")
    first_tree, plan = (
        Probe(*steps, priority=priority).submit(pool)
        for priority in (Priority.FIRST_TREE, Priority.PLAN)
    )
    first_tree.running(), plan.running()
    assert Probe(priority=Priority.REPAIR).submit(pool).result().cost == 3
    gate.touch()
    assert [(p.result().cost, p.prepared) for p in (first_tree, plan)] == [(3, 1), (3, 2)]


def test_cancelled_and_dropped_jobs_are_never_heard_of(pool, gate):
    running = Probe("send 0", f"until {gate}", "send 1").submit(pool)
    worker = running.running()["pid"]
    queued, dropped = Probe().submit(pool), Probe()
    dropped.instance = None
    dropped.submit(pool)
    pool.cancel(queued.job)
    assert pool.waiting() == 1
    for _ in range(2):
        pool.cancel(running.job)
    assert seen(Probe().submit(pool).result())["pid"] == worker
    assert (queued.prepared, dropped.prepared, len(running.trees)) == (0, 1, 1)
    assert running.results == queued.results == dropped.results == []


@pytest.mark.parametrize("quick", [True, False])
def test_an_overrun_ends_with_the_best_tree_and_a_new_worker(pool, monkeypatch, quick):
    monkeypatch.setattr(ticket, "QUICK_DEADLINE_SECONDS", 1)
    probe = Probe("send 0", "send 1", "hang", time_limit=0.01, quick=quick).submit(pool)
    assert (probe.result().status, probe.result().cost) == ("feasible", 5)
    assert not psutil.pid_exists(probe.running()["pid"])
    assert Probe(quick=quick).submit(pool).result().cost == 3


def test_a_frozen_worker_cannot_block_the_sending_of_a_large_instance(pool):
    os.kill(seen(Probe().submit(pool).result())["pid"], signal.SIGSTOP)
    probe = Probe(time_limit=0.01)
    probe.instance = scripted(costs=range(100_000))
    assert "overran" in probe.submit(pool).result().reason
    probe.results.clear()
    probe.job.time_limit = 60
    assert probe.submit(pool).result().cost == 99_999


def test_a_crash_is_retried_once(pool, tmp_path):
    lucky = Probe("send 1", f"crash-once {tmp_path / 'a'}").submit(pool)
    assert (lucky.result().cost, lucky.prepared, len(lucky.trees)) == (3, 1, 1)
    assert Probe("send 1", "crash").submit(pool).result().cost == 5
    doomed = Probe("crash").submit(pool).result()
    assert (doomed.status, doomed.reason) == ("unknown", "the solver's process got signal 9")


def test_a_worker_that_died_while_idle_costs_no_job_and_no_retry(pool, tmp_path):
    worker = seen(Probe().submit(pool).result())["pid"]
    os.kill(worker, signal.SIGKILL)
    wait_for(lambda: not psutil.pid_exists(worker))
    assert Probe(f"crash-once {tmp_path / 'a'}").submit(pool).result().cost == 3


def test_a_worker_whose_solver_thread_never_ends_is_replaced(pool):
    worker = seen(Probe("leave-thread").submit(pool).result())["pid"]
    wait_for(lambda: not psutil.pid_exists(worker))
    assert Probe().submit(pool).result().cost == 3


def test_bad_answers_reach_no_callback(pool):
    probe = Probe("send 1", "send-invalid", "return-invalid").submit(pool)
    assert [result.cost for result in (probe.result(), *probe.trees)] == [5, 5]
    assert "invalid: the tree costs 9" in Probe("return-invalid").submit(pool).result().reason
    assert Probe("send 1", "return 0").submit(pool).result().cost == 5
    assert "ZeroDivisionError: as scripted" in Probe("raise").submit(pool).result().reason


def test_callbacks_may_raise_and_may_use_the_pool(pool, caplog, monkeypatch):
    monkeypatch.setattr(drivers, "RESTART_PAUSE_SECONDS", 0)
    threads = []

    def fail(*_):
        threads.append(threading.current_thread())
        raise RuntimeError("from a callback")

    pool.submit(Job(Priority.PLAN, lambda: scripted("send 0"), 5, fail, fail))
    unprepared = Probe()
    unprepared.job.prepare = fail
    assert "from a callback" in unprepared.submit(pool).result().reason
    assert len(threads) == caplog.text.count("RuntimeError: from a callback") == 3
    assert threading.current_thread() not in threads

    assert "thread failed" in Probe(time_limit=None).submit(pool).result().reason

    again = Probe()
    again.job.on_done = lambda _: again.prepared < 3 and pool.submit(again.job)
    again.submit(pool)
    wait_for(lambda: again.prepared == 3)


def test_jobs_are_told_when_no_worker_can_start(make_pool, monkeypatch):
    monkeypatch.setattr(drivers, "RESTART_PAUSE_SECONDS", 0.2)
    pool = make_pool("no_such_module")
    result = Probe(quick=True).submit(pool).result()
    assert result.reason == "the solver could not start: its process exited with status 1"
    assert not pool.ready
    with pytest.raises(InputError, match="workers"):
        make_pool(workers=0)


def test_a_worker_that_hangs_while_it_starts_is_replaced(make_pool, monkeypatch, tmp_path):
    monkeypatch.setattr(solver_process, "STALL_SECONDS", 0.2)
    monkeypatch.setattr(drivers, "RESTART_PAUSE_SECONDS", 0)
    # The first start freezes. The others are slower than the limit, but at work.
    (tmp_path / "hesitant.py").write_text(
        "import os, signal, time\n"
        "from scripted_worker import main\n"
        "marker = f'{__file__}.{os.nice(0)}'\n"
        "if not os.path.exists(marker):\n"
        "    open(marker, 'w').close()\n"
        "    os.kill(os.getpid(), signal.SIGSTOP)\n"
        "end = time.monotonic() + 0.5\n"
        "while time.monotonic() < end: pass\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert Probe(quick=True).submit(make_pool("hesitant")).result().cost == 3


def test_closing_ends_the_workers_and_their_jobs(pool):
    probes = [Probe("send 0", "hang", quick=quick).submit(pool) for quick in (True, False)]
    workers = [probe.running()["pid"] for probe in probes]
    pool.close()
    wait_for(lambda: all(map(has_ended, workers)))
    assert not pool.ready
    assert not any(probe.results for probe in probes)


def test_thousands_of_jobs_leave_nothing_behind(pool):
    Probe().submit(pool).result()
    worker = psutil.Process(seen(Probe(quick=True).submit(pool).result())["pid"])
    before = psutil.Process().num_fds(), worker.num_fds()
    done, jobs = [], weakref.WeakSet()
    for number in range(3000):
        job = Job(Priority.PLAN, scripted, 5, lambda _: done.append(1), quick=number % 2 == 0)
        jobs.add(job)
        pool.submit(job)
    del job
    wait_for(lambda: len(done) == 3000)
    for quick in (True, False):
        Probe(quick=quick).submit(pool).result()
    gc.collect()
    assert not jobs
    assert psutil.Process().num_fds() <= before[0]
    assert worker.num_fds() == before[1]
