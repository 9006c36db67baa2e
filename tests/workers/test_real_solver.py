from dataclasses import replace

from cvsap_ryu.problem import Instance, JointInstance, Link, Site, TreeRequest
from cvsap_ryu.problem.numbering import problem_of
from cvsap_ryu.workers import solve_batch, solver_process
from tests.workers.scripts import Probe

REAL_WORKER = solver_process.WORKER_MODULE


def fork(site_capacity):
    links = [Link("r", "s"), Link("s", "a"), Link("s", "b")]
    return Instance("multicast", "r", "ab", [Site("s", 5, site_capacity)], links, root_capacity=1)


def test_both_lanes_solve_and_compare(make_pool):
    pool = make_pool(REAL_WORKER)
    for quick in (True, False):
        probe, comparisons = Probe(quick=quick), []
        probe.instance = problem_of(fork(2))
        probe.job.on_comparison = comparisons.append
        probe.job.on_done = lambda result, p=probe, c=comparisons: p.results.append((result, [*c]))
        result, [comparison] = probe.submit(pool).result()
        assert (result.cost, len(result.trees[0])) == (8, 3)
        verdicts = [(entry["cost"], entry["fits"]) for entry in comparison]
        assert verdicts == [(8, True), (4, False), (8, True), (8, True)]

    impossible = Probe()
    impossible.instance = problem_of(fork(1))
    assert impossible.submit(pool).result().status == "infeasible"


def test_both_lanes_take_delay_bounds_and_several_requests(make_pool):
    pool = make_pool(REAL_WORKER)
    links = [Link("r", "a", 1, 3, delay=9), Link("r", "a", 4, 3, delay=2)]
    hurried = Instance("multicast", "r", "a", [], links, max_delay=5)
    two = JointInstance([TreeRequest("multicast", "r", "a", rate=2)] * 2, [], links)
    for quick in (True, False):
        results = []
        for instance in (hurried, two, replace(two, make_room=True)):
            probe = Probe(quick=quick)
            probe.instance = problem_of(instance)
            results.append(probe.submit(pool).result())
        assert [result.cost for result in results] == [4, 5, 5]
        assert [len(result.trees) for result in results] == [1, 2, 2]


def test_a_batch_without_a_cluster():
    results = solve_batch(map(fork, (2, 1)), time_limit=30)
    assert [result.status for result in results] == ["optimal", "infeasible"]
