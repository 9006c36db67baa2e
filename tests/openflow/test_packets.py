"""What hosts can send to the controller, well formed or not."""

import socket
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ryu.lib.packet.packet_utils import checksum

from cvsap_ryu.network.topology import Hop, Port
from cvsap_ryu.openflow.hosts.probes import arp_request
from cvsap_ryu.openflow.packets.limits import MUTE_SECONDS, PACKET_BURST
from cvsap_ryu.rules.entries import CONTROLLER, Match, Rank
from tests.support.packet_rig import damaged, make_rig

HOST, GROUP = "10.0.0.1", "239.1.1.1"
A, B = Port(1, 1), Port(2, 1)


def ethernet(kind, payload):
    return b"\xff" * 6 + b"\x02\0\0\0\0\x01" + struct.pack("!H", kind) + payload


def ipv4(protocol, payload, destination=GROUP):
    addresses = socket.inet_aton(HOST) + socket.inet_aton(destination)
    header = struct.pack("!BBHIBBH", 0x45, 0, 20 + len(payload), 0, 1, protocol, 0) + addresses
    return ethernet(0x0800, header + payload)


def igmp(kind, rest):
    return struct.pack("!BBH", kind, 0, checksum(bytes([kind, 0, 0, 0]) + rest)) + rest


def arp(target):
    sender = b"\x02\0\0\0\0\x01" + socket.inet_aton(HOST)
    fixed = struct.pack("!HHBBH", 1, 0x0800, 6, 4, 1)
    return ethernet(0x0806, fixed + sender + bytes(6) + socket.inet_aton(target))


V3_REPORT = igmp(0x22, struct.pack("!HHBBH", 0, 1, 5, 0, 1) + socket.inet_aton(GROUP) + bytes(4))


SAMPLES = [
    make_rig().sent[0][1],
    arp("10.0.0.2"),
    ipv4(2, V3_REPORT),
    ipv4(2, igmp(0x16, socket.inet_aton(GROUP))),
    ipv4(17, struct.pack("!HHHH", 6654, 6654, 9, 0) + b"x", "255.255.255.255"),
    ethernet(0x86DD, bytes(range(60))),
    ethernet(0x8100, b"\0\1" + arp("10.0.0.2")[12:]),
]
any_igmp = st.builds(
    igmp, st.sampled_from([0x11, 0x12, 0x16, 0x17, 0x22]), damaged([V3_REPORT[4:]])
)
any_frame = st.one_of(
    damaged(SAMPLES),
    st.builds(ipv4, st.just(2), any_igmp),
    st.builds(ethernet, st.sampled_from([0x0800, 0x0806, 0x88CC]), st.binary()),
)


@settings(max_examples=400)
@given(st.lists(any_frame, max_size=6))
def test_no_frame_stops_the_controller_or_invents_a_link(frames_in):
    rig = make_rig()
    for frame in frames_in:
        rig.fabric.packet_in(B, frame)
    rig.clock.run(0.2)
    rig.fabric.packet_in(A, arp("10.0.0.77"))
    rig.clock.run(0.6)
    assert not rig.topology.hops
    assert rig.topology.hosts[HOST].port == A


def test_parallel_links_are_found():
    rig = make_rig([(A, B), (Port(1, 2), Port(2, 3))])
    rig.clock.run(0.1)
    assert {hop.source for hop in rig.topology.hops} == {A, B, Port(1, 2), Port(2, 3)}


def test_probes_replayed_by_hosts_make_no_link():
    rig = make_rig()
    captured = dict(rig.sent)
    rig.fabric.packet_in(B, captured[A])
    rig.clock.run(1.5)
    rig.fabric.packet_in(A, captured[B])
    rig.fabric.packet_in(B, captured[A])
    assert not rig.topology.hops


@pytest.mark.parametrize("phase", [0.1, 0.6, 1.1, 1.6])
def test_a_silent_link_goes_within_four_seconds_and_comes_back(phase):
    rig = make_rig([(A, B)])
    rig.clock.run(10 + phase)
    cables, rig.cables = rig.cables, {B: A}
    assert rig.clock.wait_until(lambda: not rig.topology.hops, 4)
    assert not rig.topology.is_edge(A)
    rig.cables = cables
    assert rig.clock.wait_until(lambda: rig.topology.has_hop(Hop(A, B)), 3)


def test_a_slow_switch_does_not_lose_its_links():
    rig = make_rig([(A, B)])
    rig.clock.run(1)
    rig.cables = {}
    for wire in rig.fabric.switches.connections.values():
        wire.answers = False
    rig.clock.run(7)
    assert rig.topology.has_hop(Hop(A, B))


