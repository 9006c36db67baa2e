"""Delay bounds, live-live pairs, and what is avoided or drained."""

import pytest

from cvsap_ryu.control.planning.sharing import shared_parts
from tests.control.test_changes import RING, assert_each_arrived_once, cost, stream
from tests.support.fake_network import grid_links, ip
from tests.support.world import GROUP, body

OTHER = "239.1.1.2"
SLOW_SHORTCUT = {"defaults": {"link_delay_ms": 1}, "links": [{"from": 1, "to": 2, "delay_ms": 9}]}


@pytest.mark.parametrize("kind", [{}, {"function": "sum"}])
def test_a_delay_bound_buys_a_dearer_tree_and_every_result_has_its_delay(make_world, kind):
    world = make_world(RING, network=SLOW_SHORTCUT)
    free, bound = world.request(2, [1], **kind), world.request(1, [2], max_delay_ms=4, **kind)
    world.settle()
    assert [(cost(each), each.in_force.solution.delay) for each in (free, bound)] == [
        (1, 9),
        (4, 4),
    ]


def test_a_new_request_that_is_too_slow_names_the_terminal_and_its_least_delay(make_world):
    world = make_world(RING, network=SLOW_SHORTCUT)
    failure = world.settled(world.request(1, [2, 5], max_delay_ms=3)).record.failure
    assert (
        failure == f"infeasible: {ip(2)}: its least possible delay is 4 ms, above max_delay_ms (3)"
    )


def test_the_bound_holds_through_joins_repairs_and_new_delays(make_world):
    world = make_world(RING, network=SLOW_SHORTCUT)
    request = world.settled(world.request(1, [5], max_delay_ms=4))

    def check():
        assert request.state != "active" or request.in_force.solution.delay <= 4

    world.clock.after_each = check
    world.controller.join(request.id, ip(2))
    assert (world.settled(request).state, cost(request)) == ("active", 4)
    world.set_link(world.net.link(3, 4), up=False)
    late = {ip(2): "its least possible delay is 9 ms, above max_delay_ms (4)"}
    assert world.settled(request).unserved() == late
    assert world.net.send(ip(1), GROUP).receivers == {ip(5): 1}
    world.reload({"defaults": {"link_delay_ms": 2}})
    assert (world.settled(request).state, request.in_force.solution.delay) == ("active", 2)
    world.reload({"defaults": {"link_delay_ms": 5}})
    assert list(world.settled(request).unserved()) == [ip(5), ip(2)]


@pytest.mark.parametrize("avoid", [{"switches": [2]}, {"links": [{"from": 3, "to": 2}]}])
def test_what_is_avoided_carries_no_tree_graft_or_detour(make_world, avoid):
    world = make_world(RING)
    request = world.settled(world.request(1, [5], avoid=avoid, protect=True))
    world.controller.join(request.id, ip(3))
    world.restart()
    world.settle(3)  # the switches return in any order
    assert (cost(request), request.in_force.tree.detours) == (3, ())
    world.set_link(world.net.link(4, 5), up=False)
    assert "avoids" in world.settled(request).unserved()[ip(3)]


@pytest.mark.parametrize(
    "drain",
    [
        {"links": [{"from": 2, "to": 3, "drained": True}]},
        {"switches": [{"switch": 2, "drained": True}]},
    ],
)
def test_a_drain_empties_a_link_without_loss_and_the_tree_returns(make_world, drain):
    world = make_world(RING)
    request, journeys = world.settled(world.request(1, [3])), stream(world, ip(1), GROUP)
    world.reload(drain)
    world.settle(1)
    assert not world.ledger.holders(world.net.link(2, 3))
    assert (cost(request), request.in_force.solution.status) == (3, "optimal")
    world.reload({})
    assert cost(world.settled(request)) == 2
    assert_each_arrived_once(world, journeys, [ip(3)])


def test_a_tree_with_no_other_way_stays_on_a_drained_link_at_its_true_cost(make_world):
    world = make_world([(1, 2), (2, 3)], network={"switches": [{"switch": 2, "drained": True}]})
    request = world.settled(world.request(1, [3]))
    assert (request.state, cost(request), request.in_force.solution.lower_bound) == ("active", 2, 2)


def pair(world, terminals, kind="links", second=None):
    made = world.batch(body(1, terminals), body(1, second or terminals, group=OTHER), disjoint=kind)
    world.settle()
    return made


def shared(world, made):
    trees = tuple(each.in_force.tree for each in made)
    return {(each.part, each.is_forced) for each in shared_parts(world.inventory, *made, trees)}


def assert_survives_each_cut(world, receivers):
    for hop in world.net.links:
        world.net.cut = {hop}
        got = world.net.send(ip(1), GROUP).receivers + world.net.send(ip(1), OTHER).receivers
        assert got.keys() >= set(receivers)
    world.net.cut = set()


