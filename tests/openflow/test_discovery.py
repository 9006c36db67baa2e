"""Links through cables and plain bridges, and how their failure is told from congestion."""

import itertools
import random
from functools import partial

import pytest

from cvsap_ryu.network.topology import Hop, Host, Port
from cvsap_ryu.openflow.packets.frames import parse_frame, readdress
from cvsap_ryu.rules.base import MIRRORED_PROBE_MAC, PROBE_MAC
from cvsap_ryu.rules.tunnel import switch_mac
from tests.support.packet_rig import make_rig, port_counters

A, B, C = Port(1, 1), Port(2, 1), Port(1, 2)


def cable(frame):
    return True


def bridge(frame):
    return frame.destination >> 4 != 0x0180C200000


def trunk_of_vlan_7(frame):
    return bridge(frame) and frame.vlan == 7


def wire_up(ports, passes, delay=0.001):
    """These ports hear each other while `rig.passes`, and the switches send probes back."""
    rig = make_rig()
    rig.passes, rig.packet_ins, rig.senders = passes, 0, set(ports)

    def send(switch, data, numbers):
        for port in {Port(switch, number) for number in numbers} & rig.senders:
            for other in set(ports) - {port} if rig.passes(parse_frame(data)) else ():
                rig.clock.later(delay, partial(arrive, other, data))

    def arrive(port, data):
        if parse_frame(data).destination == MIRRORED_PROBE_MAC:
            send(port.switch, readdress(data, PROBE_MAC, switch_mac(port.switch)), [port.number])
        else:
            rig.packet_ins += 1
            rig.fabric.packet_in(port, data)

    for switch, wire in rig.fabric.switches.connections.items():
        wire.send_frame = partial(send, switch)
    rig.clock.run(3)
    return rig


def edges(rig):
    return [port for port in (A, B, C) if rig.topology.is_edge(port)]


def test_a_cable_has_no_edge_port_and_costs_one_packet_a_round():
    rig = wire_up([A, B], cable)
    assert rig.topology.has_hop(Hop(A, B))
    assert (edges(rig), rig.topology.is_bridged(A)) == ([C], False)
    rig.packet_ins = 0
    rig.clock.run(27.5)
    assert rig.packet_ins == 10


@pytest.mark.parametrize("passes", [bridge, cable])
def test_three_uplinks_of_a_bridge_make_links_and_one_edge_port(passes):
    rig = wire_up([A, B, C], passes)
    rig.clock.run(10)
    assert set(rig.topology.hops) == {Hop(A, B), Hop(B, A), Hop(C, B), Hop(B, C)}
    assert edges(rig) == [A]
    rig.topology.set_port(A, False)
    assert (edges(rig), rig.topology.is_bridged(B)) == ([C], True)


def test_a_bridge_that_passes_one_vlan_has_one_edge_port_but_is_no_link():
    rig = wire_up([A, B], trunk_of_vlan_7)
    rig.topology.note_vlan(B, 7)
    rig.clock.run(20)
    assert (edges(rig), rig.topology.hops) == ([A, C], {})


def test_when_a_bridge_splits_both_sides_serve_hosts_and_are_searched_again():
    rig = wire_up([A, B], bridge)
    rig.topology.learn_host(Host("10.0.0.1", 2, A))
    rig.passes = lambda frame: False
    rig.clock.run(4)
    assert (edges(rig), rig.topology.hops, rig.topology.hosts) == ([A, B, C], {}, {})


@pytest.mark.parametrize("kind", [cable, bridge])
@pytest.mark.parametrize("phase", [0, 0.7, 1.4, 2.1, 2.52])
def test_a_congested_link_stays_and_goes_within_four_seconds_of_its_last_packet(kind, phase):
    rig = wire_up([A, B], kind)
    counter = itertools.count(step=100)
    rig.passes, rig.received = lambda frame: False, partial(next, counter)
    assert not rig.clock.wait_until(lambda: not rig.topology.hops, 10)
    rig.passes = kind
    rig.clock.run(3 + phase)
    rig.passes, rig.received = lambda frame: False, lambda: 10**9
    assert rig.clock.wait_until(lambda: not rig.topology.hops, 4)


def test_hosts_talking_on_a_dead_bridge_do_not_keep_its_link_for_ever():
    rig = wire_up([A, B], bridge)
    rig.passes, rig.received = lambda frame: False, partial(next, itertools.count(step=100))
    assert rig.clock.wait_until(lambda: not rig.topology.hops, 20)


def test_packets_the_other_way_keep_a_link_for_a_while():
    """Where switches share a send buffer, congestion one way loses the probes of both."""
    rig, counter = wire_up([A, B], cable), itertools.count(step=100)
    rig.passes = lambda frame: False
    rig.fabric.switches.connections[2].ask = lambda subject, body, done: done(
        port_counters(next(counter))
    )
    assert not rig.clock.wait_until(lambda: not rig.topology.hops, 12)
    assert rig.clock.wait_until(lambda: not rig.topology.hops, 8)


def stream_from_a_to_b(rig):
    counter = itertools.count(step=100)
    rig.fabric.switches.connections[2].ask = lambda subject, body, done: rig.clock.later(
        0.005, partial(done, port_counters(next(counter)))
    )


@pytest.mark.parametrize("kind", [cable, bridge])
@pytest.mark.parametrize("phase", [0, 0.7, 1.4, 2.1, 2.52])
@pytest.mark.parametrize("delay", [0.001, 0.04])
def test_a_failure_against_the_stream_is_found_within_four_seconds(kind, phase, delay):
    rig = wire_up([A, B], kind, delay)
    stream_from_a_to_b(rig)
    rig.clock.run(phase)
    assert rig.topology.hops
    rig.senders.remove(B)
    assert rig.clock.wait_until(lambda: not rig.topology.hops, 4)
    assert not rig.clock.wait_until(lambda: rig.topology.hops, 10)


@pytest.mark.parametrize("share", [0.1, 0.3, 0.5])
def test_congestion_that_loses_probes_both_ways_is_no_one_way_failure(share):
    rig, chance = wire_up([A, B], cable), random.Random(1)
    stream_from_a_to_b(rig)
    rig.passes = lambda frame: chance.random() < share
    assert not rig.clock.wait_until(lambda: not rig.topology.hops, 300)


@pytest.mark.parametrize("delay", [0.3, 0.6])
def test_a_long_link_is_found_and_stays(delay):
    rig = wire_up([A, B], cable, delay)
    assert rig.clock.wait_until(lambda: rig.topology.hops, 10)
    assert not rig.clock.wait_until(lambda: not rig.topology.hops, 30)
    assert not rig.topology.is_bridged(A)
