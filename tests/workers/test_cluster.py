"""Against a real Dask scheduler and worker, each a process that listens on loopback."""

import importlib.util
import logging
import os
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest

from cvsap_ryu import JointInstance, Link, TreeRequest
from cvsap_ryu.problem.numbering import problem_of, result_of
from cvsap_ryu.workers import Priority, batch, solve_batch, solver_process
from cvsap_ryu.workers.cluster import Cluster
from tests.workers import scripted_worker
from tests.workers.scripts import FOLDER, Probe, scripted_instance, seen, wait_for

if importlib.util.find_spec("distributed") is None:
    pytest.skip("the extra `dask` is not installed", allow_module_level=True)

REAL_WORKER = solver_process.WORKER_MODULE
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Dask:
    def __init__(self, folder):
        self._environment = {**os.environ, "PYTHONPATH": str(FOLDER)}
        self._folder = folder
        self.scheduler = self.worker = None
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self._port = probe.getsockname()[1]
        self.address = f"tcp://127.0.0.1:{self._port}"

    def start(self):
        """Start whatever is not running."""
        if self.scheduler is None or self.scheduler.poll() is not None:
            self.scheduler = self._run("dask_scheduler", "--port", str(self._port))
        if self.worker is None or self.worker.poll() is not None:
            options = ("--nthreads", "2", "--no-nanny", "--local-directory", str(self._folder))
            self.worker = self._run("dask_worker", self.address, *options)

    def kill(self, *processes):
        for process in processes:
            process.kill()
            process.wait()

    def ran(self, facts):
        return facts["parent"] == self.worker.pid

    def serves(self, pool):
        wait_for(lambda: self.ran(seen(Probe().submit(pool).result())) or _pause())

    def _run(self, program, *options):
        command = [sys.executable, "-m", f"distributed.cli.{program}", *options, *LOOPBACK]
        return subprocess.Popen(command, env=self._environment, cwd=self._folder)


def _pause():
    time.sleep(0.1)


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    dask = Dask(tmp_path_factory.mktemp("dask"))
    yield dask
    dask.kill(*filter(None, (dask.worker, dask.scheduler)))


@pytest.fixture
def dask(processes):
    processes.start()
    return processes


@pytest.fixture
def pool(make_pool, dask):
    pool = make_pool(dask_scheduler=dask.address)
    dask.serves(pool)
    return pool


def ran_here(result):
    return seen(result)["parent"] == os.getpid()


def test_the_local_lanes_rules_hold_on_the_cluster(pool, dask, gate, tmp_path):
    steps = ("send 0", f"until {gate}")
    plan = Probe(*steps).submit(pool)
    improvement = Probe(*steps, priority=Priority.IMPROVEMENT).submit(pool)
    assert dask.ran(plan.running()) and dask.ran(improvement.running())
    assert ran_here(Probe(quick=True).submit(pool).result())

    assert dask.ran(seen(Probe().submit(pool).result()))
    improvement.running(trees=2)
    assert (improvement.prepared, improvement.results) == (2, [])

    pool.cancel(plan.job)
    gate.touch()
    assert improvement.result().cost == 3
    assert not plan.results

    hung = Probe("send 0", "hang").submit(pool)
    solver = hung.running()["pid"]
    overrun = Probe("send 1", "send-invalid", "hang", time_limit=0.01).submit(pool)
    pool.cancel(hung.job)
    assert (overrun.result().cost, [tree.cost for tree in overrun.trees]) == (5, [5])
    wait_for(lambda: not any(map(psutil.pid_exists, (solver, overrun.running()["pid"]))))

    assert Probe("return-invalid").submit(pool).result().status == "unknown"
    assert dask.ran(seen(Probe(f"crash-once {tmp_path / 'a'}").submit(pool).result()))


def test_a_batch_keeps_its_order_and_solves_failures_here(dask, monkeypatch, tmp_path):
    def solve_here(instance, options):
        problem = problem_of(instance)
        return result_of(instance, problem, scripted_worker.solve(problem, **options))

    monkeypatch.setattr(batch, "_solve_here", solve_here)
    marker = tmp_path / "crashed"
    instances = [
        scripted_instance(f"until {marker}", costs=[1]),
        scripted_instance(costs=[2]),
        scripted_instance(f"crash-once {marker}", costs=[3]),
        scripted_instance("send 0", "raise", costs=[4]),
    ]
    results = list(solve_batch(instances, scheduler=dask.address, seed=5))
    assert [result.cost for result in results] == [1, 2, 3, 4]
    assert [dask.ran(seen(result)) for result in results] == [True, True, False, True]
    assert {seen(result)["seed"] for result in results} == {5}

    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        nowhere = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert [r.cost for r in solve_batch(instances[:3], scheduler=nowhere)] == [1, 2, 3]


def test_one_file_of_several_requests_takes_every_slot(dask, monkeypatch):
    monkeypatch.setattr(solver_process, "WORKER_MODULE", REAL_WORKER)
    monkeypatch.setattr(batch, "_solve_here", None)
    orders, submit = [], Cluster.submit
    monkeypatch.setattr(Cluster, "submit", lambda *call: orders.append(call[2]) or submit(*call))
    links = [Link("r", "a", 1, 3), Link("r", "a", 4, 3)]
    for count, answer in ((2, ("optimal", 5)), (3, ("infeasible", None))):
        instance = JointInstance([TreeRequest("multicast", "r", "a", rate=2)] * count, [], links)
        [result] = solve_batch([instance], scheduler=dask.address, seed=7)
        assert (result.status, result.cost) == answer
    assert [order.options["seed"] for order in orders] == [7, 8, 7, 8]


def test_a_worker_that_cannot_solve_is_named(make_pool, dask, caplog):
    make_pool("no_such_module", dask_scheduler=dask.address)
    wait_for(lambda: "cannot solve: its process exited with status 1" in caplog.text)


@pytest.mark.parametrize("loss", ["gateway", "frozen worker", "worker", "scheduler"])
def test_a_loss_sends_jobs_home_until_the_cluster_returns(pool, dask, gate, loss):
    time_limit = 0.5 if loss == "frozen worker" else 60
    if loss == "frozen worker":
        dask.worker.send_signal(signal.SIGSTOP)
    probes = [Probe("send 0", f"until {gate}", time_limit=time_limit) for _ in range(3)]
    for probe in probes:
        probe.submit(pool)
    if loss != "frozen worker":
        assert all(dask.ran(probe.running()) for probe in probes[:2])
    if loss == "gateway":
        [gateway] = [c for c in psutil.Process().children() if "gateway" in " ".join(c.cmdline())]
        gateway.kill()
    elif loss != "frozen worker":
        dask.kill(getattr(dask, loss))
    wait_for(lambda: pool.waiting() >= 2 or loss == "frozen worker")
    gate.touch()
    assert [(probe.result().cost, probe.prepared) for probe in probes] == [(3, 1)] * 3
    assert all(ran_here(probe.result()) for probe in probes[:2])

    if loss == "frozen worker":
        dask.worker.send_signal(signal.SIGCONT)
    elif loss == "scheduler":
        dask.kill(dask.worker)
    dask.start()
    dask.serves(pool)


def test_without_the_extra_the_log_says_what_to_install(make_pool, dask, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with caplog.at_level(logging.ERROR):
        pool = make_pool(dask_scheduler=dask.address)
    assert "pip install '.[dask]'" in caplog.text
    assert ran_here(Probe().submit(pool).result())
