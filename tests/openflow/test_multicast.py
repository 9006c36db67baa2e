"""IGMP, MLD and held packets, in simulated time. Each test runs for IPv4 and for IPv6."""

import socket
from functools import partial
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ryu.lib.packet.packet_utils import checksum

from cvsap_ryu.clock import every
from cvsap_ryu.network.topology import Hop, Host, Port
from cvsap_ryu.openflow.multicast import first_packets, messages
from cvsap_ryu.openflow.packets import frames
from cvsap_ryu.openflow.packets.ip import icmpv6_frame, igmp_frame, parse_ip
from cvsap_ryu.openflow.packets.limits import PACKET_BURST
from cvsap_ryu.rules.compiler import output, stream_match
from cvsap_ryu.rules.entries import Flow, Rank
from tests.support.host_frames import GROUPS, Station, read_query
from tests.support.packet_rig import damaged, make_rig

SOURCE, SHARED, UPLINK, OTHER = Port(1, 1), Port(2, 1), Port(1, 2), Port(2, 2)
FOR_SNOOPING_SWITCHES = socket.inet_aton(messages.QUERIER_IPV4)


class Lan:
    """A sender whose stream is watched, and the means to put more stations on the switches."""

    def __init__(self, family, vlan=None):
        self.rig, self.family, self.group = make_rig(), family, GROUPS[family]
        self.station, self.run = partial(Station, family), self.rig.clock.run
        self.dropped = self.rig.fabric.limits.dropped
        self.sender = self.station(1, SOURCE, vlan)
        self.rig.topology.learn_host(Host(self.sender.ip, 2 << 40 | 1, SOURCE, vlan))
        self.history = []
        self.rig.membership.watch(
            self.sender.ip, self.group, [], 0, lambda: self.history.append(self.listeners())
        )
        self.run(1)
        self.rig.sent.clear()

    def listeners(self):
        return self.rig.membership.listeners(self.group, self.sender.ip)

    def send(self, station, what, *arguments, **options):
        frame = getattr(station, what)(*arguments, **options)
        self.rig.fabric.packet_in(station.port, frame)
        return frame

    def ports_that_got(self, frame):
        return sorted(port for port, sent in self.rig.sent if sent == frame)

    def queries(self, port):
        """The VLAN and group of each query that the port has had since the last call."""
        sent = (frame for at, frame in self.rig.sent if at == port)
        found = [read_query(frame) for frame in sent if FOR_SNOOPING_SWITCHES not in frame]
        self.rig.sent.clear()
        return [query[1:] for query in found if query and query[0] == self.family]

    def open_gate(self):
        match = stream_match(Rank.GATE, SOURCE, None, self.sender.ip, self.group)
        self.rig.reconciler.put([Flow(1, match, output(UPLINK.number), 7)])

    def forwarded(self):
        return [frame for port, frame in self.rig.sent if port == UPLINK and b"no." in frame]


@pytest.fixture(params=[4, 6])
def lan(request):
    return Lan(request.param)


def test_a_new_style_leave_acts_at_once(lan):
    member = lan.station(2, SHARED)
    lan.send(member, "report", lan.group)
    assert lan.listeners() == {member.name}
    lan.send(member, "report", lan.group, kind=3)
    assert not lan.listeners()


def test_a_port_keeps_the_stream_for_a_member_whose_reports_were_suppressed(lan):
    speaker, quiet = lan.station(2, SHARED), lan.station(3, SHARED)
    lan.send(speaker, "old_report", lan.group)
    lan.send(speaker, "old_leave", lan.group)
    lan.run(0.5)
    assert lan.queries(SHARED).count((None, lan.group)) == 2
    lan.send(quiet, "old_report", lan.group)
    lan.run(1)
    assert all(lan.history)
    assert lan.listeners() == {quiet.name}


