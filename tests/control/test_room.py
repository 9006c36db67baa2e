"""Making room, priorities and batches."""

import math
from collections import Counter

import pytest

from cvsap_ryu.api.inputs import SPEC
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.deciding.decide import View, decide
from cvsap_ryu.control.errors import ConflictError
from cvsap_ryu.control.state.facts import Assigned
from tests.control.test_changes import RING, assert_each_arrived_once, stream
from tests.support.fake_network import ip
from tests.support.world import GROUP, body

TRIANGLE = [(1, 2), (2, 3), (1, 3)]
LINE = [(1, 2), (2, 3)]


def group(number):
    return f"239.1.1.{number}"


def capacities(mbps, **links):
    listed = [{"from": int(k[1]), "to": int(k[2]), "capacity_mbps": v} for k, v in links.items()]
    return {"defaults": {"link_capacity_mbps": mbps}, "links": listed}


def watch_for_overbooking(world):
    def check():
        for hop in world.topology.hops:
            assert world.ledger.used.get(hop, 0) <= world.inventory.link_terms(hop)[1] * 1e6

    world.clock.after_each = check


@pytest.fixture
def crowded(make_world):
    """Only the direct link is wide enough for a large stream, and a small one is on it."""
    world = make_world(TRIANGLE, network=capacities(1, l12=2))
    small = world.settled(world.request(1, [2]))
    watch_for_overbooking(world)
    return world, small


def test_a_tree_moves_out_of_the_way_and_loses_nothing(crowded):
    world, small = crowded
    journeys = stream(world, ip(1), GROUP)
    large = world.settled(world.request(1, [2], rate_mbps=2, group=group(2)))
    world.settle(1)
    assert (small.state, large.state) == ("active", "active")
    assert [each.in_force.solution.cost for each in (small, large)] == [2, 1]
    assert_each_arrived_once(world, journeys, [ip(2)])
    world.controller.delete(large.id)
    world.settle(1)
    assert small.in_force.solution.cost == 1


def test_a_plan_shows_the_move_and_makes_none(crowded):
    world, small = crowded
    spec = SPEC.validate_python(body(1, [2], rate_mbps=2, group=group(2)))
    plan = world.controller.plans.make(spec, compare=False)
    assert (plan.figures.cost, plan.moves[small.id].solution.cost, plan.displaces) == (1, 2, {})
    world.settle(1)
    assert small.in_force.solution.cost == 1


def test_a_join_makes_room(crowded):
    world, small = crowded
    world.net.plug(ip(4), 1)
    world.move(ip(4), 1)
    large = world.settled(world.request(1, [4], rate_mbps=2, group=group(2)))
    world.controller.join(large.id, ip(2))
    states = set()
    world.clock.wait_until(lambda: states.add(large.state) or large.state == "active", 5)
    assert (states, small.in_force.solution.cost) == ({"solving", "installing", "active"}, 2)


def test_a_repair_makes_room(make_world):
    world = make_world([(1, 2), *TRIANGLE], network=capacities(1, l12=2))
    large = world.settled(world.request(1, [2], rate_mbps=2, group=group(2)))
    small = world.settled(world.request(1, [2]))
    watch_for_overbooking(world)
    world.set_link(next(iter(large.in_force.tree.copies)), up=False)
    world.settle()
    assert (large.state, small.state, small.in_force.solution.cost) == ("active", "active", 2)


def test_a_refusal_says_that_it_is_proven(make_world):
    world = make_world(LINE, network=capacities(1))
    world.request(1, [3])
    refused = world.settled(world.request(2, [3]))
    assert refused.record.failure.startswith("infeasible: no route has 1 Mbit/s free")
    assert "it is proven" in refused.record.failure


def test_a_refusal_says_when_it_is_not_proven(crowded):
    world, _ = crowded
    world.solvers.gives_up_on_joint_instances = True
    refused = world.settled(world.request(1, [2], rate_mbps=2, group=group(2)))
    assert refused.record.failure.startswith("not found")


def test_the_lowest_is_displaced_says_by_whom_and_comes_back(make_world):
    world = make_world(LINE, network=capacities(2))
    low, middle = (world.request(1, [2, 3], group=group(n), priority=n) for n in (1, 2))
    world.settle()
    watch_for_overbooking(world)
    journeys = stream(world, ip(1), group(1))
    high = world.settled(world.request(2, [3], priority=3))
    world.settle(1)
    assert [each.state for each in (low, middle, high)] == ["degraded", "active", "active"]
    assert low.unserved() == {ip(3): f"displaced by request {high.id}"}
    assert_each_arrived_once(world, journeys, [ip(2)])
    world.restart()
    assert high.id in world.settled(low).unserved()[ip(3)]
    world.controller.delete(high.id)
    world.settle(1)
    assert (low.state, low.record.displaced_by) == ("active", None)


def test_one_large_victim_spares_several_small_ones(make_world):
    world = make_world(LINE, network=capacities(6))
    made = [world.request(1, [3], group=group(n), rate_mbps=r) for n, r in enumerate([1, 3, 1, 1])]
    world.settle()
    world.settled(world.request(2, [3], rate_mbps=3, priority=1))
    assert [each.state for each in made] == ["active", "degraded", "active", "active"]


def test_nobody_is_displaced_who_can_move(crowded):
    world, small = crowded
    states = set()
    world.clock.after_each = lambda: states.add(small.state)
    assert world.settled(world.request(1, [2], rate_mbps=2, group=group(2), priority=9)).in_force
    assert states == {"active"}


