"""Room, priorities, batches, delay bounds and live-live pairs, on a ring of six with a chord.

Every link carries 10 Mbit/s and takes 1 ms, but the chord from 1 to 4 takes 20.
"""

import json
import os
from contextlib import ExitStack

import pytest

from cvsap_ryu.client import WaitError, is_settled
from cvsap_ryu.lab import Layout, Link, switch_id, wait_until
from tests.e2e.support import (
    CVSAP,
    all_tree_entries,
    assert_all_exact,
    assert_delivers,
    multicast,
    multicast_body,
    run,
    stream_of,
    uses_link,
)

LAYOUT = Layout.of([*((n, n % 6 + 1) for n in range(1, 7)), Link(1, 4, delay_ms=20)])
H1, H2, H3, H4, H5, H6 = LAYOUT.addresses
HEAVY = {"rate_mbps": 8}
DIRECT = {**HEAVY, "max_delay_ms": 1}


@pytest.fixture(scope="module")
def lab_options():
    defaults = {"link_capacity_mbps": 10, "link_delay_ms": 1}
    return {"layout": LAYOUT, "network_file": LAYOUT.network_file(defaults=defaults)}


@pytest.fixture
def cvsap(lab):
    def command(line, status=0, **options):
        result = run(*CVSAP, *line.split(), env={**os.environ, "CVSAP_URL": lab.url}, **options)
        assert result.returncode == status, result.stdout + result.stderr
        return " ".join(result.stdout.split())

    return command


def let_it_send(stream, packets):
    enough = stream.sent + packets
    wait_until(lambda: stream.sent > enough, "more packets", interval=0.01)


def test_a_stream_makes_room_and_returns_with_no_packet_lost(lab, cvsap):
    first = multicast(lab, 1, [2], **HEAVY)
    with stream_of(lab, first) as stream:
        plan = cvsap(f"request plan {H1} {H2} --group 239.9.9.9 --rate 8 --max-delay-ms 1")
        assert f"would move {first['id']} ({first['group']}) to a tree of cost 3" in plan
        urgent = multicast(lab, 1, [2], **DIRECT)
        moved = lab.client.wait(first["id"])
        assert not uses_link(moved, 1, 2)
        assert_delivers(lab, urgent)
        assert_delivers(lab, moved)
        lab.client.delete(urgent["id"])
        lab.client.wait(first["id"], lambda now: uses_link(now, 1, 2) and is_settled(now))
        stream.wait_for_delivery()
    assert_all_exact(stream.receptions())


def test_a_displaced_request_keeps_its_other_terminal_and_comes_back(lab, cvsap):
    low = multicast(lab, 1, [2, 6], **DIRECT)
    with stream_of(lab, low) as stream:
        high = multicast(lab, 1, [2], **DIRECT, priority=5)
        displaced = lab.client.wait(low["id"], is_settled)
        assert (displaced["state"], displaced["unreachable"]) == ("degraded", [H2])
        assert f"displaced by {high['id']}" in cvsap(f"request show {low['id']}")
        assert_delivers(lab, high)
        meanwhile = stream_of(lab, low).send(20)
        assert (meanwhile[H2].received, meanwhile[H6].exact) == (0, True)
        lab.client.delete(high["id"])
        back = lab.client.wait(low["id"])
        stream.wait_for_delivery()
    assert back["displaced_by"] is None
    assert stream.receptions()[H6].exact
    assert_delivers(lab, back)


def test_a_batch_is_all_or_none(lab, cvsap):
    """Three links leave switch 1."""
    bodies = [multicast_body(1, [4], **HEAVY) for _ in range(4)]
    refused = lab.client.create_batch(bodies)
    with pytest.raises(WaitError, match="infeasible"):
        lab.client.wait_batch(refused["id"])
    assert {each["state"] for each in lab.client.batch(refused["id"])["requests"]} == {"failed"}
    assert all_tree_entries(lab) == {}
    assert not any(link["reserved_mbps"] for link in lab.client.topology()["links"])
    lab.client.delete_batch(refused["id"])

    made = json.loads(cvsap("batch create - --json", input=json.dumps(bodies[:3])))
    assert sorted(each["solution"]["cost"] for each in made["requests"]) == [1, 3, 3]
    for request in made["requests"]:
        assert_delivers(lab, request)
    cvsap(f"batch delete {bodies[1]['group']}")
    assert list(lab.client.requests()) == []


def test_a_delay_bound_holds_through_cuts(lab):
    request = multicast(lab, 1, [3], max_delay_ms=5)
    assert request["solution"]["delay"] == 2
    try:
        lab.fabric.cut_link(2, 3)
        repaired = lab.client.wait(request["id"], lambda now: now["repairs"] and is_settled(now))
        assert repaired["solution"]["delay"] == 4
        assert not assert_delivers(lab, repaired).between[switch_id(1), switch_id(4)]
        lab.fabric.cut_link(5, 6)
        late = lab.client.wait(request["id"], lambda now: now["unreachable"] and is_settled(now))
        assert H3 in late["reason"]
        assert "21 ms" in late["reason"]
        assert stream_of(lab, late).send(10)[H3].received == 0
    finally:
        lab.fabric.restore_link(2, 3)
        lab.fabric.restore_link(5, 6)
    wait_until(lambda: lab.client.request(request["id"])["state"] == "active", "its return")


def test_a_pair_survives_each_silent_link_with_the_controller_stopped(lab, cvsap):
    line = f"batch pair {H1} {H2} {H3} {H5} --group 239.8.0.1 --second-group 239.8.0.2 --json"
    pair = json.loads(cvsap(line))["requests"]
    assert [each["shared"] for each in pair] == [[], []]
    lab.controller.kill()
    try:
        for link in LAYOUT.links:
            streams = [stream_of(lab, each) for each in pair]
            with ExitStack() as running:
                for stream in streams:
                    running.enter_context(stream).wait_for_delivery(packets=5)
                lab.fabric.silence_link(link.a, link.b)
                for stream in streams:
                    let_it_send(stream, 15)
                lab.fabric.restore_link(link.a, link.b)
            got = [stream.receptions() for stream in streams]
            for host in (H2, H3, H5):
                assert got[0][host].exact or got[1][host].exact, (link, host)
            for request, own in zip(pair, got, strict=True):
                was_hit = any(each.lost for each in own.values())
                assert was_hit == uses_link(request, link.a, link.b)
    finally:
        lab.controller.start()
        lab.wait_until_ready()
