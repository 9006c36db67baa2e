"""Putting together what the slots of a cluster found. A real cluster is in test_cluster.py."""

from types import SimpleNamespace

import pytest

from cvsap_ryu import JointInstance, Link, TreeRequest
from cvsap_ryu.problem.feasibility import check
from cvsap_ryu.problem.numbered import Solution
from cvsap_ryu.problem.numbering import problem_of
from cvsap_ryu.solver import solve_problem
from cvsap_ryu.workers.messages import Crashed, Finished, Lost, Slots, Tree, unpack
from cvsap_ryu.workers.spread import solve_spread

LINKS = [Link("r", "a", 1, 1), Link("r", "a", 4)]
THERE, BACK = TreeRequest("multicast", "r", "a"), TreeRequest("aggregation", "r", "a")
RIVALS = problem_of(JointInstance([THERE, THERE], [], LINKS))


class FakeCluster:
    """Each call of `news` takes a step: the slots, and what the searches of the whole say.

    Each request alone is really solved.
    """

    def __init__(self, slots, *steps):
        self.channel, self.slots = SimpleNamespace(connected=True), Slots(slots)
        self.steps, self.open, self.orders, self.busy = list(steps), {}, [], []

    def submit(self, number, order):
        self.open[number] = unpack(order)
        self.orders.append(order)

    def withdraw(self, number):
        del self.open[number]

    def news(self):
        self.busy.append(len(self.open))
        slots, message = self.steps.pop(0) if len(self.steps) > 1 else self.steps[0]
        self.slots, news = Slots(slots), []
        for number, part in list(self.open.items()):
            if said := (message if len(part.requests) > 1 else Finished(solve_problem(part))):
                news.append((number, said))
                if not isinstance(said, Tree):
                    del self.open[number]
        return news


def spread(problem, cluster, **options):
    """The result, and the options of each solve on this machine."""
    here = []

    def solve_here(options):
        here.append(options)
        return solve_problem(problem, **options)

    return solve_spread(problem, cluster, options, solve_here), here


def unproven():
    return solve_problem(RIVALS)._replace(status="feasible", lower_bound=1)


def test_requests_that_fit_as_solved_alone_are_the_optimum():
    problem = problem_of(JointInstance([THERE, BACK], [], LINKS))
    result, here = spread(problem, FakeCluster(3, (3, Finished(Solution("unknown")))))
    assert (result.status, result.cost, here) == ("optimal", 2, [])
    check(problem, result)


def test_requests_that_collide_still_lend_their_bounds():
    result, here = spread(RIVALS, FakeCluster(3, (3, Finished(unproven()))))
    assert (result.status, result.cost, result.lower_bound, here) == ("feasible", 5, 2, [])


def test_slots_that_come_late_or_come_free_are_taken():
    cluster = FakeCluster(1, (2, None), (3, None), (3, None), (3, None), (3, Finished(unproven())))
    spread(RIVALS, cluster, time_limit=60)
    assert cluster.busy == [1, 2, 3, 3, 3]
    assert [order.options.get("seed") for order in cluster.orders] == [0, 1, None, None, 2]
    limits = [order.options["time_limit"] for order in cluster.orders]
    assert limits[0] == 60 > limits[1] > limits[-1]


def test_a_lost_cluster_leaves_the_proof_and_the_rest_of_the_time_to_this_machine():
    cluster = FakeCluster(1, (1, Tree(unproven())), (0, Lost("gone")))
    result, [options] = spread(RIVALS, cluster, time_limit=60)
    assert (result.status, result.cost) == ("optimal", 5)
    assert 0 < options["time_limit"] < 60


@pytest.mark.parametrize(
    "ending", [Lost("gone"), Crashed("again"), Finished(Solution("optimal", 0, 0))]
)
def test_without_a_sound_answer_the_problem_is_left_to_this_machine(ending):
    result, here = spread(RIVALS, FakeCluster(3, (3, ending)))
    assert (result.status, result.cost, len(here)) == ("optimal", 5, 1)
