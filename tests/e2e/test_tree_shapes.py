"""Trees that are hard to put on the wire.

h1, h5 - s1 - s2 - s3 = s5 - h6, h7     h2 is on s2, and h3 and h4 are on s3.
              |                         s3 and s5 have two links of 1 Mbit/s.
              s4
"""

import socket

import pytest

from cvsap_ryu.client import RefusedError, is_settled
from cvsap_ryu.lab import Layout, Link, link_use, switch_id, wait_until
from tests.e2e.support import (
    PACKETS,
    all_tree_entries,
    assert_all_exact,
    assert_delivers,
    hosts,
    multicast,
    multicast_body,
    stream_of,
    wait_for_entries,
)

S1, S2, S3, S4, S5 = map(switch_id, range(1, 6))


@pytest.fixture(scope="module")
def lab_options():
    links = [(1, 2), (2, 3), (2, 4), Link(3, 5, 7, 1), Link(3, 5, 2, 1)]
    return {"layout": Layout.of(links, hosts=[1, 2, 3, 3, 1, 5, 5])}


def parallel_counts(lab, counter):
    ports = [port for port, _ in lab.layout.ports[1][-2:]]
    return [counter.hops[S3, port, S5] for port in ports]


def test_two_copies_on_one_link(lab):
    request = multicast(lab, 1, [2, 3], root_capacity=2, sites=[])
    assert assert_delivers(lab, request).between[S1, S2] == 2 * PACKETS


def test_a_site_sends_back_through_the_ingress_port(lab):
    request = multicast(lab, 1, [2, 3, 5], root_capacity=1, sites=[{"switch": 4}])
    counted = assert_delivers(lab, request).between
    assert (counted[S2, S4], counted[S4, S2], counted[S2, S1]) == (PACKETS, 3 * PACKETS, PACKETS)


@pytest.mark.parametrize(("sites", "copies"), [([{"switch": 3}], 1), ([], 2)])
def test_two_hosts_on_one_switch(lab, sites, copies):
    request = multicast(lab, 1, [3, 4], root_capacity=2, sites=sites)
    assert assert_delivers(lab, request).between[S2, S3] == copies * PACKETS


def test_a_receiver_on_the_senders_switch(lab):
    assert set(assert_delivers(lab, multicast(lab, 1, [5])).between) == {
        ("10.0.0.1", S1),
        (S1, "10.0.0.5"),
    }


def test_full_size_packets_with_ttl_1(lab):
    assert_delivers(lab, multicast(lab, 1, [2, 3, 4]), size=1472, ttl=1)


def test_fragmented_datagrams_arrive(lab):
    assert_all_exact(stream_of(lab, multicast(lab, 1, [2, 3]), size=4000).send(10))


