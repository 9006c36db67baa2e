"""Draining under a stream and under unicast. The long way from 1 to 3 crosses a plain bridge.

1 ─────── 2 ─────── 3 ── 6
└── 4 ── bridge ── 5 ┘
"""

from contextlib import ExitStack, contextmanager

import pytest

from cvsap_ryu.lab import Bridge, Layout, switch_id, wait_until
from tests.e2e.support import assert_all_exact, multicast, stream_of

LAYOUT = Layout.of([(1, 2), (2, 3), (1, 4), (5, 3), (3, 6)], bridges=[Bridge((4, 5))])
H1, H2, H3, H4, H5, H6 = LAYOUT.addresses
MDNS = "224.0.0.251"
EMPTY = {"empty": True, "leaving": [], "staying": [], "unicast": None, "link_local": None}


@pytest.fixture(scope="module")
def lab_options():
    return {"layout": LAYOUT}


@pytest.fixture(autouse=True)
def _nothing_stays_drained(lab):
    yield
    lab.controller.write_network_file(LAYOUT.network_file())
    wait_until(lambda: not lab.client.topology()["drains"], "the marks to go")


@contextmanager
def undisturbed(*streams):
    with ExitStack() as running:
        for stream in streams:
            running.enter_context(stream).wait_for_delivery()
        yield
        for stream in streams:
            stream.wait_for_delivery()
    for stream in streams:
        assert_all_exact(stream.receptions())


def unicast(lab, sender, receiver):
    lab.run(sender, "ping", "-c1", "-W5", receiver)
    return lab.stream(sender, receiver, [receiver])


def drain(lab, *switches):
    (found,) = lab.drain(*switches)
    return {name: found[name] for name in EMPTY}


def packets_at(lab, switch, stream):
    """The stream's packets that the switch sends."""
    with lab.count_packets(stream.marker) as counter:
        stream.wait_for_delivery()
    return sum(n for hop, n in counter.hops.items() if hop.source == switch_id(switch))


def sent_to_the_controller(lab):
    flows = (flow for n in range(1, 7) for flow in lab.fabric.flows(n, counters=True))
    misses = [flow for flow in flows if "priority=4,ip,dl_dst=" in flow and "CONTROLLER" in flow]
    assert misses
    return sum(int(flow.partition("n_packets=")[2].partition(",")[0]) for flow in misses)


def test_a_link_and_a_switch_are_emptied_and_unplugged_with_no_packet_lost(lab):
    tree = stream_of(lab, multicast(lab, 1, [3, 6]))
    streams = tree, unicast(lab, H1, H6), unicast(lab, H3, H1)
    with undisturbed(*streams):
        assert all(packets_at(lab, 2, stream) for stream in streams)
        misses = sent_to_the_controller(lab)
        assert drain(lab, 2, 3) == EMPTY
        lab.fabric.cut_link(2, 3)
        assert all(packets_at(lab, 4, stream) for stream in streams)
        lab.fabric.restore_link(2, 3)
        lab.wait_until_ready()
        lab.undrain(2, 3)
        assert drain(lab, 4) == EMPTY
        assert not any(packets_at(lab, 4, stream) for stream in streams)
        assert sent_to_the_controller(lab) == misses
    everybody = lab.stream(H1, MDNS, [H2, H3, H4, H5, H6])
    with lab.count_packets(everybody.marker) as counter:
        assert_all_exact(everybody.send(10))
    # Switch 4 still gets them for its own hosts, but no other switch gets them through it.
    assert counter.between[switch_id(3), switch_id(5)] == 10
    assert counter.between[switch_id(4), switch_id(1)] == 0


def test_what_has_no_other_way_stays_and_is_named(lab):
    request = multicast(lab, 1, [6])
    with undisturbed(stream_of(lab, request), unicast(lab, H1, H6)):
        assert drain(lab, 3, 6) == {
            "empty": False,
            "leaving": [],
            "staying": [request["id"]],
            "unicast": "staying",
            "link_local": "staying",
        }


def test_a_drained_switch_is_not_empty_once_its_own_host_talks(lab):
    assert drain(lab, 2) == EMPTY
    lab.run(H2, "ping", "-c1", "-W5", H1)
    (found,) = lab.client.topology()["drains"]
    assert (found["empty"], found["unicast"], found["link_local"]) == (False, "staying", None)


def test_routes_from_before_a_restart_are_moved_too(lab):
    stream = unicast(lab, H5, H2)
    with undisturbed(stream):
        assert packets_at(lab, 3, stream)
        lab.controller.kill()
        lab.controller.start()
        lab.wait_until_ready()
        assert drain(lab, 5, 3) == EMPTY
        assert not packets_at(lab, 3, stream)
