"""Faults and planned changes under a running stream, on a 3 by 3 grid.

1 - 2 - 3
4 - 5 - 6
7 - 8 - 9
"""

import signal
from dataclasses import replace

import psutil
import pytest

from cvsap_ryu.client import is_active, is_settled
from cvsap_ryu.lab import link_use, switch_id, wait_until
from tests.e2e.support import (
    all_tree_entries,
    assert_all_exact,
    assert_delivers,
    hosts,
    meters_but_port_limits,
    multicast,
    multicast_body,
    stream_of,
    tree_entries,
    uses_link,
    wait_for_entries,
)

SILENT_FAILURE_SECONDS = 5


@pytest.fixture(scope="module")
def lab_options():
    return {"layout": "grid:3x3"}


@pytest.fixture
def tree(lab):
    """The one cheapest tree: 1-2-3 and 1-4-7."""
    request = multicast(lab, 1, [3, 7])
    assert request["solution"]["cost"] == 4
    return request


def settle(lab, request, condition):
    return lab.client.wait(request["id"], lambda now: is_active(now) and condition(now))


def assert_undamaged(stream, spared=()):
    """No one got a packet twice or changed, and the `spared` lost none either."""
    receptions = stream.receptions()
    assert not any(got.duplicated or got.altered for got in receptions.values()), receptions
    assert all(receptions[host].exact for host in hosts(*spared)), receptions


def test_joins_and_leaves_disturb_no_one_else(lab, tree):
    with stream_of(lab, tree, rate=1000) as stream:
        for host in hosts(9, 5, 2, 6, 8):
            lab.client.join(tree["id"], host)
            assert_delivers(lab, lab.client.wait(tree["id"]))
        for host in hosts(5, 9, 8, 2, 6):
            lab.client.leave(tree["id"], host)
            assert_delivers(lab, lab.client.wait(tree["id"]))
    assert_all_exact(stream.receptions())


def test_new_costs_move_the_tree_without_loss(lab, tree):
    first, *others = lab.layout.links
    dear = replace(lab.layout, links=(replace(first, cost=50), *others))
    with stream_of(lab, tree, rate=1000) as stream:
        lab.controller.write_network_file(dear.network_file())
        assert_delivers(lab, settle(lab, tree, lambda now: not uses_link(now, 1, 2)))
        lab.controller.write_network_file(lab.layout.network_file())
        settle(lab, tree, lambda now: uses_link(now, 1, 2))
    assert_all_exact(stream.receptions())


def test_a_cut_link_is_routed_around_and_used_again(lab, tree):
    with stream_of(lab, tree) as stream:
        stream.wait_for_delivery()
        lab.fabric.cut_link(2, 3)
        stream.wait_for_delivery()
        repaired = settle(lab, tree, lambda now: not uses_link(now, 2, 3))
    assert_undamaged(stream, spared=[7])
    assert repaired["repairs"] == 1
    assert_delivers(lab, repaired)
    with stream_of(lab, tree) as stream:
        lab.fabric.restore_link(2, 3)
        settle(lab, tree, lambda now: now["solution"]["cost"] == 4)
        stream.wait_for_delivery()
    assert_all_exact(stream.receptions())


@pytest.mark.parametrize("one_way", [False, True], ids=["both ways", "against the stream"])
def test_a_silent_failure_is_noticed(lab, tree, one_way):
    with stream_of(lab, tree, rate=200) as stream:
        stream.wait_for_delivery()
        lab.fabric.silence_link(3, 2, one_way=one_way)
        wait_until(lambda: lab.client.health()["links"] == 22, "the loss", SILENT_FAILURE_SECONDS)
        stream.wait_for_delivery()
    assert_undamaged(stream, spared=[7])
    assert_delivers(lab, settle(lab, tree, lambda now: not uses_link(now, 2, 3)))
    lab.fabric.restore_link(2, 3)


def test_a_lost_switch_is_routed_around(lab, tree):
    with stream_of(lab, tree) as stream:
        stream.wait_for_delivery()
        lab.fabric.stop_switch(2)
        stream.wait_for_delivery()
        assert_delivers(lab, settle(lab, tree, lambda now: not uses_link(now, 1, 2)))
        lab.fabric.start_switch(2)
        assert_delivers(lab, settle(lab, tree, lambda now: now["solution"]["cost"] == 4))
    assert_undamaged(stream, spared=[7])


