"""Our messages as OpenFlow 1.3 bytes.

Ryu takes longer to serialise a tree than the solver takes to find it. Where OpenFlow leaves a
choice, the bytes are those that Open vSwitch lists, so a table can be compared without decoding.
"""

import struct
from collections.abc import Iterable

from ryu.ofproto import ofproto_v1_3 as ofp

from cvsap_ryu.openflow.channel.fields import HEADERS, MATCHED, encode_field
from cvsap_ryu.rules.changes import Change
from cvsap_ryu.rules.entries import (
    CONTROLLER,
    COOKIE_BASE,
    COOKIE_MASK,
    TRANSIENT_COOKIE,
    Actions,
    Entry,
    Flow,
    Group,
    Match,
    Meter,
)

EXACT_COOKIE = 2**64 - 1
ANY = ofp.OFPP_ANY
"""Any port, and any group."""

_HEADER = struct.Struct("!BBHI")
_FLOW_MOD = struct.Struct("!BBHI QQxBHHHIIIHxx")
_FLOW_FILTER = struct.Struct("!4xII4xQQ")
_PACKET_OUT = struct.Struct("!IIH6x")
_MULTIPART = struct.Struct("!H6x")
_BUCKET = struct.Struct("!HxxII4x")
_GROUP = struct.Struct("!BxI")
_METER_BAND = struct.Struct("!HHII4x")
_TYPE_AND_LENGTH = struct.Struct("!HH")
_WITH_ID = struct.Struct("!HHI")
_OUTPUT = struct.Struct("!HHIH6x")
# A label's six bytes and their padding are packed as one number.
_LABEL_MATCH = struct.Struct("!HH II IQ")
_SET_LABEL = struct.Struct("!HH IQ")
_IN_PORT, _ETH_DST = HEADERS["in_port"], HEADERS["eth_dst"]
_NO_FURTHER_FIELDS = Match(0)[3:]
_COMMANDS = {"add": 0, "modify": 1, "remove": 2}
"""The same for groups and meters."""


def message(kind: int, xid: int, body: bytes = b"") -> bytes:
    return _HEADER.pack(ofp.OFP_VERSION, kind, _HEADER.size + len(body), xid) + body


def change_message(change: Change, xid: int) -> bytes:
    verb, entry = change
    if isinstance(entry, Flow):
        if verb == "remove":
            return remove_flow(entry.match.priority, match_bytes(entry.match), xid)
        # Being told of removals is how we learn that somebody else has taken an entry away.
        return add_flow(entry, xid, 0, 0, ofp.OFPFF_SEND_FLOW_REM)
    if isinstance(entry, Group):
        body = group_bytes(entry._replace(buckets=()) if verb == "remove" else entry)
        return message(ofp.OFPT_GROUP_MOD, xid, _COMMANDS[verb].to_bytes(2, "big") + body)
    return message(ofp.OFPT_METER_MOD, xid, _meter_mod(verb, entry))


def add_flow(flow: Flow, xid: int, idle_timeout: int, hard_timeout: int, flags: int = 0) -> bytes:
    """It replaces the flow of the same match in one step, and keeps that one's counters."""
    rest = flow_bytes(flow)
    return _FLOW_MOD.pack(
        ofp.OFP_VERSION, ofp.OFPT_FLOW_MOD, _FLOW_MOD.size + len(rest), xid,
        flow.cookie, 0, ofp.OFPFC_ADD, idle_timeout, hard_timeout, flow.match.priority,
        ofp.OFP_NO_BUFFER, 0, 0, flags,
    ) + rest  # fmt: skip


def remove_flow(priority: int, match: bytes, xid: int = 0) -> bytes:
    """The one flow with just this match, if it is ours."""
    return _removal(xid, COOKIE_BASE, COOKIE_MASK, ofp.OFPFC_DELETE_STRICT, priority, ANY, match)


def remove_transient_flows(in_port: int | None, out_port: int) -> bytes:
    match = match_bytes(Match(0, in_port))
    return _removal(0, TRANSIENT_COOKIE, EXACT_COOKIE, ofp.OFPFC_DELETE, 0, out_port, match)


def packet_out(frame: bytes, in_port: int, actions: bytes) -> bytes:
    head = _PACKET_OUT.pack(ofp.OFP_NO_BUFFER, in_port, len(actions))
    return message(ofp.OFPT_PACKET_OUT, 0, head + actions + frame)


def multipart_request(subject: int, body: bytes, xid: int) -> bytes:
    return message(ofp.OFPT_MULTIPART_REQUEST, xid, _MULTIPART.pack(subject) + body)


