"""Admission, sharing and deletion."""

from collections import Counter

import pytest

from cvsap_ryu.control.calls import admission
from cvsap_ryu.control.errors import BusyError, ConflictError
from cvsap_ryu.network.topology import switch_name
from cvsap_ryu.rules.entries import Group, Meter
from cvsap_ryu.workers import Priority
from tests.support.fake_network import grid_links, ip
from tests.support.world import GROUP

LINE = [(1, 2), (2, 3)]
STAR = [(1, 2), (2, 3), (2, 4)]


def test_a_request_is_active_only_once_the_switches_hold_its_rules(world):
    request, states = world.request(1, [3, 7, 9]), []

    def note():
        states.append(request.state)
        if request.state == "active":
            assert world.net.send(ip(1), GROUP).receivers == Counter(map(ip, [3, 7, 9]))

    world.clock.after_each = note
    world.settle()
    assert list(dict.fromkeys(states)) == ["solving", "installing", "active"]
    assert request.in_force.solution.cost == 6


def test_delete_leaves_nothing(world):
    request = world.settled(world.request(1, [3, 7, 9], protect=True, meter=True))
    assert {type(entry) for entry in world.net.tree_entries()} >= {Group, Meter}
    world.controller.delete(request.id)
    assert {resource[0] for resource in world.ledger.used} == {"flows", "groups", "labels"}
    world.clock.run(0.2)
    assert not (world.net.tree_entries() or world.ledger.used)


def test_a_request_that_does_not_fit_names_the_bottleneck(make_world):
    world = make_world(LINE, network={"links": [{"from": 2, "to": 3, "capacity_mbps": 10}]})
    first = world.request(1, [3], rate_mbps=7)
    second = world.request(2, [3], rate_mbps=4)
    world.settle()
    assert (first.state, second.state) == ("active", "failed")
    assert f"link {world.net.link(2, 3).source} -> " in second.record.failure
    assert "3 of 10 Mbit/s free" in second.record.failure


def test_fractional_rates_fill_a_link_exactly(make_world):
    world = make_world(LINE, network={"defaults": {"link_capacity_mbps": 0.3}})
    made = [world.request(1, [3], rate_mbps=0.1, group=f"239.1.1.{n}") for n in range(4)]
    world.settle()
    assert [request.state for request in made] == ["active"] * 3 + ["failed"]


def test_the_senders_access_link_counts(make_world):
    world = make_world(LINE, network={"hosts": [{"host": ip(1), "capacity_mbps": 1}]})
    request = world.settled(world.request(1, [3], rate_mbps=2))
    assert f"the access link from {ip(1)} has 1 of 1 Mbit/s free" in request.record.failure


def test_site_capacity_is_shared_and_reused_when_freed(make_world):
    world = make_world(STAR, network={"sites": [{"switch": 2, "cost": 0.5, "capacity": 3}]})
    first = world.settled(world.request(1, [3, 4], root_capacity=1))
    second = world.settled(world.request(1, [3, 4], group="239.1.1.2"))
    third = world.settled(world.request(1, [3, 4], group="239.1.1.3", root_capacity=1))
    assert [each.in_force.solution.cost for each in (first, second)] == [3.5, 4]
    assert f"site {switch_name(2)} has room for 1 of 3 children" in third.record.failure
    world.controller.delete(first.id)
    world.settle(1)
    assert second.in_force.solution.cost == 3.5


def test_one_sender_and_group_is_one_request(world):
    world.request(1, [2])
    with pytest.raises(ConflictError, match="group"):
        world.request(1, [3])
    world.request(4, [2])
    world.settle()
    assert [world.net.send(ip(n), GROUP).receivers for n in (1, 4)] == [{ip(2): 1}] * 2


def test_a_failed_request_does_not_block_another_try(world):
    assert world.settled(world.request(1, [2], rate_mbps=5000)).state == "failed"
    assert world.settled(world.request(1, [2])).state == "active"


def test_an_absent_root_fails_and_an_absent_terminal_degrades(world):
    no_root, no_terminal = world.request(99, [2]), world.request(1, [2, 98])
    world.settle()
    assert no_root.record.failure == f"root: {ip(99)} is not found on any port"
    assert (no_terminal.state, list(no_terminal.unserved())) == ("degraded", [ip(98)])
    world.move(ip(9), 9)
    world.net.hosts[ip(98)] = world.net.hosts.pop(ip(9))._replace(ip=ip(98))
    world.settle(1)
    assert no_terminal.state == "active"