def test_the_frame_is_the_senders_byte_for_byte(lab):
    stream = stream_of(lab, multicast(lab, 1, [2, 3]), size=1472, ttl=1)
    every_frame = (socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
    with lab.socket("10.0.0.1", *every_frame) as sent, lab.socket("10.0.0.3", *every_frame) as got:
        stream.send(1)
        frames = []
        for tap in (sent, got):
            tap.settimeout(10)
            frames.append(
                next(f for f in iter(lambda t=tap: t.recv(2000), b"") if stream.marker in f)
            )
    assert frames[0] == frames[1]
    assert len(frames[0]) == 1514


def test_the_cheaper_of_parallel_links_is_used(lab):
    counter = assert_delivers(lab, multicast(lab, 1, [6, 7], rate_mbps=1))
    assert parallel_counts(lab, counter) == [0, PACKETS]


def test_parallel_links_add_their_capacity(lab):
    request = multicast(lab, 1, [6, 7], rate_mbps=1, root_capacity=2, sites=[])
    assert parallel_counts(lab, assert_delivers(lab, request)) == [PACKETS, PACKETS]


def test_a_parallel_link_stands_in_for_its_twin(lab):
    request = multicast(lab, 1, [6], rate_mbps=1)
    with stream_of(lab, request) as stream:
        lab.fabric.cut_link(3, 5, index=1)
        stream.wait_for_delivery()
    counter = assert_delivers(lab, lab.client.wait(request["id"]))
    lab.fabric.restore_link(3, 5, index=1)
    assert parallel_counts(lab, counter) == [PACKETS, 0]


def test_requests_share_capacity_and_the_bottleneck_is_named(lab):
    first, second = (multicast(lab, 1, [6], rate_mbps=1) for _ in range(2))
    assert parallel_counts(lab, assert_delivers(lab, first)) == [0, PACKETS]
    assert parallel_counts(lab, assert_delivers(lab, second)) == [PACKETS, 0]
    third = lab.client.create(multicast_body(1, [6], rate_mbps=1))
    third = lab.client.wait(third["id"], is_settled)
    assert third["state"] == "failed"
    assert S3 in third["reason"]
    assert S5 in third["reason"]


def test_freed_capacity_is_taken_up_without_loss(lab):
    first, second = (multicast(lab, 1, [6], rate_mbps=1) for _ in range(2))
    with stream_of(lab, second, rate=200) as stream:
        lab.client.delete(first["id"])
        lab.client.wait(second["id"], lambda r: r["solution"]["cost"] == first["solution"]["cost"])
        moved = lab.client.wait(second["id"])
        stream.wait_for_delivery()
    assert_all_exact(stream.receptions())
    assert parallel_counts(lab, assert_delivers(lab, moved)) == [0, PACKETS]


def test_two_senders_share_a_group_but_one_sender_conflicts(lab):
    first = multicast(lab, 1, [2, 3])
    second = multicast(lab, 4, [2, 5], group=first["group"])
    with pytest.raises(RefusedError) as refusal:
        lab.client.create(multicast_body(1, [4], group=first["group"]))
    assert refusal.value.status == 409
    assert_delivers(lab, first)
    assert_delivers(lab, second)


def test_delete_leaves_no_rule_reservation_or_packet(lab):
    request = multicast(lab, 1, [2, 3, 6], rate_mbps=1, meter=True, protect=True)
    held = " ".join(entry for entries in all_tree_entries(lab).values() for entry in entries)
    assert all(kind in held for kind in ("cookie=", "group_id=", "meter="))
    lab.client.delete(request["id"])
    wait_for_entries(lab, {})
    assert not any(link["reserved_mbps"] for link in lab.client.topology()["links"])
    stream = lab.stream(request["root"], request["group"])
    with lab.count_packets(stream.marker) as counter:
        stream.send(PACKETS)
    assert counter.between == {("10.0.0.1", S1): PACKETS}


def test_a_plan_installs_nothing(lab):
    wait_for_entries(lab, {})
    plan = lab.client.plan(multicast_body(1, [2, 3], rate_mbps=1))
    assert link_use(plan["solution"])[S1, S2] == 1
    assert all_tree_entries(lab) == {}
    assert not any(link["reserved_mbps"] for link in lab.client.topology()["links"])


def test_a_request_shows_the_switches_counters(lab):
    request = multicast(lab, 1, [2, 3])
    assert_delivers(lab, request)
    expected = {"entered": PACKETS, "delivered": dict.fromkeys(hosts(2, 3), PACKETS)}
    wait_until(lambda: lab.client.request(request["id"])["packets"] == expected, "the counters")


def test_a_meter_holds_a_stream_to_its_rate(lab):
    request = multicast(lab, 1, [3], rate_mbps=1, meter=True)
    assert_all_exact(stream_of(lab, request, size=1000, rate=60).send(30))
    # Eight times the rate for two seconds: an eighth passes, and the meter's burst.
    flood = stream_of(lab, request, size=1000, rate=1000).send(2000)["10.0.0.3"]
    assert 200 <= flood.received <= 600


def test_without_a_meter_the_rate_is_only_a_reservation(lab):
    request = multicast(lab, 1, [3], rate_mbps=1)
    assert_all_exact(stream_of(lab, request, size=1000, rate=1000).send(500))