def test_a_switch_that_comes_back_empty_is_refilled(lab, tree):
    with stream_of(lab, tree) as stream:
        stream.wait_for_delivery()
        lab.fabric.empty_switch(3)
        stream.wait_for_delivery()
        lab.wait_until_ready()
    assert_undamaged(stream, spared=[7])
    assert_delivers(lab, lab.client.wait(tree["id"]))


def test_a_switch_that_comes_back_stale_is_put_right(lab, tree):
    outdated = multicast(lab, 4, [3, 6])
    with stream_of(lab, tree) as stream:
        lab.fabric.disconnect_switch(3)
        lab.client.delete(outdated["id"])
        lab.fabric.ofctl("add-group", 3, f"group_id={0xCFFFFF00},type=all,bucket=output:1")
        lab.fabric.ofctl("mod-flows", 3, "dl_dst=0e:00:00:00:00:00/ff:00:00:00:00:00,actions=drop")
        lab.fabric.connect_switch(3)
        stream.wait_for_delivery()
        lab.wait_until_ready()
    assert_undamaged(stream, spared=[7])
    assert_delivers(lab, lab.client.wait(tree["id"]))
    lab.client.delete(tree["id"])
    wait_for_entries(lab, {})


@pytest.mark.parametrize(("host", "home"), [("10.0.0.3", 3), ("10.0.0.1", 1)], ids=["leaf", "root"])
def test_a_host_that_moves_is_followed(lab, tree, host, home):
    with stream_of(lab, tree) as stream:
        for switch in (9, home):
            stream.wait_for_delivery()
            lab.move_host(host, switch)
            # The stream gives the sender away, and a receiver answers the controller's ARP.
            stream.wait_for_delivery()
            use = assert_delivers(lab, lab.client.wait(tree["id"])).between
            assert {(host, switch_id(switch)), (switch_id(switch), host)} & set(use)
    assert_undamaged(stream, spared=[7] if home == 3 else [])


def test_a_terminal_that_is_cut_off_is_named_and_heals(lab, tree):
    with stream_of(lab, tree) as stream:
        stream.wait_for_delivery()
        lab.fabric.cut_link(3, 6)
        lab.fabric.cut_link(2, 3)
        degraded = lab.client.wait(tree["id"], lambda now: now["state"] == "degraded")
        assert degraded["unreachable"] == hosts(3)
        stream.wait_for_delivery(hosts(7))
        lab.fabric.restore_link(3, 6)
        healed = lab.client.wait(tree["id"])
        stream.wait_for_delivery()
    assert_undamaged(stream, spared=[7])
    assert healed["unreachable"] == []
    assert_delivers(lab, healed)
    lab.fabric.restore_link(2, 3)


def test_protection_survives_any_one_link_with_the_controller_dead(lab):
    request = multicast(lab, 1, [3, 5, 7, 9], protect=True)
    assert request["unprotected_links"] == []
    assert_delivers(lab, request)
    lab.controller.kill()
    links = [pair for pair in link_use(request["solution"]) if "." not in pair[1]]
    assert len(links) >= 6
    for link in links:
        with stream_of(lab, request) as stream:
            stream.wait_for_delivery()
            lab.fabric.cut_link(*link)
            stream.wait_for_delivery()
        assert_undamaged(stream)
        assert_all_exact(stream_of(lab, request, size=1472).send(20))
        lab.fabric.restore_link(*link)
    lab.controller.start()
    lab.wait_until_ready()


def test_a_link_with_no_way_round_is_listed_as_unprotected(lab):
    lab.fabric.cut_link(3, 6)
    wait_until(lambda: lab.client.health()["links"] == 22, "the link to go")
    request = multicast(lab, 1, [3], protect=True)
    lab.fabric.restore_link(3, 6)
    listed = [(link["from"], link["to"]) for link in request["unprotected_links"]]
    assert listed == [(switch_id(2), switch_id(3))]


