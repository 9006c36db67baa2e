"""Tables that change behind the controller, and switches that can do less than Open vSwitch.

The network is a ring of four.
"""

import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from cvsap_ryu.client import is_active, is_settled
from cvsap_ryu.lab import switch_id, wait_until
from tests.e2e.support import (
    all_tree_entries,
    assert_delivers,
    meters_but_port_limits,
    multicast,
    multicast_body,
    stream_of,
    wait_for_entries,
)
from tests.support.limiting_proxy import LimitingProxy, Limits

AUDIT_SECONDS = 20
METERED = {"rate_mbps": 1, "meter": True}


@pytest.fixture(scope="module")
def lab_options():
    return {"layout": "ring:4"}


def lacks(lab, switch):
    return lab.client.topology()["switches"][switch - 1]["lacks"]


def first_number(entries):
    return re.search(r"=(\w+)", entries[0])[1]


def test_what_is_removed_or_changed_without_notice_comes_back(lab):
    """Each switch is harmed in another way, so that no repair can cover for another."""
    requests = [multicast(lab, n, [n % 4 + 1, (n + 2) % 4 + 1], **METERED) for n in (1, 2, 3, 4)]
    ofctl = lab.fabric.ofctl
    ofctl("add-flow", 4, "cookie=0x77,priority=9,tcp,actions=drop")
    before = all_tree_entries(lab)
    ofctl("del-meters", 1)
    meter = first_number(meters_but_port_limits(lab, 2))
    ofctl("mod-meter", 2, f"meter={meter},kbps,band=type=drop,rate=1")
    group = first_number(lab.fabric.groups(3))
    ofctl("mod-group", 3, f"group_id={group},type=all,bucket=output:1")
    ofctl("mod-flows", 4, "dl_dst=0e:00:00:00:00:00/ff:00:00:00:00:00,actions=drop")
    assert all(held != before[switch] for switch, held in all_tree_entries(lab).items())
    wait_until(lambda: all_tree_entries(lab) == before, "the repair", AUDIT_SECONDS, interval=0.5)
    for request in requests:
        assert_delivers(lab, request)
    assert any("cookie=0x77" in flow for flow in lab.fabric.flows(4))
    assert lab.controller.log().count("changed behind us") == 4


def test_a_switch_with_few_meters_gets_ids_that_it_has(lab):
    lab.fabric.ofctl("add-meter", 1, "meter=3,kbps,band=type=drop,rate=100")
    [foreign] = meters_but_port_limits(lab, 1)
    with LimitingProxy(lab, 1, Limits(meters=4)) as proxy:
        kept, deleted = (multicast(lab, 1, [3], **METERED) for _ in range(2))
        one_more = lab.client.create(multicast_body(1, [3], **METERED))
        assert "no meter left" in lab.client.wait(one_more["id"], is_settled)["reason"]
        lab.client.delete(deleted["id"])
        meters, writes = meters_but_port_limits(lab, 1), proxy.meter_writes
        assert len(meters) == 2

        lab.controller.kill()
        lab.controller.start()
        lab.wait_until_ready()
        assert_delivers(lab, lab.client.wait(kept["id"]))
        assert meters_but_port_limits(lab, 1) == meters
        assert proxy.meter_writes == writes
        assert stream_of(lab, kept, size=1000, rate=2000).send(1000)["10.0.0.3"].received < 700
        lab.client.delete(kept["id"])
        assert (meters_but_port_limits(lab, 1), proxy.refusals) == ([foreign], 0)
    lab.fabric.ofctl("del-meters", 1)


def test_without_meters_and_chains_a_tree_delivers_and_says_what_it_lacks(lab):
    with LimitingProxy(lab, 1, Limits(meters=0, chains=False)) as proxy:
        assert (lacks(lab, 1), lacks(lab, 2)) == (["chaining", "meters"], [])
        copied = multicast(lab, 1, [2, 4], sites=[], protect=True, **METERED)
        assert copied["unmetered_switches"] == [switch_id(1)]
        assert [link["from"] for link in copied["unprotected_links"]] == [switch_id(1)] * 2
        single = multicast(lab, 1, [2], protect=True)
        assert single["unprotected_links"] == []
        assert_delivers(lab, copied)
        assert_delivers(lab, single)
        assert proxy.refusals == 0


def test_a_switch_whose_buckets_cannot_label_does_not_copy(lab):
    with LimitingProxy(lab, 1, Limits(buckets_set_fields=False)) as proxy:
        assert lacks(lab, 1) == ["groups", "failover"]
        assert_delivers(lab, multicast(lab, 1, [2, 4], protect=True))
        assert (lab.fabric.groups(1), proxy.refusals) == ([], 0)


def test_an_auxiliary_connection_is_no_second_switch(lab):
    with LimitingProxy(lab, 1, Limits()) as proxy:
        losses = lab.controller.log().count("is lost")
        proxy.open_auxiliary()
        # The link is found again only if the probes that come up on that connection count.
        lab.fabric.cut_link(1, 2)
        wait_until(lambda: lab.client.health()["links"] == 6, "the link to go")
        lab.fabric.restore_link(1, 2)
        lab.wait_until_ready()
        assert_delivers(lab, multicast(lab, 1, [2, 3]))
        assert lab.controller.log().count("is lost") == losses


def test_a_switch_that_ignores_cookies_is_never_asked_for_too_much(lab):
    bodies = [multicast_body(1, [2, 4], sites=[], protect=True) for _ in range(250)]
    made = [lab.client.create(body)["id"] for body in bodies]
    wait_until(lambda: all(map(is_active, lab.client.requests())), "the trees", 120, interval=0.5)
    with LimitingProxy(lab, 1, Limits(careless=True)) as proxy:
        request = lab.client.wait(made[0])
        assert_delivers(lab, request)
        wait_until(lambda: lab.client.request(request["id"])["packets"]["entered"], "the counters")
        # A removal is announced, and the audit that follows is the same as the periodic one.
        before = all_tree_entries(lab)
        lab.fabric.ofctl("del-groups", 1, f"group_id={first_number(lab.fabric.groups(1))}")
        wait_for_entries(lab, before)
        assert proxy.overflows == 0
        assert proxy.largest_answer < 5000
    with ThreadPoolExecutor(16) as threads:
        list(threads.map(lab.client.delete, made))


def test_a_request_says_whether_its_stream_flows(lab):
    request = multicast(lab, 1, [3])
    assert lab.client.request(request["id"])["flowing"] is False
    with stream_of(lab, request):
        wait_until(lambda: lab.client.request(request["id"])["flowing"], "the stream to show")
