"""Planned changes lose nothing; faults are repaired and heal."""

from collections import Counter

import pytest

from cvsap_ryu.clock import every
from cvsap_ryu.network.membership import Record, RecordType
from tests.support.fake_network import grid_links, ip
from tests.support.world import GROUP

RING = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1)]
LOLLIPOP = [(1, 2), (2, 3), (3, 4), (2, 5), (5, 6), (4, 6)]
"""From 1 to 4 and 6, only the cheapest tree takes the link between those two."""


def cost(request):
    return request.in_force.solution.cost


def stream(world, *arguments):
    journeys = []
    every(world.clock, 0.004, lambda: journeys.append(world.send_slowly(*arguments)))
    return journeys


def assert_each_arrived_once(world, journeys, receivers):
    sent = list(journeys)
    world.clock.run(0.2)
    assert len(sent) > 100
    assert all(journey.receivers[each] == 1 for journey in sent for each in receivers)


def test_joins_leaves_and_improvements_lose_and_repeat_nothing(world):
    world.start_poorly()
    request = world.settled(world.request(1, [6, 9]))
    journeys = stream(world, ip(1), GROUP)
    for number, pause in zip(
        [2, 7, 8, 2, 4, 7, 3], [0.01, 0.5, 0.03, 0.1, 0, 0.05, 1], strict=True
    ):
        change = (
            world.controller.leave if ip(number) in request.terminals else world.controller.join
        )
        change(request.id, ip(number))
        world.clock.run(pause)
    world.settle()
    assert_each_arrived_once(world, journeys, [ip(6), ip(9)])
    assert world.net.send(ip(1), GROUP).receivers == Counter(map(ip, [3, 4, 6, 8, 9]))
    assert request.in_force.solution.status == "optimal"


def test_the_first_tree_is_installed_before_the_best_is_known(world):
    world.start_poorly()
    request = world.request(1, [3, 6, 9])
    world.clock.wait_until(lambda: request.state == "active", 5)
    assert (cost(request), request.improving) == (9, True)
    states = set()
    world.clock.after_each = lambda: states.add(request.state)
    world.settle()
    assert (cost(request), states) == (4, {"active"})


@pytest.mark.parametrize("moment", [0.005, 0.02, 0.03, 0.045, 0.06, 0.1, 0.25])
def test_a_crash_in_the_middle_of_a_change_loses_nothing(world, moment):
    request = world.settled(world.request(1, [6, 9]))
    journeys = stream(world, ip(1), GROUP)
    world.controller.join(request.id, ip(7))
    world.clock.run(moment)
    world.restart()
    request = world.settled(request)
    assert_each_arrived_once(world, journeys, [ip(6), ip(9)])
    assert world.net.send(ip(1), GROUP).receivers[ip(7)] == 1
    assert len(world.net.tree_entries()) == len(request.in_force.rules.entries())


def test_a_restart_rewrites_no_rule_even_when_a_switch_is_late(world):
    request = world.settled(world.request(1, [3, 7, 9], protect=True, meter=True))
    writes = [switch.writes for switch in world.net.switches.values()]
    world.offline.add(3)
    world.restart()
    world.clock.run(9)
    world.connect(3)
    assert world.settled(request).state == "active"
    world.settle(5)
    assert [switch.writes for switch in world.net.switches.values()] == writes


def test_a_switch_that_stays_away_after_a_restart_is_routed_around(make_world):
    world = make_world(RING)
    request = world.settled(world.request(1, [3]))
    world.offline.add(2)
    world.restart()
    assert (world.settled(request).state, cost(world.settled(request))) == ("active", 3)


def test_a_cut_moves_only_the_trees_on_it_and_they_move_back(make_world):
    world = make_world(RING)
    hit, other = world.request(1, [2]), world.request(3, [4])
    world.settle()
    untouched = other.in_force.tree
    world.set_link(world.net.link(1, 2), up=False)
    assert (hit.state, other.state) == ("solving", "active")
    world.settle()
    assert cost(hit) == 4
    world.set_link(world.net.link(1, 2), up=True)
    world.settle(3)
    assert (cost(hit), other.in_force.tree) == (1, untouched)


