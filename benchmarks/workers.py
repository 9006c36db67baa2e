"""What the worker pool adds to a quick job, beside the same solves in this process."""

import argparse
import math
import random
import time

import eventlet
import networkx as nx
import psutil

from cvsap_ryu.problem import Instance, Site
from cvsap_ryu.solver import solve
from cvsap_ryu.workers import Job, Priority, WorkerPool
from cvsap_ryu.workers.ticket import QUICK_UNDER_BACKLOG

SIDE = 32


def make_instances(count: int) -> list[Instance]:
    """Requests of 8 terminals on a grid of 1,984 links, with 100 sites."""
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(SIDE, SIDE))
    chooser = random.Random(0)
    sites = [Site(node, 1, 4) for node in chooser.sample(list(graph), 100)]
    roles = [chooser.sample(list(graph), 9) for _ in range(count)]
    return [Instance.from_graph(graph, root, terminals, sites) for root, *terminals in roles]


def run_jobs(pool: WorkerPool, instances: list[Instance]) -> None:
    results = eventlet.Queue()
    for instance in instances:
        pool.submit(Job(Priority.FIRST_TREE, lambda i=instance: i, 1, results.put, quick=True))
    if not all(results.get().has_tree for _ in instances):
        raise SystemExit("a job ended without a tree")


def workers_megabytes() -> float:
    return max(child.memory_info().rss for child in psutil.Process().children()) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the jobs")
    jobs = 200 if parser.parse_args().quick else 2000
    distinct = make_instances(50)
    instances = distinct * math.ceil(jobs / len(distinct))

    solve(distinct[0], workers=1, **QUICK_UNDER_BACKLOG)
    started = time.perf_counter()
    for instance in instances[:200]:
        solve(instance, workers=1, **QUICK_UNDER_BACKLOG)
    print(f"in this process: {(time.perf_counter() - started) / 200 * 1e3:.1f} ms a job")

    eventlet.monkey_patch(thread=False)
    started = time.perf_counter()
    pool = WorkerPool(eventlet.spawn)
    while not pool.ready:
        eventlet.sleep(0.01)
    print(f"pool ready after: {time.perf_counter() - started:.1f} s")
    run_jobs(pool, distinct)
    memory, started, cpu = workers_megabytes(), time.perf_counter(), time.process_time()
    run_jobs(pool, instances)
    print(f"through the pool: {(time.perf_counter() - started) / jobs * 1e3:.1f} ms a job")
    print(f"of which in the controller: {(time.process_time() - cpu) / jobs * 1e3:.1f} ms")
    print(f"worker's memory: {memory:.0f} MB before {jobs} jobs, {workers_megabytes():.0f} after")
    pool.close()


if __name__ == "__main__":
    main()
