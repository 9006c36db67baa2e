"""The cases that `guest.py` runs on the kernel's datapath, with the hosts' offloads on.

Those with `short` in their names also run in `make test`. The network is a ring of five, with
host n on switch n, and three more hosts in VLANs. For a bad link, use the `netem` fixture.
"""

from ipaddress import IPv4Address

import pytest

from cvsap_ryu.lab import Card, Lab, Layout, Machine, link_use, switch_id, wait_until
from cvsap_ryu.rules.entries import MAX_BUCKETS
from tests.e2e.support import (
    PACKETS,
    assert_all_exact,
    assert_delivers,
    hosts,
    install,
    multicast,
    multicast_body,
    stream_of,
    uses_link,
)

TAGGED = {"10.5.0.1": 1, "10.5.0.3": 3, "10.5.0.4": 4}
SLOWLY = {"rate": 100}


@pytest.fixture(scope="module")
def _lab():
    machines = [Machine((Card(f"{ip}/24", switch=at, vlan=5),)) for ip, at in TAGGED.items()]
    with Lab(Layout.of([(n, n % 5 + 1) for n in range(1, 6)], machines=machines)) as lab:
        assert lab.datapath == "kernel"
        for host in lab.layout.addresses:
            lab.run(host, "ethtool", "-K", lab.host(host).defaultIntf().name, "tx", "on")
        yield lab


@pytest.fixture
def lab(_lab):
    yield _lab
    for request in list(_lab.client.requests()):
        _lab.client.delete(request["id"])
    _lab.wait_until_ready()
    assert "Traceback" not in _lab.controller.log()


@pytest.fixture
def netem(lab):
    """`netem(1, 2, "loss 5% delay 10ms")` spoils both directions of a link until the test ends."""
    spoiled = []

    def spoil(a, b, settings):
        spoiled.append((a, b))
        [link] = lab.net.linksBetween(lab.net[f"s{a}"], lab.net[f"s{b}"])
        for end in (link.intf1, link.intf2):
            lab.sandbox.run(*f"tc qdisc replace dev {end.name} root netem {settings}".split())

    yield spoil
    for link in spoiled:
        lab.fabric.restore_link(*link)


def test_short_a_tree_that_turns_back_delivers_full_frames(lab):
    request = multicast(lab, 1, [2, 5], root_capacity=1, sites=[{"switch": 3}])
    use = link_use(request["solution"])
    assert use[switch_id(2), switch_id(3)] and use[switch_id(3), switch_id(2)]
    assert_delivers(lab, request, size=1472, **SLOWLY)


def test_fragments_arrive(lab):
    assert_all_exact(stream_of(lab, multicast(lab, 1, [2, 3, 4]), size=4000, **SLOWLY).send(10))


def test_short_a_meter_passes_its_rate_and_no_more(lab):
    request = multicast(lab, 1, [3], rate_mbps=0.2, meter=True)
    assert_all_exact(stream_of(lab, request, size=1000, rate=15).send(10))
    assert 20 <= stream_of(lab, request, size=1000, rate=400).send(400)["10.0.0.3"].received < 200


def test_failover_needs_no_controller(lab):
    request = multicast(lab, 1, [2, 3, 5], protect=True)
    assert request["unprotected_links"] == []
    lab.controller.kill()
    try:
        with stream_of(lab, request, **SLOWLY) as stream:
            stream.wait_for_delivery()
            lab.fabric.cut_link(1, 2)
            stream.wait_for_delivery()
        assert_all_exact(stream_of(lab, request, **SLOWLY).send(PACKETS))
    finally:
        lab.fabric.restore_link(1, 2)
        lab.controller.start()
        lab.wait_until_ready()


def test_the_largest_group_sends_every_copy(lab):
    """The terminals are pinned to one port, and each gets a labelled path of its own."""
    terminals = [str(IPv4Address("10.9.0.1") + number) for number in range(MAX_BUCKETS - 1)]
    pins = [{"host": ip, "switch": 2, "port": 1} for ip in terminals]
    lab.controller.write_network_file(lab.layout.network_file(hosts=pins))
    wait_until(lambda: len(lab.client.topology()["hosts"]) >= MAX_BUCKETS, "the pins", interval=0.5)
    body = multicast_body(1, [], sites=[]) | {"terminals": [*terminals, "10.0.0.2"]}
    request = lab.client.wait(lab.client.create(body)["id"], timeout=45)
    stream = lab.stream(request["root"], request["group"], hosts(2), rate=2)
    with lab.count_packets(stream.marker) as counter:
        assert_all_exact(stream.send(3))
    assert counter.between[switch_id(1), switch_id(2)] == 3 * MAX_BUCKETS
    lab.controller.write_network_file(lab.layout.network_file())