def test_a_pair_on_a_ring_runs_both_ways_and_stays_apart_through_joins(make_world):
    world = make_world(RING)
    made = pair(world, [2, 3])
    assert [each.in_force.solution.status for each in made] == ["optimal"] * 2
    for each in made:
        world.controller.join(each.id, ip(5))
        world.settle()
    assert_survives_each_cut(world, map(ip, [2, 3, 5]))
    assert (shared(world, made), sum(map(cost, made))) == (set(), 8)


def test_a_pair_reports_what_the_network_forces_it_to_share(make_world):
    world = make_world([*RING, (3, 6)])
    made = pair(world, [6], "switches")
    assert shared(world, made) == {(part, True) for part in (world.net.link(3, 6), 1, 3, 6)}


def test_a_second_card_takes_the_second_stream(make_world):
    world = make_world(grid_links(2, 3))
    made = pair(world, [3], "switches", second=[6])
    assert shared(world, made) == {(1, True)}


def test_a_pair_that_capacity_keeps_together_fails(make_world):
    world = make_world(RING, network={"links": [{"from": 4, "to": 5, "capacity_mbps": 0}]})
    assert {each.state for each in pair(world, [2])} == {"failed"}


def test_after_a_cut_the_unharmed_tree_stays_and_the_other_says_what_it_shares(make_world):
    world = make_world(
        [*RING, (1, 3)], network={"links": [{"from": 4, "to": 5, "capacity_mbps": 0}]}
    )
    made = pair(world, [3])
    direct, around = sorted(made, key=cost)
    untouched = around.in_force.tree
    world.set_link(world.net.link(1, 3), up=False)
    world.settle(1)
    assert (direct.state, around.in_force.tree) == ("active", untouched)
    assert shared(world, made) == {(world.net.link(1, 2), False), (world.net.link(2, 3), False)}
    world.set_link(world.net.link(1, 3), up=True)
    world.settle(3)
    assert (shared(world, made), around.in_force.tree) == (set(), untouched)


DIAMOND = [(1, 2), (2, 5), (1, 3), (3, 5), (1, 4), (4, 6), (6, 5)]


def in_one_duct(*links, risk="duct"):
    return [{"from": a, "to": b, "risks": [risk]} for a, b in links]


def test_a_pair_leaves_a_shared_duct_when_the_file_names_it(make_world):
    world = make_world(DIAMOND)
    made = pair(world, [5])
    assert sorted(map(cost, made)) == [2, 2]
    world.reload({"links": in_one_duct((1, 2)) + in_one_duct((5, 3), risk=" Duct")})
    world.settle(1)
    assert (sorted(map(cost, made)), shared(world, made)) == ([2, 3], set())


def test_a_pair_names_the_risk_that_the_network_forces(make_world):
    world = make_world(DIAMOND, network={"links": in_one_duct((1, 2), (1, 3), (1, 4))})
    made = pair(world, [5])
    assert (sorted(map(cost, made)), shared(world, made)) == ([2, 2], {("duct", True)})
    assert world.controller.warnings.of(world.controller.get(made[0].id)) == [
        f"disjoint: both routes to {ip(5)} run the risk 'duct', as the network has no other way"
    ]


def test_a_new_pair_that_only_a_full_link_could_keep_from_a_risk_fails(make_world):
    links = [*in_one_duct((1, 2), (1, 3)), {"from": 1, "to": 4, "capacity_mbps": 0}]
    assert {each.state for each in pair(make_world(DIAMOND, network={"links": links}), [5])} == {
        "failed"
    }


def test_a_detour_avoids_the_risks_of_its_link_where_it_can(make_world):
    world = make_world([(1, 2), (1, 3), (3, 2), (1, 4), (4, 5), (5, 2)])
    request = world.settled(world.request(1, [2], protect=True))

    def detour_and_warnings(links):
        world.reload({"links": links})
        world.settle(1)
        (detour,) = request.in_force.tree.detours
        warnings = world.controller.warnings.of(world.controller.get(request.id))
        return len(detour.hops), [each.rpartition(" shares ")[2] for each in warnings]

    assert detour_and_warnings([]) == (2, [])
    assert detour_and_warnings(in_one_duct((1, 2), (2, 3))) == (3, [])
    both = [{"from": a, "to": b, "risks": ["bridge", "duct"]} for a, b in ((1, 2), (2, 3))]
    assert detour_and_warnings(both + in_one_duct((4, 5), risk="bridge")) == (
        3,
        ["its risk 'bridge'"],
    )


def test_an_avoided_link_that_returns_during_a_solve_carries_no_detour(make_world):
    world = make_world([(1, 2), (1, 3), (3, 2)])
    world.settled(world.request(1, [2], group=OTHER))
    world.set_link(world.net.link(1, 3), up=False)
    request = world.request(1, [2], protect=True, avoid={"links": [{"from": 1, "to": 3}]})
    assert world.clock.wait_until(lambda: world.solvers.running, 1)
    world.set_link(world.net.link(1, 3), up=True)
    assert world.settled(request).in_force.tree.detours == ()