def test_an_unanswered_leave_ends_the_old_members_of_that_port_only(lan):
    gone, leaver = lan.station(2, SHARED), lan.station(3, SHARED)
    elsewhere, modern = lan.station(4, OTHER), lan.station(5, SHARED)
    for member in (gone, leaver, elsewhere):
        lan.send(member, "old_report", lan.group)
    lan.send(modern, "report", lan.group)
    lan.send(leaver, "old_leave", lan.group)
    lan.run(1.1)
    assert lan.listeners() == {elsewhere.name, modern.name}
    assert (None, lan.group) not in lan.queries(OTHER)


def test_a_leave_does_not_end_a_version_1_member():
    lan = Lan(4)
    ancient, leaver = lan.station(2, SHARED), lan.station(3, SHARED)
    lan.send(ancient, "old_report", lan.group, version=1)
    lan.send(leaver, "old_leave", lan.group)
    lan.run(2)
    assert lan.listeners() == {ancient.name}


def test_a_silent_member_times_out(lan):
    lan.send(lan.station(2, SHARED), "report", lan.group)
    lan.run(63)
    assert lan.listeners()
    assert lan.queries(OTHER) == [(None, "")] * 3
    lan.run(21)
    assert not lan.listeners()


def test_a_sender_is_not_its_own_listener(lan):
    lan.send(lan.sender, "report", lan.group)
    assert not lan.listeners()


def test_a_card_without_an_address_is_a_member_of_its_own(lan):
    host, card = lan.station(2, SHARED), lan.station(0, SHARED)
    for member in (host, card):
        lan.send(member, "report", lan.group)
    lan.send(host, "report", lan.group, kind=3)
    assert lan.listeners() == {f"{card.local_ip}@02-00-00-00-00-00"}
    lan.send(card, "report", lan.group, kind=3)
    assert not lan.listeners()


def test_two_cards_with_one_address_are_both_members_until_one_falls_silent(lan):
    first = lan.station(2, SHARED)
    report = lan.send(first, "report", lan.group)
    lan.run(1)
    second = report[:11] + b"\x77" + report[12:]
    lan.rig.fabric.packet_in(OTHER, second)
    named = lan.rig.topology.names.named
    assert {named[name].port for name in lan.listeners()} == {SHARED, OTHER}
    lan.run(1)
    lan.rig.fabric.packet_in(OTHER, second)
    assert lan.listeners() == {first.name}
    assert named[first.name].port == OTHER


@pytest.mark.parametrize("family", [4, 6])
def test_members_and_queries_keep_to_their_vlans(family):
    lan = Lan(family, vlan=100)
    red, blue = lan.station(2, SHARED, 100), lan.station(2 if family == 6 else 3, SHARED, 200)
    for member in (red, blue, lan.station(4, OTHER)):
        lan.send(member, "report", lan.group)
    assert lan.listeners() == {red.name}
    lan.run(1)
    lan.rig.sent.clear()
    lan.run(20)
    assert sorted(lan.queries(SHARED), key=str) == [(100, ""), (200, ""), (None, "")]


def test_another_querier_is_heard_by_all_and_alone_hears_the_reports(lan):
    querier, member = lan.station(9, UPLINK), lan.station(2, SHARED)
    for group in (None, lan.group):
        assert len(lan.ports_that_got(lan.send(querier, "old_query", group))) == 5
    for what in ("old_report", "report", "old_leave"):
        assert lan.ports_that_got(lan.send(member, what, lan.group)) == [UPLINK]
    assert querier.name not in lan.listeners()


def test_our_querier_yields_to_another_and_takes_over_before_members_time_out(lan):
    lan.send(lan.station(9, UPLINK), "old_query")
    lan.send(lan.station(2, SHARED), "old_report", lan.group)
    lan.run(250)
    assert not lan.queries(OTHER)
    lan.run(40)
    assert lan.queries(OTHER)
    assert lan.listeners()


def test_a_pim_router_gets_reports_and_streams_until_it_falls_silent(lan):
    router, upstream = lan.station(9, UPLINK), lan.station(8, SOURCE)
    assert len(lan.ports_that_got(lan.send(router, "pim_hello"))) == 5
    lan.send(upstream, "pim_hello")
    assert lan.history[-1] == {router.name}
    report = lan.send(lan.station(2, SHARED), "report", lan.group)
    assert lan.ports_that_got(report) == [SOURCE, UPLINK]
    lan.run(300)
    assert not lan.history[-1]
    assert not lan.ports_that_got(lan.send(lan.station(3, SHARED), "report", lan.group))


