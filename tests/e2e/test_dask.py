"""The real controller and the real solver, with a Dask cluster on the lab's own loopback."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from cvsap_ryu import solve
from cvsap_ryu.lab import Layout, load_layout, wait_until
from cvsap_ryu.problem.generators import grid_instance
from tests.e2e.support import CVSAP, assert_delivers, multicast, multicast_body

pytest.importorskip("distributed", reason="the extra `dask` is not installed")

SCHEDULER = "tcp://127.0.0.1:8786"
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
HOSTS = 61


@pytest.fixture(scope="module")
def lab_options():
    """So many hosts, on dear and small sites, make a solve that takes a while."""
    links = [(link.a, link.b) for link in load_layout("grid:4x4").links]
    layout = Layout.of(links, [1 + number % 16 for number in range(HOSTS)])
    network_file = layout.network_file(defaults={"site_cost": 7, "site_capacity": 5})
    return {
        "layout": layout,
        "network_file": network_file,
        "settings": {"dask_scheduler": SCHEDULER},
    }


def start(lab, program, *options):
    module = f"distributed.cli.dask_{program}"
    return lab.sandbox.start(sys.executable, "-m", module, *options, *LOOPBACK, log=program)


def seconds_in_solvers(worker):
    return sum(child.cpu_times().user for child in psutil.Process(worker.pid).children())


def test_solves_run_on_the_cluster_and_outlive_it(lab, tmp_path):
    scheduler = start(lab, "scheduler", "--port", "8786")
    worker = start(lab, "worker", SCHEDULER, "--nthreads", "1", "--no-nanny")
    wait_until(lambda: "takes 1 jobs at once" in lab.controller.log(), "the cluster", timeout=60)

    instances = {tmp_path / f"{seed}.json": grid_instance(6, seed) for seed in (1, 2)}
    for path, instance in instances.items():
        path.write_text(json.dumps(instance.to_dict()))
    flags = ("--dask-scheduler", SCHEDULER, "--json")
    printed = lab.sandbox.run(*CVSAP, "solve", *map(str, instances), *flags)
    # A fall back to local solving would add a line that is not JSON.
    costs = [json.loads(line)["cost"] for line in printed.splitlines()]
    assert costs == [solve(instance).cost for instance in instances.values()]

    body = multicast_body(1, range(2, HOSTS + 1), time_limit=2)
    before = seconds_in_solvers(worker)
    with ThreadPoolExecutor(1) as thread:
        plan = thread.submit(lab.client.plan, body)
        wait_until(lambda: seconds_in_solvers(worker) > before, "the plan to start", interval=0.005)
        scheduler.kill()
        assert plan.result()["status"] in ("optimal", "feasible")
    wait_until(lambda: "solving here" in lab.controller.log(), "the loss to be noticed")
    assert_delivers(lab, multicast(lab, 1, range(2, 20), time_limit=2))
