"""Changes of flows and groups as OpenFlow 1.3 bytes.

Ryu takes longer to write a tree's messages than the solver takes to find the tree. So it writes
only the fields and actions that recur, once each, and the rest is packed here.
"""

import struct
from functools import lru_cache
from typing import Any

from ryu.ofproto import ofproto_v1_3 as ofp

from cvsap_ryu.openflow.channel import codec
from cvsap_ryu.rules.changes import Change
from cvsap_ryu.rules.entries import COOKIE_BASE, COOKIE_MASK, Action, Actions, Flow, Group, Match

_HEADER = struct.Struct("!BBHI")
_FLOW_MOD = struct.Struct("!QQxBxxxxHIIIHxx")
_TYPE_AND_LENGTH = struct.Struct("!HH")
_GROUP_MOD = struct.Struct("!HBxI")
_BUCKET = struct.Struct("!HxxII4x")
_WITH_ID = struct.Struct("!HHI")
_ETH_DST = struct.pack("!I", ofp.OXM_OF_ETH_DST)
_SET_ETH_DST = _TYPE_AND_LENGTH.pack(ofp.OFPAT_SET_FIELD, 16) + _ETH_DST
_GROUP_TYPES = {"failover": ofp.OFPGT_FF}
_GROUP_VERBS = {"add": ofp.OFPGC_ADD, "modify": ofp.OFPGC_MODIFY, "remove": ofp.OFPGC_DELETE}
_FIELDS = Match._fields[1:]
_CACHED = 1 << 14


def message(kind: int, xid: int, body: bytes = b"") -> bytes:
    return _HEADER.pack(ofp.OFP_VERSION, kind, _HEADER.size + len(body), xid) + body


def change_message(datapath: Any, change: Change, xid: int) -> bytes:
    verb, entry = change
    if isinstance(entry, Flow):
        return message(ofp.OFPT_FLOW_MOD, xid, _removal(entry) if verb == "remove" else _add(entry))
    if isinstance(entry, Group):
        kind = _GROUP_TYPES.get(entry.kind, ofp.OFPGT_ALL)
        parts = [_GROUP_MOD.pack(_GROUP_VERBS[verb], kind, entry.id)]
        for actions, watched in () if verb == "remove" else entry.buckets:
            packed, port = _actions(actions), ofp.OFPP_ANY if watched is None else watched
            parts += _BUCKET.pack(_BUCKET.size + len(packed), port, ofp.OFPG_ANY), packed
        return message(ofp.OFPT_GROUP_MOD, xid, b"".join(parts))
    meter_mod = codec.change_meter(datapath, verb, entry)
    meter_mod.set_xid(xid)
    meter_mod.serialize()
    return bytes(meter_mod.buf)


def _add(flow: Flow) -> bytes:
    """It replaces the flow of the same match in one step, and keeps that one's counters."""
    # Being told of removals is how we learn that somebody else has taken an entry away.
    fields = ofp.OFPFC_ADD, flow.match.priority, ofp.OFP_NO_BUFFER, 0, 0, ofp.OFPFF_SEND_FLOW_REM
    body = _FLOW_MOD.pack(flow.cookie, 0, *fields) + _match(flow.match)
    if flow.meter is not None:
        body += _WITH_ID.pack(ofp.OFPIT_METER, _WITH_ID.size, flow.meter)
    if actions := _actions(flow.actions):
        body += _WITH_ID.pack(ofp.OFPIT_APPLY_ACTIONS, _WITH_ID.size + len(actions), 0) + actions
    return body


def _removal(flow: Flow) -> bytes:
    fields = flow.match.priority, ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY, 0
    head = _FLOW_MOD.pack(COOKIE_BASE, COOKIE_MASK, ofp.OFPFC_DELETE_STRICT, *fields)
    return head + _match(flow.match)


def _match(match: Match) -> bytes:
    _, in_port, eth_dst = match[:3]
    fields = _fields(0, (in_port,))
    # Nearly every label is new, so no cache helps with it.
    if isinstance(eth_dst, int):
        fields += _ETH_DST + eth_dst.to_bytes(6, "big") + _fields(2, match[3:])
    else:
        fields += _fields(1, match[2:])
    length = _TYPE_AND_LENGTH.size + len(fields)
    return _TYPE_AND_LENGTH.pack(ofp.OFPMT_OXM, length) + fields + bytes(-length % 8)


def _actions(actions: Actions) -> bytes:
    packed = b""
    for action in actions:
        if action.kind == "eth_dst":
            packed += _SET_ETH_DST + (int(action.value) << 16).to_bytes(8, "big")
        elif action.kind == "group":
            packed += _WITH_ID.pack(ofp.OFPAT_GROUP, _WITH_ID.size, action.value)
        else:
            packed += _action(action)
    return packed


@lru_cache(_CACHED)
def _fields(first: int, values: tuple[Any, ...]) -> bytes:
    named = zip(_FIELDS[first:], values, strict=False)
    return b"".join(_field(name, value) for name, value in named if value is not None)


@lru_cache(_CACHED)
def _field(name: str, value: Any) -> bytes:
    buffer = bytearray()
    codec.encode_match(Match(0, **{name: value})).serialize(buffer, 0)
    return bytes(buffer[_TYPE_AND_LENGTH.size : _TYPE_AND_LENGTH.unpack_from(buffer)[1]])


@lru_cache(_CACHED)
def _action(action: Action) -> bytes:
    buffer = bytearray()
    codec.encode_actions((action,))[0].serialize(buffer, 0)
    return bytes(buffer)
