"""A stream keeps its 2 Mbit/s of a 10 Mbit/s port, whatever else is sent there."""

import re
from collections import Counter
from itertools import permutations
from pathlib import Path

import pytest

from cvsap_ryu.lab import Lab, Layout, wait_until
from tests.e2e.support import assert_all_exact, multicast, stream_of

LAYOUT = Layout.of([(1, 2)], hosts=[1, 2, 1, 2])
THIN_LINK = {"links": [{"from": 1, "to": 2, "capacity_mbps": 10}]}
THIN_ACCESS = {"hosts": [{"host": "10.0.0.2", "capacity_mbps": 10}]}
SHAPING = [
    "tc qdisc replace dev PORT root handle 1: htb default 1",
    "tc class add dev PORT parent 1: classid 1:1 htb rate 10mbit burst 30k",
    "tc qdisc add dev PORT parent 1:1 pfifo limit 40",
]


def shape(lab, commands, near="s1", far=None):
    [(port, _)] = lab.net[near].connectionsTo(far or lab.net["s2"])
    for command in commands:
        lab.sandbox.run(*command.replace("PORT", port.name).split())


def beside_bulk(lab, request, target, *flags):
    """The stream's receptions, and the Mbit/s that iperf got through meanwhile."""
    server = lab.start(target, "iperf", "-s", "-f", "m", *flags[:1])
    wait_until(lambda: "listening" in server.output(), "iperf's server")
    stream = stream_of(lab, request, rate=190, size=1200)
    with stream:
        stream.wait_for_delivery()
        lab.run("10.0.0.3", "iperf", "-c", target, "-t", "3", *flags)
    [mbps, *_] = wait_until(lambda: re.findall(r"([\d.]+) Mbits", server.output()), "its report")
    server.kill()
    return stream.receptions(), float(mbps)


@pytest.mark.parametrize("thin", [THIN_LINK, THIN_ACCESS], ids=["link", "access link"])
def test_udp_and_tcp_get_what_is_left_and_no_more(thin):
    with Lab(LAYOUT, network_file=LAYOUT.network_file(**thin)) as lab:
        target = "10.0.0.4" if thin is THIN_LINK else "10.0.0.2"
        shape(lab, SHAPING, *(() if thin is THIN_LINK else ("s2", lab.host(target))))
        lab.run("10.0.0.3", "ping", "-c", "1", target)  # its route is older than the reservation
        request = multicast(lab, 1, [2], rate_mbps=2)
        if thin is THIN_LINK:
            meters = lab.fabric.meters(1)
            lab.controller.kill()
            lab.controller.start()
            lab.wait_until_ready()
            lab.client.wait(request["id"])
            assert lab.fabric.meters(1) == meters
        for flags in (("-u", "-b", "20M"), ())[: 2 if thin is THIN_LINK else 1]:
            receptions, mbps = beside_bulk(lab, request, target, *flags)
            assert_all_exact(receptions)
            assert 2 < mbps < 8
        lab.client.delete(request["id"])
        wait_until(
            lambda: all("rate=400000000" in m for s in (1, 2) for m in lab.fabric.meters(s)),
            "the limits to be lifted",
        )


def test_the_manuals_queues_keep_a_marked_stream_whole():
    manual = (Path(__file__).parents[2] / "docs" / "sharing.md").read_text(encoding="utf-8")
    with Lab(LAYOUT, settings={"limit_other_traffic": False}) as lab:
        shape(lab, re.findall("^tc .*", manual, re.MULTILINE))
        request = multicast(lab, 1, [2], rate_mbps=2, dscp=46)
        receptions, mbps = beside_bulk(lab, request, "10.0.0.4", "-u", "-b", "20M")
        assert_all_exact(receptions)
        assert (2 < mbps < 10, lab.fabric.meters(1)) == (True, [])


def test_unicast_routes_spread_over_equal_spines():
    links = [(leaf, spine) for leaf in (1, 2) for spine in (3, 4)]
    with Lab(Layout.of(links, hosts=[1, 2] * 5)) as lab:
        for sender, receiver in permutations(range(1, 11), 2):
            if sender % 2 > receiver % 2:
                lab.run(f"10.0.0.{sender}", "ping", "-c", "1", f"10.0.0.{receiver}")
        routes = Counter(s for s in (3, 4) for f in lab.fabric.flows(s) if "priority=10," in f)
        assert min(routes[3], routes[4]) >= 10
