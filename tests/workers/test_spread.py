"""Putting together what the seats of a cluster found. A real cluster is in test_cluster.py."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from cvsap_ryu import JointInstance, JointResult, Link, TreeRequest, check_result, solve
from cvsap_ryu.workers.messages import Finished, Lost, Seats
from cvsap_ryu.workers.spread import solve_spread

LINKS = [Link("r", "a", 1, 1), Link("r", "a", 4)]
THERE, BACK = TreeRequest("multicast", "r", "a"), TreeRequest("aggregation", "r", "a")


def spread(instance, answer_whole):
    """On three seats. Each request alone is really solved."""
    parts = {}

    def news():
        ended = [
            (number, answer_whole(part) if part is instance else Finished(solve(part)))
            for number, part in parts.items()
        ]
        assert len(parts) == 3
        parts.clear()
        return ended

    channel = SimpleNamespace(connected=True)
    cluster = SimpleNamespace(channel=channel, seats=Seats(3), submit=parts.__setitem__, news=news)
    return solve_spread(instance, cluster, lambda part, reseed: part, 0)


def test_requests_that_fit_as_solved_alone_are_the_optimum():
    instance = JointInstance([THERE, BACK], [], LINKS)
    result = spread(instance, lambda whole: Finished(JointResult("unknown")))
    assert (result.status, result.cost) == ("optimal", 2)
    check_result(instance, result)


def test_requests_that_collide_still_lend_their_bounds():
    instance = JointInstance([THERE, THERE], [], LINKS)
    result = spread(
        instance, lambda whole: Finished(replace(solve(whole), status="feasible", lower_bound=1))
    )
    assert (result.status, result.cost, result.lower_bound) == ("feasible", 5, 2)


@pytest.mark.parametrize("ending", [Lost("gone"), Finished(JointResult("optimal", 0, 0))])
def test_without_a_sound_answer_the_instance_is_left_to_this_machine(ending):
    assert spread(JointInstance([THERE, THERE], [], LINKS), lambda whole: ending) is None
