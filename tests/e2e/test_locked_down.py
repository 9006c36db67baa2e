"""A network with unicast off, a token, and hosts that have never spoken."""

import pytest

from cvsap_ryu.client import Client, RefusedError
from tests.e2e.support import assert_delivers, hosts, multicast

TOKEN = "open-$esame-4711"


@pytest.fixture(scope="module")
def lab_options():
    return {"layout": "ring:5", "settings": {"unicast": False, "token": TOKEN}, "announce": False}


def known_hosts(lab):
    return {host["ip"] for host in lab.client.topology()["hosts"]}


def test_silent_hosts_are_found_by_arp(lab):
    assert not known_hosts(lab) & set(hosts(1, 3, 4))
    assert_delivers(lab, multicast(lab, 1, [3, 4]))
    assert known_hosts(lab) >= set(hosts(1, 3, 4))


def test_no_unicast_passes(lab):
    assert "10.0.0.2" not in known_hosts(lab)
    lab.run("10.0.0.2", "arp", "-s", "10.0.0.5", lab.host("10.0.0.5").MAC())
    lab.announce(hosts(2, 5))
    assert lab.stream("10.0.0.2", "10.0.0.5", hosts(5)).send(10)["10.0.0.5"].received == 0


def test_aggregation_needs_no_unicast(lab):
    body = {"mode": "aggregation", "root": "10.0.0.1", "terminals": hosts(3, 4), "port": 8125}
    lab.client.wait(lab.client.create({**body, "function": "statsd", "root_capacity": 2})["id"])
    tally = lab.tally("10.0.0.1", 8125, hosts(3, 4))
    assert tally.send(20) == dict.fromkeys(hosts(3, 4), 20)


def test_the_token_is_needed_and_never_logged(lab):
    for token in (None, "guess"):
        with Client(lab.url, token) as stranger, pytest.raises(RefusedError) as refusal:
            stranger.topology()
        assert refusal.value.status == 401
    assert TOKEN not in lab.controller.log()
