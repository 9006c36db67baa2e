"""Our encoder and decoder against Ryu's, which share no code with them."""

import struct

import pytest
from hypothesis import given, settings
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser
from ryu.ofproto.ofproto_protocol import ProtocolDesc

from cvsap_ryu.openflow.channel import decoding, encoding
from cvsap_ryu.openflow.packets.frames import mac_text
from cvsap_ryu.rules.changes import Change
from cvsap_ryu.rules.compiler import compile_tree
from cvsap_ryu.rules.entries import CONTROLLER, COOKIE_BASE, COOKIE_MASK, Flow, Group, Match, Meter
from tests.rules import test_random_trees as trees
from tests.support.world import BASE_RULES

DATAPATH = ProtocolDesc(ofp.OFP_VERSION)
ANY = ofp.OFPP_ANY


def ryu_value(name, value):
    if name not in ("eth_dst", "eth_src"):
        return value
    return tuple(map(mac_text, value)) if isinstance(value, tuple) else mac_text(value)


def ryu_match(match):
    fields = list(match._asdict().items())[1:]
    return parser.OFPMatch(**{n: ryu_value(n, value) for n, value in fields if value is not None})


def ryu_action(kind, value):
    return {
        "output": lambda: parser.OFPActionOutput(value, 0xFFFF if value == CONTROLLER else 0),
        "group": lambda: parser.OFPActionGroup(value),
        "push_vlan": lambda: parser.OFPActionPushVlan(value),
        "pop_vlan": parser.OFPActionPopVlan,
    }.get(kind, lambda: parser.OFPActionSetField(**{kind: ryu_value(kind, value)}))()


def ryu_flow_mod(verb, flow):
    common = {"priority": flow.match.priority, "match": ryu_match(flow.match)}
    if verb == "remove":
        which = {"command": ofp.OFPFC_DELETE_STRICT, "out_port": ANY, "out_group": ANY}
        return parser.OFPFlowMod(DATAPATH, COOKIE_BASE, COOKIE_MASK, **which, **common)
    steps = [] if flow.meter is None else [parser.OFPInstructionMeter(flow.meter)]
    if actions := [ryu_action(*action) for action in flow.actions]:
        steps.append(parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions))
    flags = ofp.OFPFF_SEND_FLOW_REM
    return parser.OFPFlowMod(DATAPATH, flow.cookie, flags=flags, instructions=steps, **common)


def by_ryu(verb, entry):
    if isinstance(entry, Flow):
        return ryu_flow_mod(verb, entry)
    if isinstance(entry, Meter):
        command = {"add": ofp.OFPMC_ADD, "modify": ofp.OFPMC_MODIFY, "remove": ofp.OFPMC_DELETE}
        bands = [] if verb == "remove" else [parser.OFPMeterBandDrop(entry.kbps, entry.burst_kbits)]
        flags = ofp.OFPMF_KBPS | ofp.OFPMF_BURST
        return parser.OFPMeterMod(DATAPATH, command[verb], flags, entry.id, bands)
    buckets = [
        parser.OFPBucket(watch_port=port or ANY, actions=[ryu_action(*each) for each in actions])
        for actions, port in (() if verb == "remove" else entry.buckets)
    ]
    command = {"add": ofp.OFPGC_ADD, "modify": ofp.OFPGC_MODIFY, "remove": ofp.OFPGC_DELETE}
    kind = ofp.OFPGT_ALL if entry.kind == "all" else ofp.OFPGT_FF
    return parser.OFPGroupMod(DATAPATH, command[verb], kind, entry.id, buckets)


def serialised(message, xid=0):
    message.set_xid(xid)
    message.serialize()
    return bytes(message.buf)


def random_entries(random):
    net = trees.random_network(random)
    for address, host in net.hosts.items():
        net.hosts[address] = host._replace(vlan=random.choice([None, 7]))
    tree = random.choice([trees.random_multicast, trees.random_aggregation])(random, net)
    entries = compile_tree(trees.with_detours(random, net, tree)).entries()
    return (*entries, *BASE_RULES.flows(1), Meter(1, 0x8001, 5000, 700))


@settings(max_examples=20)
@given(trees.randoms)
def test_every_kind_of_entry_is_written_as_ryu_writes_it(random):
    for entry in random_entries(random):
        verb = random.choice(["add", "modify", "remove"])
        assert encoding.change_message(Change(verb, entry), 9) == serialised(by_ryu(verb, entry), 9)


@settings(max_examples=20)
@given(trees.randoms)
def test_every_kind_of_entry_is_read_back(random):
    for entry in random_entries(random):
        body = serialised(by_ryu("add", entry))[ofp.OFP_HEADER_SIZE :]
        if isinstance(entry, Flow):
            listed = entry.cookie, entry.match.priority, body[40:]
            assert decoding.decode_flow(entry.switch, listed) == entry
        else:
            decode = decoding.decode_group if isinstance(entry, Group) else decoding.decode_meter
            assert decode(entry.switch, body) == entry._replace(cookie=0)


def test_what_we_never_write_is_not_mistaken_for_ours():
    foreign = serialised(parser.OFPFlowMod(DATAPATH, match=parser.OFPMatch(in_port=1, tcp_dst=2)))
    assert decoding.decode_flow(1, (0, 0, foreign[48:])) is None
    steps = [parser.OFPInstructionGotoTable(2)]
    onward = serialised(parser.OFPFlowMod(DATAPATH, instructions=steps))
    assert decoding.decode_flow(1, (0, 0, onward[48:])).actions == (("foreign", 0),)


def test_requests_and_packets_are_written_as_ryu_writes_them():
    match = Match(0, 3, eth_type=0x0800, ipv4_src="10.0.0.1")
    request = parser.OFPFlowStatsRequest(DATAPATH, 0, 0, 5, ANY, 7, 15, ryu_match(match))
    body = encoding.flow_filter(7, 15, match, 5)
    assert encoding.multipart_request(ofp.OFPMP_FLOW, body, 9) == serialised(request, 9)
    packet = parser.OFPPacketOut(DATAPATH, ofp.OFP_NO_BUFFER, 2, [ryu_action("output", 4)], b"abc")
    assert encoding.packet_out(b"abc", 2, encoding.output_bytes([4])) == serialised(packet)


@pytest.mark.parametrize("fields", [[], [("metadata", 9)]])
def test_the_port_of_a_packet_in_need_not_be_its_first_field(fields):
    match = bytearray()
    parser.OFPMatch(_ordered_fields=[*fields, ("in_port", 7)]).serialize(match, 0)
    body = struct.pack("!IHBBQ", ofp.OFP_NO_BUFFER, 5, 0, 0, 0) + match + b"\0\0frame"
    assert decoding.packet_in(encoding.message(ofp.OFPT_PACKET_IN, 0, body)) == (7, b"frame")