def test_a_full_table_fails_only_the_request_that_met_it(make_world):
    world = make_world(LINE)
    first = world.settled(world.request(1, [3]))
    before = world.net.tree_entries()
    world.net.switches[2].max_flows = len(world.net.switches[2].entries)
    second = world.settled(world.request(3, [1]))
    world.clock.run(1)
    assert second.record.failure == f"switch {switch_name(2)} refused a flow entry: table full"
    assert (first.state, world.net.tree_entries()) == ("active", before)


def test_a_switch_without_groups_never_copies(make_world):
    world = make_world(STAR)
    world.disconnect(1)
    world.net.switches[1].has_groups = False
    world.connect(1)
    request = world.settled(world.request(1, [2, 3], sites=[{"switch": 2, "cost": 50}]))
    assert request.in_force.tree.sites == [2]
    assert world.net.send(ip(1), GROUP).receivers == {ip(2): 1, ip(3): 1}


def test_entry_caps_steer_trees_and_are_never_passed(make_world):
    world = make_world(grid_links(2, 3), network={"switches": [{"switch": 2, "max_flows": 1}]})
    made = [world.request(1, [3], group=f"239.1.1.{n}") for n in range(2)]
    blocked = world.request(1, [2], group="239.1.1.9")
    world.settle()
    assert [each.in_force.solution.cost for each in made] == [2, 4]
    assert f"switch {switch_name(2)} is at max_flows (1)" in blocked.record.failure


@pytest.mark.parametrize(
    ("links", "terminals", "cap", "costs"),
    [(grid_links(2, 3), [3], "max_flows", (4, 2)), (STAR, [3, 4], "max_groups", (4, 3))],
)
def test_freed_entries_are_taken_up(make_world, links, terminals, cap, costs):
    world = make_world(links, network={"switches": [{"switch": 2, cap: 1}]})
    first = world.settled(world.request(1, terminals))
    second = world.settled(world.request(1, terminals, group="239.1.1.2"))
    before = second.in_force.solution.cost
    world.controller.delete(first.id)
    world.settle(1)
    assert (before, second.in_force.solution.cost) == costs


def test_trees_that_are_installed_together_count_each_others_gates(make_world):
    world = make_world(LINE, network={"switches": [{"switch": 1, "max_flows": 2}]})
    made = [world.request(1, [3], group=f"239.1.1.{n}") for n in range(6)]
    world.settle()
    assert [each.state for each in made].count("active") == 2


def test_a_request_with_no_room_for_any_tree_comes_to_rest(make_world):
    world = make_world(LINE)
    request = world.settled(world.request(1, [3]))
    world.reload({"switches": [{"switch": 2, "max_flows": 0}]})
    world.move(ip(1), 2)
    world.clock.run(10)
    assert request.obstacles.impasse
    assert (request.state, request.improving) == ("degraded", False)


def test_a_group_cap_takes_a_site_away(make_world):
    world = make_world(STAR, network={"switches": [{"switch": 2, "max_groups": 0}]})
    assert world.settled(world.request(1, [3, 4])).in_force.solution.cost == 4


def test_a_crashed_solver_fails_the_new_request_and_spares_the_old(world):
    old = world.settled(world.request(1, [9]))
    world.solvers.crashes = True
    new = world.settled(world.request(2, [9]))
    assert (old.state, new.record.failure) == ("active", "no tree was found: the solver crashed")


def test_repairs_go_before_first_trees_and_those_before_improvements(world):
    world.start_poorly()
    old = world.settled(world.request(1, [2], function="sum"))
    world.solvers.started.clear()
    world.request(4, [6, 9])
    world.clock.wait_until(lambda: world.solvers.queued, 1)
    world.set_link(world.net.link(1, 2), up=False)
    world.settle()
    order = [job.priority for job in world.solvers.started]
    assert order[0] == Priority.REPAIR and Priority.FIRST_TREE in order
    assert (order[-1], old.record.repairs) == (Priority.IMPROVEMENT, 1)


def test_a_full_queue_refuses_at_once(world, monkeypatch):
    world.settled(world.request(1, [2]))
    monkeypatch.setattr(admission, "MAX_QUEUED_SOLVES", 1)
    world.request(2, [1])
    with pytest.raises(BusyError, match="queued"):
        world.request(1, [2], group="239.1.1.2")


def test_a_root_is_not_given_up_before_it_has_been_asked_for(world):
    world.search_delay, world.search_ends = 20, world.clock.now() + 25
    assert world.settled(world.request(1, [2])).state == "active"
