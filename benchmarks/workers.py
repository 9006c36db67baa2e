"""What the worker pool adds to a quick job, beside the same solves in this process."""

import argparse
import math
import random
import time

import eventlet
import networkx as nx
import psutil

from cvsap_ryu.problem.numbered import Graph, Problem, Request
from cvsap_ryu.solver import solve_problem
from cvsap_ryu.workers import Job, Priority, WorkerPool
from cvsap_ryu.workers.ticket import QUICK_UNDER_BACKLOG

SIDE = 10


def make_problems(count: int) -> list[Problem]:
    """Requests of 8 terminals on a grid of 100 switches, all of which copy for free."""
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(SIDE, SIDE)).to_directed()
    arcs = [(tail, head, 1, 0) for tail, head in grid.edges]
    graph = Graph.of(grid, arcs, sites=dict.fromkeys(grid, (0, None)))
    chooser = random.Random(0)
    roles = [chooser.sample(list(grid), 9) for _ in range(count)]
    return [Problem(graph, (Request("multicast", root, tuple(ends)),)) for root, *ends in roles]


def run_jobs(pool: WorkerPool, problems: list[Problem]) -> None:
    results = eventlet.Queue()
    for problem in problems:
        pool.submit(Job(Priority.FIRST_TREE, lambda same=problem: same, 1, results.put, quick=True))
    if not all(results.get().has_tree for _ in problems):
        raise SystemExit("a job ended without a tree")


def workers_megabytes() -> float:
    return max(child.memory_info().rss for child in psutil.Process().children()) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tenth of the jobs")
    jobs = 200 if parser.parse_args().quick else 2000
    distinct = make_problems(50)
    problems = distinct * math.ceil(jobs / len(distinct))

    solve_problem(distinct[0], workers=1, **QUICK_UNDER_BACKLOG)
    started = time.perf_counter()
    for problem in problems[:200]:
        solve_problem(problem, workers=1, **QUICK_UNDER_BACKLOG)
    print(f"in this process: {(time.perf_counter() - started) / 200 * 1e3:.2f} ms a job")

    eventlet.monkey_patch(thread=False)
    started = time.perf_counter()
    pool = WorkerPool(eventlet.spawn)
    while not pool.ready:
        if time.perf_counter() > started + 20:
            raise SystemExit("the workers did not start")
        eventlet.sleep(0.01)
    print(f"pool ready after: {time.perf_counter() - started:.1f} s")
    run_jobs(pool, distinct)
    memory, started, cpu = workers_megabytes(), time.perf_counter(), time.process_time()
    run_jobs(pool, problems)
    print(f"through the pool: {(time.perf_counter() - started) / jobs * 1e3:.2f} ms a job")
    print(f"of which in the controller: {(time.process_time() - cpu) / jobs * 1e3:.2f} ms")
    print(f"worker's memory: {memory:.0f} MB before {jobs} jobs, {workers_megabytes():.0f} after")
    pool.close()


if __name__ == "__main__":
    main()