def test_a_flapping_link_is_left_alone(make_world):
    world = make_world(RING)
    request = world.settled(world.request(1, [2]))
    for _ in range(20):
        for up, seconds in ((False, 0.5), (True, 1.5)):
            world.set_link(world.net.link(1, 2), up)
            world.clock.run(seconds)
    assert request.record.repairs <= 2
    world.settle(70)
    assert cost(request) == 1


def test_cut_off_terminals_are_named_while_the_others_keep_their_stream(make_world):
    world = make_world([(1, 2), (2, 3)])
    request = world.settled(world.request(1, [2, 3]))
    journeys = stream(world, ip(1), GROUP)
    world.set_link(world.net.link(2, 3), up=False)
    world.settle(1)
    assert (request.state, request.unserved()) == ("degraded", {ip(3): "no route to the root"})
    world.set_link(world.net.link(2, 3), up=True)
    world.settle(0.1)
    assert request.state == "active"
    assert_each_arrived_once(world, journeys, [ip(2)])


def test_a_repair_without_bandwidth_serves_whom_it_can_and_heals(make_world):
    world = make_world(RING, network={"defaults": {"link_capacity_mbps": 1}})
    request, rival = world.request(1, [2, 5]), world.request(4, [3])
    world.settle()
    world.set_link(world.net.link(1, 2), up=False)
    world.settle()
    assert list(request.unserved()) == [ip(2)]
    assert "0 of 1 Mbit/s free" in request.unserved()[ip(2)]
    assert world.net.send(ip(1), GROUP).receivers == {ip(5): 1}
    world.controller.delete(rival.id)
    world.settle(0.5)
    assert request.state == "active"


def test_a_join_that_a_switch_refuses_leaves_the_stream_alone(make_world):
    world = make_world([(1, 2), (2, 3)])
    request = world.settled(world.request(1, [2]))
    journeys = stream(world, ip(1), GROUP)
    world.net.switches[3].max_flows = 0
    world.controller.join(request.id, ip(3))
    world.settle(1)
    assert "table full" in request.unserved()[ip(3)]
    world.net.switches[3].max_flows = None
    world.settle(5)
    assert request.state == "active"
    assert_each_arrived_once(world, journeys, [ip(2)])


@pytest.mark.parametrize("host", [1, 9])
def test_a_host_that_moves_is_followed(world, host):
    request = world.settled(world.request(1, [9]))
    world.move(ip(host), 5)
    world.settle(1)
    assert (cost(request), world.net.send(ip(1), GROUP).receivers) == (2, {ip(9): 1})


def test_protection_lists_bridges_and_reserves_the_worst_single_failure(make_world):
    world = make_world([*RING, (3, 6)])
    request = world.settled(world.request(1, [6], protect=True, rate_mbps=2))
    assert request.in_force.tree.unprotected() == [world.net.link(3, 6)]
    # Both detours cross 5 -> 4, but never at the same time.
    assert world.ledger.used[world.net.link(4, 5).reversed()] == 2e6


def test_a_shrunk_link_evicts_the_newest_and_new_costs_move_trees(make_world):
    world = make_world(RING)
    old, new = world.request(1, [2]), world.request(1, [2], group="239.1.1.2")
    world.settle()
    world.reload({"links": [{"from": 1, "to": 2, "capacity_mbps": 1}]})
    assert (cost(world.settled(old)), cost(new)) == (1, 4)
    world.reload({"links": [{"from": 1, "to": 2, "cost": 3}]})
    assert (cost(world.settled(old)), cost(new)) == (3, 3)