def test_tagged_hosts_get_their_stream(lab):
    root, *terminals = TAGGED
    body = multicast_body(1, []) | {"root": root, "terminals": [*terminals, "10.0.0.2"]}
    assert_all_exact(stream_of(lab, install(lab, body), size=1472, **SLOWLY).send(PACKETS))


def test_aggregation_adds_up_with_checksums_left_to_the_card(lab):
    lab.start_agents(hosts(2))
    request = install(
        lab,
        {
            "mode": "aggregation",
            "root": "10.0.0.1",
            "terminals": hosts(2, 3, 4),
            "port": 9000,
            "function": "statsd",
            "root_capacity": 1,
            "sites": [{"switch": 2, "host": "10.0.0.2"}],
        },
    )
    tally = lab.tally("10.0.0.1", 9000, request["terminals"], rate=20)
    assert tally.send(30) == tally.sent
    assert tally.packets < tally.sent.total()


def test_a_slow_link_stays_and_a_dead_one_is_routed_around(lab, netem):
    request = multicast(lab, 1, [2])
    netem(1, 2, "delay 50ms")
    [reception] = stream_of(lab, request, rate=20).send(100).values()
    assert reception.exact
    assert reception.median_delay >= 0.05
    assert lab.client.request(request["id"])["repairs"] == 0
    netem(1, 2, "loss 100%")
    wait_until(lambda: not uses_link(lab.client.wait(request["id"]), 1, 2), "the way around")
    assert_delivers(lab, lab.client.wait(request["id"]), **SLOWLY)


def test_the_reported_delay_is_what_packets_take(lab, netem):
    """The cheapest way from 1 to 3 takes 100 ms, and the way round 60."""
    delays = {(1, 2): 50, (2, 3): 50, (3, 4): 20, (4, 5): 20, (5, 1): 20}
    links = [{"from": a, "to": b, "delay_ms": ms} for (a, b), ms in delays.items()]

    def measured_ms(request):
        [reception] = stream_of(lab, request, rate=20).send(60).values()
        assert reception.exact
        return 1000 * reception.median_delay

    lab.controller.write_network_file(lab.layout.network_file(links=links))
    try:
        wait_until(lambda: lab.client.topology()["links"][0]["delay_ms"], "the delays")
        requests = [multicast(lab, 1, [3]), multicast(lab, 1, [3], max_delay_ms=70)]
        assert [request["solution"]["delay"] for request in requests] == [100, 60]
        without = [measured_ms(request) for request in requests]
        for link, ms in delays.items():
            netem(*link, f"delay {ms}ms")
        for request, overhead in zip(requests, without, strict=True):
            reported, measured = request["solution"]["delay"], measured_ms(request)
            print(f"reported {reported} ms, measured {measured:.1f}, without netem {overhead:.1f}")
            assert reported <= measured < reported + overhead + 15
    finally:
        lab.controller.write_network_file(lab.layout.network_file())


def test_a_tree_leaves_a_link_that_netem_makes_lossy_and_no_other(lab):
    request = multicast(lab, 1, [2])
    metered = multicast(lab, 3, [4], rate_mbps=0.1, meter=True)
    lab.fabric.drop_frames(1, 2, 0.2)
    try:
        with stream_of(lab, request, **SLOWLY), stream_of(lab, metered, size=1000, rate=50):
            wait_until(
                lambda: not uses_link(lab.client.request(request["id"]), 1, 2), "the move", 30, 0.5
            )
            assert lab.client.request(metered["id"])["measured"]["rate_mbps"] > 0.3
        lossy = [link["to"] for link in lab.client.topology()["links"] if link["lossy"]]
        assert lossy == [switch_id(2)]
        assert_delivers(lab, lab.client.wait(request["id"]), **SLOWLY)
    finally:
        lab.fabric.restore_link(1, 2)
        lab.controller.kill()  # or the next case's trees would keep off that link
        lab.controller.start()
        lab.wait_until_ready()


def test_short_unicast_is_held_to_what_a_reservation_leaves(lab):
    def received():
        return lab.stream("10.0.0.1", "10.0.0.2", ["10.0.0.2"], size=1000, rate=200).send(300)

    lab.run("10.0.0.1", "ping", "-c", "1", "10.0.0.2")
    assert_all_exact(received())
    file = lab.layout.network_file(hosts=[{"host": "10.0.0.2", "capacity_mbps": 1}])
    lab.controller.write_network_file(file)
    multicast(lab, 3, [2], rate_mbps=0.6)
    wait_until(lambda: any("rate=31" in each for each in lab.fabric.meters(2)), "the lower limit")
    assert 40 <= received()["10.0.0.2"].received < 200
    lab.controller.write_network_file(lab.layout.network_file())
