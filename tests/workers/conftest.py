import threading

import pytest

from cvsap_ryu.workers import WorkerPool, job_queue, solver_process
from tests.workers.scripts import FOLDER, SCRIPTED_WORKER


@pytest.fixture(autouse=True)
def scripted_solver(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    monkeypatch.setattr(solver_process, "WORKER_MODULE", SCRIPTED_WORKER)
    # Jobs that a test holds back would otherwise go to the spare worker.
    monkeypatch.setattr(job_queue, "LONG_SECONDS", 600)


@pytest.fixture
def make_pool(monkeypatch):
    """Pools on real threads, all of which must end with their pool."""
    pools, threads = [], []

    def spawn(function):
        threads.append(threading.Thread(target=function, daemon=True))
        threads[-1].start()

    def make(worker=SCRIPTED_WORKER, **settings):
        monkeypatch.setattr(solver_process, "WORKER_MODULE", worker)
        pools.append(WorkerPool(spawn, **settings))
        return pools[-1]

    yield make
    for pool in pools:
        pool.close()
    for thread in threads:
        thread.join(30)
        assert not thread.is_alive()


@pytest.fixture
def pool(make_pool):
    return make_pool()


@pytest.fixture
def gate(tmp_path):
    """A job with the step `until GATE` runs until this file exists."""
    return tmp_path / "gate"