def test_a_restart_after_kill_9_keeps_every_request_rule_and_packet(lab, tree):
    other = multicast(lab, 9, [1, 2, 4], protect=True, rate_mbps=5, meter=True)
    before = all_tree_entries(lab)
    with stream_of(lab, tree, rate=1000) as stream:
        stream.wait_for_delivery()
        just_accepted = lab.client.create(multicast_body(5, [6]))
        lab.controller.kill()
        lab.controller.start()
        lab.wait_until_ready()
        for request in (tree, other):
            assert (
                lab.client.wait(request["id"])["solution"]["paths"] == request["solution"]["paths"]
            )
        assert_delivers(lab, lab.client.wait(just_accepted["id"]))
        lab.client.delete(just_accepted["id"])
        wait_for_entries(lab, before)
    assert_all_exact(stream.receptions())


def test_a_full_table_fails_only_the_request_that_needs_it(lab, tree):
    before = all_tree_entries(lab)
    limit = f"flow_limit={len(lab.fabric.flows(3))} overflow_policy=refuse"
    table = f"-- --id=@t create Flow_Table {limit} -- set Bridge s3 flow_tables=0=@t"
    lab.sandbox.run("ovs-vsctl", *table.split())
    with stream_of(lab, tree) as stream:
        refused = lab.client.wait(lab.client.create(multicast_body(7, [3, 9]))["id"], is_settled)
        wait_for_entries(lab, before)
        assert_delivers(lab, multicast(lab, 7, [9]))
    lab.sandbox.run("ovs-vsctl", "clear", "Bridge", "s3", "flow_tables")
    assert refused["state"] == "failed"
    assert switch_id(3) in refused["reason"]
    assert_all_exact(stream.receptions())


def test_other_apps_rules_are_left_alone(lab, tree):
    def foreign():
        entries = [*lab.fabric.flows(2), *lab.fabric.groups(2), *meters_but_port_limits(lab, 2)]
        return [e for e in entries if "cookie=0xc5a9" not in e and e not in tree_entries(lab, 2)]

    lab.fabric.ofctl("add-group", 2, "group_id=7,type=all,bucket=output:1")
    lab.fabric.ofctl("add-meter", 2, "meter=7,kbps,band=type=drop,rate=100")
    lab.fabric.ofctl("add-flow", 2, "cookie=0x77,priority=9,tcp,tp_dst=7,actions=meter:7,group:7")
    lab.fabric.ofctl("add-flow", 2, "priority=0,actions=drop")
    planted = foreign()
    lab.controller.kill()
    lab.controller.start()
    lab.wait_until_ready()
    assert_delivers(lab, lab.client.wait(tree["id"]))
    lab.client.delete(tree["id"])
    wait_for_entries(lab, {})
    assert len(planted) == 4
    assert foreign() == planted


@pytest.mark.parametrize("fate", ["killed", "hung"])
def test_a_solver_that_dies_in_a_solve_harms_no_other_request(lab, tree, fate):
    workers = psutil.Process(lab.controller.pid).children(recursive=True)
    assert workers
    with stream_of(lab, tree, rate=200) as stream:
        for worker in workers:
            worker.send_signal(signal.SIGSTOP)
        caught = lab.client.create(multicast_body(5, [1, 3, 7, 9], time_limit=0.5))
        assert lab.client.health()["status"] == "ok"
        if fate == "killed":
            for worker in workers:
                worker.kill()
        caught = lab.client.wait(caught["id"], is_settled, timeout=60)
        assert_delivers(lab, multicast(lab, 2, [4, 6, 8]))
    assert caught["state"] == "active" or "solver" in caught["reason"]
    assert_all_exact(stream.receptions())


def test_switches_that_run_late_on_a_busy_machine_lose_nothing(lab, tree):
    switches = lab.sandbox.process_named("ovs-vswitchd")
    with stream_of(lab, tree, rate=1000) as stream:
        stream.wait_for_delivery()
        switches.suspend()
        enough = stream.sent + 700
        wait_until(lambda: stream.sent > enough, "packets to pile up")
        switches.resume()
        stream.wait_for_delivery()
    assert_all_exact(stream.receptions())
