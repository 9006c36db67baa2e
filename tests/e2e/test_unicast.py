"""Ordinary traffic and hostile hosts on a network with loops, beside Ryu's own apps."""

import json
import socket
import struct
import time

import httpx
import pytest

from cvsap_ryu.lab import wait_until
from tests.e2e.support import assert_delivers, multicast

LLDP = 0x88CC
LLDP_GROUP = bytes.fromhex("0180c200000e")
# A loop would carry one frame round thousands of times in a second.
QUIET = 60


@pytest.fixture(scope="module", params=["alone", "beside Ryu's apps"])
def lab_options(request):
    others = ["ryu.app.ofctl_rest", "ryu.app.rest_topology", "--observe-links"]
    return {"layout": "grid:2x3", "apps": ["cvsap_ryu.app", *others * (request.param != "alone")]}


def link_local(lab, host):
    def usable():
        listing = lab.run(host, "ip", "-j", "-6", "address", "show", "scope", "link", "-tentative")
        found = [a for interface in json.loads(listing) for a in interface.get("addr_info", ())]
        return next((address["local"] for address in found if address), None)

    return wait_until(usable, "an IPv6 address")


def links(lab):
    return {
        (k["from"], k["from_port"], k["to"], k["to_port"]) for k in lab.client.topology()["links"]
    }


def tlv(kind, value):
    return struct.pack("!H", kind << 9 | len(value)) + value


def test_pingall(lab):
    assert lab.net.pingAll(timeout="5") == 0


def test_ipv6_neighbours_reach_each_other(lab):
    link_local(lab, "10.0.0.1")
    answer = lab.run("10.0.0.1", "ping", "-c1", "-W5", f"{link_local(lab, '10.0.0.6')}%h1-eth0")
    assert " 1 received" in answer


def test_broadcasts_start_no_storm(lab):
    link_local(lab, "10.0.0.1")
    with lab.count_packets() as counter:
        for target in ("10.0.0.200", "10.255.255.255", "ff02::1%h1-eth0", "fe80::dead%h1-eth0"):
            lab.run("10.0.0.1", "ping", "-b", "-c1", "-W0.2", target, check=False)
        time.sleep(0.3)
    assert counter.hops["10.0.0.1", 0, "0000000000000001"] >= 4
    assert max(counter.hops.values()) < QUIET


def test_a_host_cannot_invent_a_link(lab):
    before = links(lab)
    with lab.socket("10.0.0.1", socket.AF_PACKET, socket.SOCK_RAW, socket.htons(LLDP)) as wire:
        wire.settimeout(20)
        # Edge ports are probed when they come up.
        lab.sandbox.run("ip", "link", "set", "s1-eth1", "down")
        wait_until(lambda: "DOWN" in lab.fabric.ofctl("dump-ports-desc", 1, "1"), "the port")
        lab.sandbox.run("ip", "link", "set", "s1-eth1", "up")
        overheard = next(frame for frame in iter(lambda: wire.recv(2000), b"") if b"cvsap" in frame)
    header = LLDP_GROUP + bytes.fromhex("000000000006") + struct.pack("!H", LLDP)
    as_ryu_writes_it = header + b"".join(
        [
            tlv(1, b"\x07dpid:0000000000000001"),
            tlv(2, b"\x02\0\0\0\x01"),
            tlv(3, b"\0x"),
            tlv(0, b""),
        ]
    )
    end = len(overheard.rstrip(b"\0"))
    tampered = [
        overheard[:i] + bytes([overheard[i] ^ 1]) + overheard[i + 1 :] for i in range(14, end)
    ]
    truncated = [overheard[:length] for length in range(15, end - 1, 5)]
    with lab.socket("10.0.0.6", socket.AF_PACKET, socket.SOCK_RAW) as wire:
        for frame in [overheard, as_ryu_writes_it, *tampered, *truncated]:
            wire.sendto(frame, ("h6-eth0", 0))
            time.sleep(0.005)
            assert links(lab) == before
    lab.announce(["10.0.0.1"])
    assert_delivers(lab, multicast(lab, 1, [6]))
    assert links(lab) == before


def test_ryus_own_apps_answer_exactly_when_they_are_loaded(lab, lab_options):
    request = multicast(lab, 1, [3, 4, 6])
    assert_delivers(lab, request)
    with httpx.Client(base_url=lab.url, trust_env=False) as http:
        if "ryu.app.ofctl_rest" not in lab_options["apps"]:
            assert http.get("/stats/switches").status_code == 404
            return
        assert sorted(http.get("/stats/switches").json()) == [1, 2, 3, 4, 5, 6]
        assert request["group"] in http.get("/stats/flow/1").text
        wait_until(lambda: len(http.get("/v1.0/topology/links").json()) >= 14, "Ryu's discovery")
