"""A change touches only its branch."""

from statistics import median

from cvsap_ryu.rules.entries import Flow
from tests.control.test_changes import assert_each_arrived_once, stream
from tests.support.fake_network import grid_links, ip
from tests.support.world import GROUP


def flows(world):
    return {entry for entry in world.net.tree_entries() if isinstance(entry, Flow)}


def test_a_join_or_leave_beside_many_receivers_writes_few_flows(make_world):
    world = make_world(grid_links(6, 6))
    request = world.settled(world.request(1, range(2, 31)))
    written = []
    for change in (world.controller.join, world.controller.leave):
        for number in (36, 31, 33):
            before = flows(world)
            change(request.id, ip(number))
            assert world.settled(request).in_force.solution.status == "optimal"
            written.append(len(flows(world) - before))
    assert median(written) <= 3


def test_a_join_is_grafted_without_a_solver_and_a_cheaper_tree_follows(make_world):
    world = make_world([(1, 2), (2, 3), (3, 4), (1, 5), (5, 6), (6, 7), (7, 4)])
    request = world.settled(world.request(1, [4]))
    world.controller.join(request.id, ip(6))
    world.solvers.started.clear()
    world.clock.wait_until(lambda: request.state == "active", 1)
    assert (request.in_force.solution.cost, world.solvers.started) == (5, [])
    assert world.settled(request).in_force.solution.cost == 4


def test_a_repair_leaves_the_other_receivers_and_the_subtree_behind_the_cut_alone(make_world):
    world = make_world([(1, 2), (2, 3), (3, 4), (4, 5), (1, 6), (6, 7), (1, 8), (8, 9), (9, 3)])
    request = world.settled(world.request(1, [4, 5, 7]))
    before, journeys = flows(world), stream(world, ip(1), GROUP)
    world.set_link(world.net.link(1, 2), up=False)
    world.settle(0.5)
    assert {flow.switch for flow in flows(world) - before} == {1, 8, 9, 3}
    assert request.state == "active"
    assert_each_arrived_once(world, journeys, [ip(7)])


def test_packets_are_counted_from_the_last_change_though_flows_stay(world):
    request = world.settled(world.request(1, [3]))
    for number, expected in ((7, {ip(3): 2, ip(7): 2}), (2, {ip(2): 2, ip(3): 2, ip(7): 2})):
        world.net.send(ip(1), GROUP)
        world.controller.join(request.id, ip(number))
        world.settle(1)
        for _ in range(2):
            world.net.send(ip(1), GROUP)
        reading = world.controller.counters.refresh(request.in_force)
        world.clock.run(0.1)
        assert (reading.entered, reading.delivered) == (2, expected)


def test_an_agent_whose_children_stay_keeps_its_task_through_a_repair(make_world):
    world = make_world([(1, 2), (2, 3), (3, 4), (3, 5), (1, 6), (6, 7), (7, 3)])
    world.start_agent(ip(3))
    sites = [{"switch": 3, "host": ip(3)}]
    request = world.settled(world.request(1, [4, 5], function="sum", sites=sites))
    tasks = dict(world.net.tasks[ip(3)])
    world.set_link(world.net.link(1, 2), up=False)
    world.settle(1)
    assert tasks and world.net.tasks[ip(3)] == tasks
    assert [world.net.send(each, ip(1)).receivers for each in request.terminals] == [{ip(1): 1}] * 2