@pytest.mark.parametrize(
    ("what", "hello", "goodbye"), [("pim_hello", [105], [0]), ("router_discovery", [0, 35], [2])]
)
def test_a_router_counts_as_long_as_it_says_or_until_its_goodbye(lan, what, hello, goodbye):
    router, member = lan.station(9, UPLINK), lan.station(2, SHARED)
    lan.send(router, what, *hello)
    lan.run(104)
    assert lan.listeners() == {router.name}
    lan.run(5)
    assert not lan.listeners()
    lan.send(router, what, *hello)
    lan.send(router, "old_query")
    assert len(lan.ports_that_got(lan.send(router, what, *goodbye))) == 5
    assert not lan.history[-1]
    assert not lan.ports_that_got(lan.send(member, "report", lan.group))
    lan.run(1)
    lan.rig.sent.clear()
    lan.run(20)
    assert lan.queries(OTHER) == [(None, "")]


def test_a_router_that_the_store_lists_as_a_member_goes_with_its_goodbye(lan):
    router, other = lan.station(9, UPLINK), lan.station(2, SHARED)
    lan.rig.membership.watch(lan.sender.ip, lan.group, [router.name, other.name], 1, list)
    for holdtime in (105, 0):
        lan.send(router, "pim_hello", holdtime)
    assert lan.listeners() == {other.name}


def test_a_solicitation_for_routers_is_passed_on():
    lan = Lan(4)
    assert len(lan.ports_that_got(lan.send(lan.station(2, SHARED), "router_discovery", 1))) == 5


@pytest.mark.parametrize("vlan", [None, 20])
@pytest.mark.parametrize("family", [4, 6])
def test_the_next_controller_learns_routers_and_queriers_from_the_switches(family, vlan):
    first, second = Lan(family, vlan), Lan(family, vlan)
    router, querier = first.station(9, UPLINK, vlan), first.station(8, Port(1, 3), vlan)
    first.send(router, "pim_hello")
    first.send(querier, "old_query")
    held = list(first.rig.reconciler.believed(1).values())
    switch = SimpleNamespace(apply=lambda stages, done: done([]))
    second.rig.reconciler.attach(1, switch, held)
    second.rig.topology.add_switch(second.rig.topology.switches[1])
    second.run(0.1)
    assert second.listeners() == first.listeners() != set()
    for member, ports in ((2, vlan), [router.port, querier.port]), ((3, 30), []):
        report = second.send(second.station(member[0], SHARED, member[1]), "report", second.group)
        assert second.ports_that_got(report) == ports
    second.run(messages.STANDARD_ROUTER_SECONDS + 1)
    notes = {Rank.QUERIER_NOTE, Rank.ROUTER_NOTE}
    assert not any(key.priority in notes for key in second.rig.reconciler.believed(1))


def test_a_port_that_comes_up_is_asked_at_once_in_the_vlans_that_it_had(lan, monkeypatch):
    monkeypatch.setattr("cvsap_ryu.openflow.multicast.querier.VLANS_ASKED_EVERYWHERE", 0)
    lan.send(lan.station(2, SHARED, 20), "report", lan.group)
    lan.rig.topology.set_port(SHARED, up=False)
    lan.run(2)
    lan.rig.sent.clear()
    lan.rig.topology.set_port(SHARED, up=True)
    lan.run(0.01)
    assert sorted(lan.queries(SHARED), key=str) == [(20, ""), (None, "")]


def test_busy_new_streams_keep_no_other_from_its_tree():
    lan = Lan(4)
    groups = [f"239.2.{number // 256}.{number % 256}" for number in range(512)]
    for group in groups:
        frame = lan.sender.datagram(group)
        for _ in range(10):
            lan.rig.fabric.packet_in(SOURCE, frame)
    lan.run(1)
    assert {group for _, group in lan.rig.heard} == set(groups)
    flow_mods = lan.rig.fabric.switches.connections[1].flow_mods
    assert all(match.ipv4_dst in groups for match, _ in flow_mods)


