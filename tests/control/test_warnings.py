"""A term that holds only in part, or cannot be checked, says so for just as long as that lasts."""

import logging
from itertools import permutations

import pytest

from cvsap_ryu.api.metrics import make_registry
from cvsap_ryu.network.topology import switch_name
from tests.control.test_changes import RING
from tests.control.test_terms import OTHER, pair, shared
from tests.support.fake_network import ip
from tests.support.world import GROUP, body


def warnings(world, request):
    return world.controller.warnings.of(world.controller.get(request.id))


def link(one, other):
    return f"{switch_name(one)} -> {switch_name(other)}"


def routes_in_common(world, made, first, second):
    one, other = (
        {frozenset(hop) for hop in each.in_force.tree.routes()[ip(host)]}
        for each, host in zip(made, (first, second), strict=True)
    )
    return one & other


def empty_pair(world):
    made = world.batch(
        body(1, [], igmp=True), body(1, [], igmp=True, group=OTHER), disjoint="links"
    )
    world.settle()
    return made


def test_a_delay_bound_names_unknown_links_in_the_log_and_a_metric_and_clears(make_world, caplog):
    known = [{"from": 1, "to": 2, "delay_ms": 1.7}]
    world = make_world([(1, 2), (2, 3)], network={"links": known})
    registry, announced = make_registry(world.controller, dict), []
    caplog.set_level(logging.INFO, "cvsap")
    request = world.settled(world.request(1, [3], max_delay_ms=2))
    sentence = f"max_delay_ms: it cannot be checked, as no delay is known for link {link(2, 3)}"
    assert (request.state, warnings(world, request)) == ("active", [sentence])
    world.clock.run(1)
    assert [r.levelname for r in caplog.records if sentence in r.getMessage()] == ["WARNING"]
    assert registry.get_sample_value("cvsap_warnings", {"term": "max_delay_ms"}) == 1
    world.controller.subscribe(announced.append)
    world.reload({"links": known, "defaults": {"link_delay_ms": 0}})
    world.settle(1)
    assert (warnings(world, request), set(announced)) == ([], {request.id})
    assert f"no longer true: {sentence}" in caplog.text
    assert registry.get_sample_value("cvsap_requests_with_warnings") == 0


def test_a_detour_that_is_missing_or_too_slow_is_named(make_world):
    world = make_world([*RING, (2, 6)], network={"defaults": {"link_delay_ms": 1}})
    request = world.settled(world.request(1, [6], protect=True, max_delay_ms=4))
    assert warnings(world, request) == [
        f"max_delay_ms: it does not hold on the detour around link {link(1, 2)}",
        f"protect: no detour leads around link {link(2, 6)}",
    ]


def test_a_stated_rate_names_the_links_of_unknown_capacity(make_world):
    world = make_world([(1, 2)])
    for port in world.net.link(1, 2):
        world.topology.set_port(port, True, None)
    request = world.settled(world.request(1, [2], rate_mbps=5))
    assert warnings(world, request) == [f"rate_mbps: no capacity is known for link {link(1, 2)}"]


@pytest.mark.parametrize("joins", list(permutations([(0, 2), (1, 3), (0, 4), (1, 5)]))[::5])
def test_two_cards_on_one_switch_are_kept_apart_in_any_order_of_joining(make_world, joins):
    world = make_world(RING, hosts=[1, 3, 3, 2, 2])
    made = empty_pair(world)
    for side, host in joins:
        world.controller.join(made[side].id, ip(host))
        world.settle()
    assert not routes_in_common(world, made, 2, 3) | routes_in_common(world, made, 4, 5)
    assert [warnings(world, each) for each in made] == [[], []]


def test_cards_on_two_switches_are_named_until_the_file_makes_them_one_receiver(make_world):
    world = make_world(RING)
    made = empty_pair(world)
    for each, host in zip(made, (2, 3), strict=True):
        world.controller.join(each.id, ip(host))
        world.settle()
    assert routes_in_common(world, made, 2, 3)
    for each, other, host in zip(made, made[::-1], (2, 3), strict=True):
        (warning,) = warnings(world, each)
        assert f"no partner in request {other.id} is known for {ip(host)}" in warning
    world.reload({"hosts": [{"host": ip(n), "receiver": name} for n, name in ((2, "A"), (3, "a"))]})
    world.settle(1)
    assert not routes_in_common(world, made, 2, 3)
    assert [warnings(world, each) for each in made] == [[], []]
    world.controller.leave(made[1].id, ip(3))
    world.settle()
    assert warnings(world, made[0]) == [
        f"disjoint: request {made[1].id} does not serve the receiver of {ip(2)}"
    ]


def test_a_switch_with_more_members_in_one_stream_is_named(make_world):
    world = make_world(RING, hosts=[1, 3, 3, 3])
    made = empty_pair(world)
    for side, host in ((0, 2), (1, 3), (0, 4)):
        world.controller.join(made[side].id, ip(host))
    world.settle()
    assert shared(world, made) == set()
    assert [warnings(world, each) for each in made] == [
        [f"disjoint: only 1 of {ip(2)}, {ip(4)} can have a partner on their switch"],
        [],
    ]


def test_a_pair_names_a_link_that_a_cut_makes_it_share_and_a_deleted_twin(make_world):
    world = make_world(RING)
    made = pair(world, [2], "switches")
    assert warnings(world, made[0]) == []
    world.set_link(world.net.link(3, 4), up=False)
    world.settle(1)
    for each in made:
        assert warnings(world, each) == [
            f"disjoint: both routes to {ip(2)} cross link {link(1, 2)}, "
            "as the network has no other way"
        ]
    world.set_link(world.net.link(3, 4), up=True)
    world.settle(3)
    assert warnings(world, made[0]) == []
    world.controller.delete(made[1].id)
    assert warnings(world, made[0]) == [
        f"disjoint: it is alone, as request {made[1].id} is deleted"
    ]


@pytest.mark.parametrize("stranger", [99, 7])
def test_a_batch_fails_if_a_member_serves_none_of_its_terminals(make_world, stranger):
    world = make_world([*RING, (6, 7)])
    made = world.batch(body(1, [3]), body(1, [stranger], group=OTHER))
    world.settle(1)
    assert [each.state for each in made] == ["failed"] * 2
    assert all(f"none of its terminals; {ip(stranger)}: " in each.record.failure for each in made)
    assert not world.net.tree_entries()
    made = world.batch(body(1, [3]), body(1, [stranger, 4], group=OTHER))
    world.settle()
    assert [each.state for each in made] == ["active", "degraded"]


@pytest.mark.parametrize("rate", [500, 1500])
def test_a_batch_names_the_member_that_is_too_fast(make_world, rate):
    world = make_world(RING, network={"defaults": {"link_capacity_mbps": 100}})
    made = world.batch(body(1, [3]), body(1, [3], group=OTHER, rate_mbps=rate))
    world.settle()
    assert f"request {made[1].id} ({OTHER}) needs {rate} Mbit/s, but " in made[0].record.failure
    assert GROUP not in made[0].record.failure