def test_equals_do_not_displace_each_other_and_nothing_flaps(make_world):
    world = make_world(LINE, network=capacities(1))
    low = world.settled(world.request(1, [3]))
    high = world.settled(world.request(2, [3], priority=1))
    equal = world.settled(world.request(2, [3], priority=1, group=group(2)))
    writes = [switch.writes for switch in world.net.switches.values()]
    world.clock.run(200)
    assert [each.state for each in (low, high, equal)] == ["degraded", "active", "failed"]
    assert [switch.writes for switch in world.net.switches.values()] == writes


def test_the_senders_access_link_is_freed_too(make_world):
    world = make_world(LINE, network={"hosts": [{"host": ip(1), "capacity_mbps": 1}]})
    low = world.settled(world.request(1, [2]))
    high = world.settled(world.request(1, [3], group=group(2), priority=1))
    assert (low.state, high.state) == ("degraded", "active")


def test_after_a_fault_the_higher_gets_the_only_way_left(make_world):
    world = make_world(RING, network=capacities(1, l12=2))
    low, high = (world.request(1, [2], group=group(n), priority=n) for n in (0, 1))
    world.settle()
    world.set_link(world.net.link(1, 2), up=False)
    world.settle()
    assert (low.state, high.state, world.controller.journal.displacements) == (
        "degraded",
        "active",
        0,
    )


def test_an_aggregation_moves_for_a_multicast(make_world):
    world = make_world(TRIANGLE, network=capacities(1, l12=2))
    sums = world.settled(world.request(2, [1], function="sum"))
    journeys = stream(world, ip(1), ip(2))
    large = world.settled(world.request(1, [2], rate_mbps=2))
    world.settle(1)
    assert (large.state, sums.in_force.solution.cost) == ("active", 2)
    assert_each_arrived_once(world, journeys, [ip(2)])


def test_a_batch_is_solved_together(make_world):
    world = make_world(TRIANGLE, network=capacities(1, l12=2))
    made = world.batch(body(1, [2]), body(1, [2], rate_mbps=2, group=group(2)))
    world.settle()
    assert [each.in_force.solution.cost for each in made] == [2, 1]
    assert world.controller.journal.moves == 0


@pytest.mark.parametrize("spoiler", [{"rate_mbps": 2}, {"root": ip(99)}, {"root_capacity": 0}])
def test_a_batch_fails_as_a_whole_and_holds_nothing(make_world, spoiler):
    world = make_world(LINE, network=capacities(2))
    made = world.batch(body(1, [3]), body(1, [3], group=group(2)) | spoiler)
    world.settle(1)
    assert [each.state for each in made] == ["failed", "failed"]
    assert not (world.ledger.used or world.ledger.promised or world.net.tree_entries())


def test_a_batch_that_a_switch_refuses_in_part_is_never_active(make_world):
    world = make_world(LINE)
    world.net.switches[3].max_flows = 0
    made = world.batch(body(1, [2]), body(1, [3], group=group(2)))
    states = Counter()
    world.clock.after_each = lambda: states.update(each.state for each in made)
    world.settle(1)
    assert "active" not in states and made[1].id in made[0].record.failure


@pytest.mark.parametrize("is_possible", [True, False])
@pytest.mark.parametrize("moment", [0, 0.05, 0.11, 0.125, 0.14, 0.16, 0.2])
def test_a_crash_leaves_all_of_a_batch_or_none(make_world, moment, is_possible):
    world = make_world(LINE)
    made = world.batch(body(1, [2]), body(1, [3], group=group(2)))
    world.net.switches[3].max_flows = None if is_possible else 0
    world.clock.run(moment)
    world.restart()
    world.settle(1)
    assert [each.state for each in made] == ["active" if is_possible else "failed"] * 2


def test_a_batch_with_one_conflict_makes_nothing(world):
    world.request(1, [2])
    with pytest.raises(ConflictError, match=r"requests\[1\]\.group"):
        world.batch(body(4, [2]), body(1, [3]))
    assert len(world.controller.requests) == 1


def test_requests_that_a_switch_refuses_do_not_wake_each_other_for_ever(make_world):
    world = make_world(LINE, network=capacities(2))
    made = [world.request(1, [2], group=group(n)) for n in (1, 2)]
    world.settle()
    world.net.switches[3].max_flows = 0
    for request in made:
        world.controller.join(request.id, ip(3))
    world.clock.run(1)
    writes = world.net.switches[3].writes
    world.clock.run(0.9)
    assert ([each.state for each in made], world.net.switches[3].writes) == (
        ["degraded"] * 2,
        writes,
    )


def test_a_request_too_large_for_any_link_needs_no_search_for_its_proof(crowded):
    world, _ = crowded
    world.solvers.gives_up_on_joint_instances = True
    refused = world.settled(world.request(1, [2], rate_mbps=3, group=group(2)))
    assert refused.record.failure.startswith("infeasible")


def test_a_better_tree_that_no_table_has_room_for_is_not_sought_again_at_once(make_world):
    world = make_world(TRIANGLE, [1, 2], {"defaults": {"max_flows": 1}})
    around = SPEC.validate_python(body(1, [2], avoid={"links": [{"from": 1, "to": 2}]}))
    other_way = world.controller.plans.make(around, compare=False).deployment
    request = world.controller.get(world.settled(world.request(1, [2])).id)
    view = View(world.clock.now(), Offer(world.inventory, request.spec, request.id), False, {})
    after = decide(request, [Assigned(other_way.blueprint, other_way.demand, (), None)], view)
    assert (after.trees, after.state, after.improving) == (request.trees, "active", False)
    assert view.now < after.due < math.inf