def test_igmp_members_come_and_go_and_outlive_a_restart(world):
    def report(host, kind, *sources):
        world.membership.report(
            ip(host), Record(kind, GROUP, frozenset(sources)), world.clock.now()
        )
        world.settle()

    request = world.settled(world.request(1, [], igmp=True))
    assert (request.state, cost(request)) == ("active", 0)
    report(3, RecordType.TO_EXCLUDE)
    report(5, RecordType.ALLOW, ip(1))
    report(7, RecordType.ALLOW, ip(2))
    world.restart()
    assert world.settled(request).terminals == [ip(3), ip(5)]
    report(3, RecordType.TO_INCLUDE)
    assert world.net.send(ip(1), GROUP).receivers == {ip(5): 1}


def test_an_automatic_request_lasts_while_its_sender_sends(world):
    world.controller.sender_appeared(ip(1), GROUP)
    for _ in range(30):
        world.clock.run(10)
        world.net.send(ip(1), GROUP)
    assert [each.state for each in world.controller.requests.values()] == ["active"]
    world.clock.run(200)
    assert not world.controller.requests and not world.net.tree_entries()


@pytest.fixture
def aggregation(make_world):
    world = make_world(grid_links(3, 3))
    sites = [{"switch": n, "host": ip(n), "capacity": 2} for n in (2, 5, 6, 8)]
    for site in sites:
        world.start_agent(site["host"])
    request = world.request(1, [6, 7, 9], function="sum", sites=sites, root_capacity=1)
    return world, world.settled(request)


def test_agents_get_tasks_that_match_the_tree(aggregation):
    world, request = aggregation
    tasks = [task for running in world.net.tasks.values() for task in running.values()]
    assert sorted((t.height, t.children, t.terminals) for t in tasks) == [(1, 2, 2), (2, 2, 3)]
    routes = [world.net.send(each, ip(1)).agents for each in request.terminals]
    assert sorted(map(len, routes)) == [1, 2, 2]


def test_aggregation_loses_nothing_through_a_change(aggregation):
    world, request = aggregation
    journeys = stream(world, ip(9), ip(1))
    world.controller.join(request.id, ip(3))
    world.settle()
    world.controller.leave(request.id, ip(7))
    world.settle()
    assert_each_arrived_once(world, journeys, [ip(1)])


def test_a_dead_agent_is_replaced_within_three_seconds(aggregation):
    world, request = aggregation
    victim = next(iter(request.in_force.tasks))
    world.kill_agent(victim)
    world.clock.run(3)
    assert request.state == "active" and victim not in request.in_force.tasks
    assert all(world.net.send(each, ip(1)).receivers == {ip(1): 1} for each in request.terminals)


def test_a_joining_host_gets_time_to_answer_before_it_is_named_unreachable(world):
    request = world.settled(world.request(1, [2]))
    world.controller.join(request.id, ip(99))
    assert request.state == "solving"
    assert world.settled(request).state == "degraded"


def wait_for_the_solver(world, quick=True):
    assert world.clock.wait_until(lambda: quick in world.solvers.running, 1)


def test_new_costs_during_the_first_solve_are_not_missed(make_world):
    world = make_world(RING)
    request = world.request(1, [2])
    wait_for_the_solver(world)
    world.reload({"links": [{"from": 1, "to": 2, "cost": 9}]})
    assert cost(world.settled(request)) == 4


def test_capacity_freed_during_the_first_solve_is_taken_up(make_world):
    world = make_world(RING, network={"defaults": {"link_capacity_mbps": 1}})
    rival = world.settled(world.request(1, [2], group="239.9.9.9"))
    request = world.request(1, [2])
    wait_for_the_solver(world)
    world.controller.delete(rival.id)
    world.settle(1)
    assert cost(request) == 1


def test_an_improvement_outlives_a_join_that_is_taken_back(world):
    world.start_poorly()
    world.topology.learn_host(world.net.hosts[ip(7)])
    request = world.request(1, [6, 9])
    wait_for_the_solver(world, quick=False)
    world.controller.join(request.id, ip(7))
    world.controller.leave(request.id, ip(7))
    assert cost(world.settled(request)) == 4