def flow_filter(cookie: int, mask: int, match: Match | None = None, out_port: int = ANY) -> bytes:
    """The body of a request for the flows of table 0, or for their totals."""
    return _FLOW_FILTER.pack(out_port, ANY, cookie, mask) + match_bytes(match or Match(0))


def id_filter(id: int) -> bytes:
    """The body of a request about one port, group or meter."""
    return id.to_bytes(4, "big") + bytes(4)


def entry_bytes(entry: Entry) -> bytes:
    """What a switch's listing is compared with. A meter is always decoded, and so has none."""
    if isinstance(entry, Flow):
        return flow_bytes(entry)
    return group_bytes(entry) if isinstance(entry, Group) else b""


def flow_bytes(flow: Flow) -> bytes:
    """Its match and instructions, as they stand in a flow mod and in a listing."""
    _, match, actions, _, meter = flow
    data = match_bytes(match)
    if meter is not None:
        data += _WITH_ID.pack(ofp.OFPIT_METER, 8, meter)
    if actions:
        packed = action_bytes(actions)
        data += _WITH_ID.pack(ofp.OFPIT_APPLY_ACTIONS, 8 + len(packed), 0) + packed
    return data


def group_bytes(group: Group) -> bytes:
    """As it stands in a group mod and in a listing, after their first two bytes."""
    parts = [_GROUP.pack(ofp.OFPGT_FF if group.kind == "failover" else ofp.OFPGT_ALL, group.id)]
    for actions, watch_port in group.buckets:
        packed = action_bytes(actions)
        parts += _BUCKET.pack(_BUCKET.size + len(packed), watch_port or ANY, ANY), packed
    return b"".join(parts)


def match_bytes(match: Match) -> bytes:
    port, label = match.in_port, match.eth_dst
    # Nearly every flow of a tree has this form.
    if port and isinstance(label, int) and match[3:] == _NO_FURTHER_FIELDS:
        return _LABEL_MATCH.pack(ofp.OFPMT_OXM, 22, _IN_PORT, port, _ETH_DST, label << 16)
    named = zip(MATCHED, match[1:], strict=True)
    fields = b"".join([encode_field(name, value) for name, value in named if value is not None])
    length = 4 + len(fields)
    return _TYPE_AND_LENGTH.pack(ofp.OFPMT_OXM, length) + fields + bytes(-length % 8)


def output_bytes(ports: Iterable[int]) -> bytes:
    return b"".join([_OUTPUT.pack(ofp.OFPAT_OUTPUT, 16, port, 0) for port in ports])


def action_bytes(actions: Actions) -> bytes:
    data = b""
    for kind, value in actions:
        if kind == "output":
            max_length = ofp.OFPCML_NO_BUFFER if value == CONTROLLER else 0
            data += _OUTPUT.pack(ofp.OFPAT_OUTPUT, 16, value, max_length)
        elif kind == "eth_dst":
            data += _SET_LABEL.pack(ofp.OFPAT_SET_FIELD, 16, _ETH_DST, int(value) << 16)
        elif kind == "group":
            data += _WITH_ID.pack(ofp.OFPAT_GROUP, 8, value)
        elif kind == "push_vlan":
            data += _WITH_ID.pack(ofp.OFPAT_PUSH_VLAN, 8, int(value) << 16)
        elif kind == "pop_vlan":
            data += _WITH_ID.pack(ofp.OFPAT_POP_VLAN, 8, 0)
        else:
            field = encode_field(kind, value)
            field += bytes(-(4 + len(field)) % 8)
            data += _TYPE_AND_LENGTH.pack(ofp.OFPAT_SET_FIELD, 4 + len(field)) + field
    return data


def _removal(
    xid: int, cookie: int, mask: int, command: int, priority: int, out_port: int, match: bytes
) -> bytes:
    return _FLOW_MOD.pack(
        ofp.OFP_VERSION, ofp.OFPT_FLOW_MOD, _FLOW_MOD.size + len(match), xid,
        cookie, mask, command, 0, 0, priority, ofp.OFP_NO_BUFFER, out_port, ANY, 0,
    ) + match  # fmt: skip


def _meter_mod(verb: str, meter: Meter) -> bytes:
    flags = ofp.OFPMF_KBPS | (ofp.OFPMF_BURST if meter.burst_kbits else 0)
    band = _METER_BAND.pack(ofp.OFPMBT_DROP, _METER_BAND.size, meter.kbps, meter.burst_kbits)
    return _WITH_ID.pack(_COMMANDS[verb], flags, meter.id) + (b"" if verb == "remove" else band)