def test_held_packets_follow_the_gate_in_order_and_before_it_is_uncovered(lan):
    sent = [lan.send(lan.sender, "datagram", lan.group, b"no.%d" % n) for n in range(100)]
    lan.run(1)
    wire = lan.rig.fabric.switches.connections[1]
    ((divert, _),) = wire.flow_mods
    assert (divert.priority, lan.forwarded()) == (Rank.HELD_STREAM, [])
    lan.open_gate()
    lan.run(0.006)
    sent.append(lan.send(lan.sender, "datagram", lan.group, b"no. 100"))
    assert lan.rig.clock.wait_until(lambda: len(wire.flow_mods) == 2, 1)
    assert lan.forwarded() == sent
    assert wire.flow_mods[1] == (divert, None)
    sent.append(lan.send(lan.sender, "datagram", lan.group, b"no. 101, which was on its way"))
    assert lan.forwarded() == sent
    assert not any(lan.dropped.values())


@pytest.mark.parametrize(("gap", "seconds"), [(0.04, 0.03), (0.008, 1.02), (0.002, 1.21)])
def test_a_stream_is_handed_to_its_gate_in_a_pause_or_after_a_while(lan, gap, seconds):
    frame, clock = lan.sender.datagram(lan.group, b"no."), lan.rig.clock
    flow_mods = lan.rig.fabric.switches.connections[1].flow_mods
    every(clock, gap, partial(lan.rig.fabric.packet_in, SOURCE, frame))
    lan.run(0.081)
    lan.open_gate()
    start = clock.now()
    assert clock.wait_until(lambda: len(flow_mods) == 2, 2)
    assert clock.now() - start == pytest.approx(seconds, abs=0.02)


def test_packets_that_reach_us_in_a_heap_leave_in_batches(lan):
    frame = lan.send(lan.sender, "datagram", lan.group, b"no.")
    lan.open_gate()
    lan.run(0.001)
    for _ in range(299):
        lan.rig.fabric.packet_in(SOURCE, frame)
    assert len(lan.forwarded()) == first_packets.FRAMES_AT_ONCE
    lan.run(0.1)
    assert len(lan.forwarded()) == 300


def test_packets_that_no_tree_takes_are_dropped_and_counted(lan):
    for _ in range(10):
        lan.send(lan.sender, "datagram", lan.group, b"no. 0")
    lan.run(first_packets.HOLD_SECONDS + 1)
    lan.open_gate()
    lan.run(1)
    assert (lan.forwarded(), lan.dropped["not_held"]) == ([], 10)


@pytest.mark.parametrize(
    ("limit", "value", "held", "cause"),
    [
        ("MOST_FRAMES_OF_A_STREAM", 10, 10, "not_held"),
        ("MOST_BYTES", 1000, 5, "not_held"),
        ("MOST_BYTES", 1 << 20, PACKET_BURST + 1, "too_many"),
    ],
)
def test_only_so_much_is_held(lan, monkeypatch, limit, value, held, cause):
    monkeypatch.setattr(first_packets, limit, value)
    frame = lan.sender.datagram(lan.group, b"no.").ljust(200, b"\0")
    for _ in range(held + 7):
        lan.rig.fabric.packet_in(SOURCE, frame)
    flow_mods = lan.rig.fabric.switches.connections[1].flow_mods
    diversions = [actions for match, actions in flow_mods if match.priority > 1000]
    assert [actions is None for actions in diversions] == [False, True]  # added, then removed
    lan.open_gate()
    lan.run(1)
    assert (len(lan.forwarded()), lan.dropped[cause]) == (held, 7)