def test_a_better_tree_that_breaks_on_its_way_in_is_sought_again(make_world):
    world = make_world(LOLLIPOP)
    world.start_poorly()
    request = world.request(1, [4, 6])
    world.clock.wait_until(lambda: request.trees.live and request.trees.staged, 5)
    rollout = request.trees
    only_in_the_better = rollout.staged.tree.copies.keys() - rollout.live.tree.copies.keys()
    world.set_link(min(only_in_the_better), up=False)
    assert world.settled(request).in_force.solution.status == "optimal"


def test_a_shrunk_link_evicts_a_tree_whose_successor_never_arrives(make_world):
    world = make_world(LOLLIPOP)
    world.start_poorly()
    request = world.request(1, [4, 6])
    world.clock.wait_until(lambda: request.trees.live and request.trees.staged, 5)
    rollout = request.trees
    assert max(rollout.live.tree.copies.values()) > 1
    world.reload({"defaults": {"link_capacity_mbps": 1}})
    assert (request.trees.live.condemned, request.trees.staged.condemned) == (True, False)
    world.set_link(min(rollout.staged.tree.copies.keys() - rollout.live.tree.copies), up=False)
    assert request.state == "solving"
    assert max(world.settled(request).in_force.tree.copies.values()) == 1


def test_a_stored_tree_that_broke_while_nobody_looked_is_never_called_active(make_world):
    world = make_world(RING)
    id = world.settled(world.request(1, [2])).id
    world.kill()
    world.net.cut.add(world.net.link(1, 2))
    world.boot()
    world.clock.wait_until(lambda: world.controller.get(id).state == "active", 10)
    assert world.net.send(ip(1), GROUP).receivers == {ip(2): 1}


def test_a_failed_request_does_not_block_an_automatic_one(world):
    assert world.settled(world.request(1, [2], root_capacity=0)).state == "failed"
    world.controller.sender_appeared(ip(1), GROUP)
    world.settle()
    assert [each.state for each in world.controller.requests.values()] == ["failed", "active"]


def test_an_agent_that_appears_during_the_solve_saves_the_request(world):
    sites = [{"switch": 5, "host": ip(5)}]
    request = world.request(1, [6, 9], function="sum", sites=sites, root_capacity=1)
    wait_for_the_solver(world)
    world.start_agent(ip(5))
    assert world.settled(request).state == "active"


def test_capacity_freed_during_the_solve_saves_the_request(make_world):
    world = make_world([(1, 2)], network={"defaults": {"link_capacity_mbps": 1}})
    rival = world.settled(world.request(1, [2], group="239.9.9.9"))
    request = world.request(1, [2])
    wait_for_the_solver(world)
    world.controller.delete(rival.id)
    assert world.settled(request).state == "active"


@pytest.mark.parametrize(("delay", "state"), [(9, "active"), (20, "failed")])
def test_a_request_waits_a_while_for_the_first_switch(world, delay, state):
    for switch in world.net.switches:
        world.disconnect(switch)
    request = world.request(9, [2])
    world.clock.run(delay)
    for switch in world.net.switches:
        world.connect(switch)
        world.clock.run(0.4)
    assert world.settled(request).state == state


def test_an_agent_is_used_again_after_its_host_was_unplugged_for_a_moment(world):
    world.start_agent(ip(6))
    request = world.request(1, [3, 9], function="sum", sites=[{"switch": 6, "host": ip(6)}])
    world.settle(2)
    assert cost(request) == 5
    port = world.net.hosts[ip(6)].port
    world.topology.set_port(port, False)
    world.settle()
    assert cost(request) == 6
    world.topology.set_port(port, True, 1000.0)
    world.settle(3)
    assert cost(request) == 5


def test_base_flows_that_met_a_full_table_are_sent_again(world, caplog):
    switch = world.net.switches[5]
    base = dict(switch.entries)
    world.disconnect(5)
    switch.entries.clear()
    switch.max_flows = 0
    world.connect(5)
    world.clock.run(60)
    switch.max_flows = None
    world.clock.run(10)
    assert switch.entries == base
    assert caplog.text.count("table full") == len(base)