def test_a_broadcast_over_undiscovered_loops_is_flooded_once():
    rig = make_rig()
    rig.cables = {Port(1, 2): Port(2, 2), Port(2, 2): Port(1, 2)}
    rig.cables |= {Port(1, 3): Port(2, 3), Port(2, 3): Port(1, 3)}
    question = arp("10.0.0.77")
    rig.fabric.packet_in(A, question)
    rig.clock.run(0.2)
    assert sum(frame == question for _, frame in rig.sent) == 5
    assert rig.topology.hosts[HOST].port == A


def test_a_flooding_port_is_muted_for_that_kind_of_packet_only():
    rig = make_rig()
    for _ in range(PACKET_BURST + 100):
        rig.fabric.packet_in(A, arp(HOST))
    rig.fabric.packet_in(A, SAMPLES[4])
    ((match, actions),) = rig.fabric.switches.connections[1].flow_mods
    assert (match, actions) == (Match(match.priority, in_port=1, eth_type=0x0806), ())
    assert (rig.fabric.limits.dropped["too_many"], rig.heard) == (100, [(HOST, b"x")])


def test_a_receiver_that_was_forgotten_in_a_restart_is_asked_for():
    """Its own packets may still have their route, so they would never show where it is."""
    rig = make_rig([(A, B)])
    rig.clock.run(0.1)
    rig.fabric.packet_in(B, b"\x02\0\0\0\0\x02" + ipv4(6, b"", "10.0.0.2")[6:])
    rig.clock.run(0.1)
    assert (Port(2, 2), arp_request("10.0.0.2")) in rig.sent
    rig.clock.run(10)
    rig.sent.clear()
    rig.clock.run(10)
    assert arp_request("10.0.0.2") not in dict(rig.sent).values()


def test_a_loop_through_a_switch_that_is_not_ours_starts_no_storm():
    """A standalone switch passes no probes, so both of our ports towards it look like edges."""
    rig = make_rig()
    rig.clock.run(1.1)
    rig.cables = {B: A}
    question = arp("10.0.0.77")
    rig.fabric.packet_in(A, question)
    rig.clock.run(0.5)
    assert rig.sent.count((Port(2, 2), question)) == 1
    rig.fabric.packet_in(A, question)
    assert rig.sent.count((Port(2, 2), question)) == 2


def test_one_busy_destination_takes_nothing_from_a_ports_other_traffic():
    rig = make_rig()
    rig.clock.run(1)
    busy, other = (bytes([2, 0, 0, 0, 0, n]) + ipv4(17, bytes(8), "10.0.0.9")[6:] for n in (8, 9))
    for _ in range(PACKET_BURST + 100):
        rig.fabric.packet_in(A, busy)
    ((match, actions),) = rig.fabric.switches.connections[1].flow_mods
    assert (match.in_port, match.eth_dst, actions) == (1, 2 << 40 | 8, ())
    rig.fabric.packet_in(A, other)
    assert (B, other) in rig.sent


def test_a_storm_of_arp_is_kept_from_the_controller_for_a_while_but_still_flooded():
    def outputs():
        flow = rig.reconciler.wanted(1, Match(Rank.FLOOD_ARP, A.number, eth_type=0x0806))
        return [action.value for action in flow.actions]

    rig = make_rig()
    rig.clock.run(1)
    for _ in range(PACKET_BURST + 100):
        rig.fabric.packet_in(A, arp(HOST))
    assert (outputs(), rig.fabric.switches.connections[1].flow_mods) == ([2, 3], [])
    rig.clock.run(MUTE_SECONDS + 0.1)
    assert outputs() == [2, 3, CONTROLLER]


@pytest.mark.parametrize("is_bridged", [False, True])
def test_arp_is_handed_only_to_the_ports_that_the_switches_miss(is_bridged):
    rig, new, question = make_rig(), Port(1, 4), arp("10.0.0.77")
    rig.topology.add_link(Hop(Port(1, 3), Port(2, 3)), is_bridged)
    rig.clock.run(1)
    rig.topology.set_port(new, up=True)
    rig.fabric.packet_in(A, question)
    beyond_the_bridge = {B, Port(2, 2)} if is_bridged else set()
    assert {port for port, frame in rig.sent if frame == question} == {new} | beyond_the_bridge


def test_flooded_arp_that_comes_back_to_a_new_port_first_moves_no_host():
    rig, new, question = make_rig(), Port(2, 4), arp("10.0.0.77")
    rig.clock.run(1)
    rig.topology.set_port(new, up=True)
    for port in (new, A):
        rig.fabric.packet_in(port, question)
    rig.clock.run(0.1)
    assert rig.topology.hosts[HOST].port == A
    assert (Port(1, 2), question) not in rig.sent