@pytest.mark.parametrize("group", ["224.0.0.251", "ff02::fb"])
def test_link_local_frames_are_handed_out_at_first_and_later_wait_for_their_port(group):
    rig, family = make_rig(), 6 if ":" in group else 4
    early = Station(family, 1, SOURCE).datagram(group)
    rig.fabric.packet_in(SOURCE, early)
    assert sum(frame == early for _, frame in rig.sent) == 5
    rig.clock.run(2)
    plain, uplink = Station(family, 2, Port(1, 4)), Station(family, 3, Port(1, 5))
    for station in (plain, uplink):
        rig.topology.set_port(station.port, up=True)
        rig.fabric.packet_in(station.port, station.datagram(group))
    rig.topology.add_link(Hop(uplink.port, OTHER), is_bridged=True)
    rig.sent.clear()
    rig.clock.run(1)
    assert [port.number for port, f in rig.sent if f == plain.datagram(group)] == [1, 2, 3, 5]
    assert uplink.datagram(group) not in dict(map(reversed, rig.sent))


def test_every_cut_of_a_report_is_dropped_and_counted(lan):
    report = lan.station(2, SHARED).report(lan.group, 1, [lan.sender.ip] * 5)
    for length in range(len(report)):
        lan.rig.fabric.packet_in(SHARED, report[:length])
    lan.rig.fabric.packet_in(SHARED, report[:-1] + b"\x7f")
    assert (lan.listeners(), lan.dropped["damaged"]) == (set(), len(report) + 1)
    lan.rig.fabric.packet_in(SHARED, report)
    assert lan.listeners()


def test_foreign_frames_are_dropped_and_counted(lan):
    report = lan.station(2, SHARED).report(lan.group)
    lan.rig.fabric.packet_in(SHARED, report[:6] + b"\x01" + report[7:])
    assert (lan.listeners(), lan.dropped["foreign"], lan.rig.sent) == (set(), 1, [])


def test_an_ipv6_host_is_placed_only_when_sought_and_by_a_packet_that_was_not_routed():
    lan = Lan(6)
    host, hosts = lan.station(2, SHARED), lan.rig.topology.hosts
    lan.send(host, "advertisement")
    lan.rig.fabric.find_host(host.ip, lambda ip: True)
    lan.send(host, "advertisement", hop_limit=254)
    assert host.ip not in hosts
    lan.send(host, "advertisement")
    assert hosts[host.ip].port == SHARED


def samples(family):
    station, group = Station(family, 2, SHARED), GROUPS[family]
    yield from (station.report(group, 1, [station.ip]), station.old_report(group))
    yield from (station.old_leave(group), station.old_query(), station.pim_hello(105))
    yield from (station.datagram(group), Station(family, 2, SHARED, 5).report(group))


def with_right_checksum(payload, family):
    """So that the damage gets past the checksum, to the parser."""
    payload = payload[:2].ljust(2, b"\0") + bytes(2) + payload[4:]
    if family == 4:
        frame = igmp_frame(0x01005E000016, "224.0.0.22", payload)
    else:
        frame = icmpv6_frame(0x333300000016, "ff02::16", payload, for_routers=True)
    return frame[:6] + b"\x02" + frame[7:]


SAMPLES = [*samples(4), *samples(6), Station(6, 2, SHARED).advertisement()]
PAYLOADS = [parse_ip(frames.parse_frame(frame)).payload for frame in SAMPLES]
any_frame = damaged(SAMPLES) | st.builds(
    with_right_checksum, damaged(PAYLOADS), st.sampled_from([4, 6])
)


@settings(max_examples=80)
@given(st.lists(any_frame, max_size=8))
def test_no_frame_stops_the_controller_or_disturbs_a_member_elsewhere(frames_in):
    lan = Lan(6)
    member = lan.station(77, OTHER)
    lan.send(member, "old_report", lan.group)
    for frame in frames_in:
        lan.rig.fabric.packet_in(SHARED, frame)
    lan.run(1.1)
    assert member.name in lan.listeners()


@pytest.mark.parametrize(("code", "interval"), [(60, 60), (0x80, 128), (0x92, 288)])
def test_a_query_tells_how_long_its_sender_remembers(code, interval):
    query = bytes([0x11, 100, 0, 0, 0, 0, 0, 0, 3, code, 0, 0])
    packet = parse_ip(frames.parse_frame(with_right_checksum(query, 4)))
    assert not checksum(packet.payload)
    assert messages.parse_message(packet) == messages.Query(True, 3 * interval + 10)
