"""A switch's listings of its flows, groups and meters, read from their bytes.

Ryu's parser builds dozens of objects for each flow, which an audit of every table cannot afford.
Here it sees only the fields and actions that have not been met before.
"""

import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

from cvsap_ryu.openflow.channel import codec
from cvsap_ryu.rules.entries import (
    COOKIE_BASE,
    COOKIE_MASK,
    Action,
    Actions,
    Bucket,
    Flow,
    Group,
    Match,
    Meter,
)

ListedFlow = tuple[int, int, bytes]
"""Cookie, priority, and the match with the instructions: all that does not change with time."""

_FLOW_HEAD = struct.Struct("!H10xH10xQQ8x")
_NUMBERED_HEAD = struct.Struct("!H2xI")
_BUCKET_HEAD = struct.Struct("!H2xI8x")
_ELEMENT_HEAD = struct.Struct("!HH")
# Nearly every label is new, so no cache helps with these two.
_LABEL_FIELD = struct.pack("!I", ofp.OXM_OF_ETH_DST)
_LABEL_ACTION = _ELEMENT_HEAD.pack(ofp.OFPAT_SET_FIELD, 16) + _LABEL_FIELD
_LABEL_PLACE = Match._fields.index("eth_dst")
_CACHED = 1 << 14


def flows(listing: bytes) -> Iterator[tuple[ListedFlow, int]]:
    """Each flow of ours, with its count of packets."""
    at, last = 0, len(listing) - ofp.OFP_FLOW_STATS_SIZE
    while at <= last:
        length, priority, cookie, packets = _FLOW_HEAD.unpack_from(listing, at)
        if length < ofp.OFP_FLOW_STATS_SIZE:
            return
        if cookie & COOKIE_MASK == COOKIE_BASE:
            yield (cookie, priority, listing[at + _FLOW_HEAD.size : at + length]), packets
        at += length


def numbered(listing: bytes) -> Iterator[tuple[int, bytes]]:
    """Each group or meter, with its id."""
    at = 0
    while at + _NUMBERED_HEAD.size <= len(listing):
        length, id = _NUMBERED_HEAD.unpack_from(listing, at)
        if length < _NUMBERED_HEAD.size:
            return
        yield id, listing[at : at + length]
        at += length


def decode_flow(switch: int, listed: ListedFlow) -> Flow | None:
    """None for a match on fields that we never use."""
    cookie, priority, rest = listed
    values: list[Any] = [None] * len(Match._fields)
    values[0], at, end = priority, 4, rest[2] << 8 | rest[3]
    while at < end:
        start, at = at, at + 4 + rest[at + 3]
        if rest.startswith(_LABEL_FIELD, start):
            values[_LABEL_PLACE] = int.from_bytes(rest[start + 4 : at], "big")
        elif field := _field(rest[start:at]):
            values[field[0]] = field[1]
        else:
            return None
    actions, meter = _instructions(rest[(end + 7) & ~7 :])
    return Flow(switch, Match._make(values), actions, cookie, meter)


def ryu_match(listed: ListedFlow) -> Any:
    return parser.OFPMatch.parser(listed[2], 0)


def decode_group(switch: int, listed: bytes) -> Group:
    kind, buckets, at = codec.GROUP_KINDS.get(listed[2], "other"), [], _NUMBERED_HEAD.size
    while at + _BUCKET_HEAD.size <= len(listed):
        length, watch_port = _BUCKET_HEAD.unpack_from(listed, at)
        actions = _actions(listed[at + _BUCKET_HEAD.size : at + length])
        buckets.append(Bucket(actions, watch_port if kind == "failover" else None))
        at += max(length, _BUCKET_HEAD.size)
    return Group(switch, _NUMBERED_HEAD.unpack_from(listed)[1], kind, tuple(buckets))


def decode_meter(switch: int, listed: bytes) -> Meter:
    return codec.decode_meter(switch, parser.OFPMeterConfigStats.parser(listed, 0))


@lru_cache(maxsize=_CACHED)
def _field(encoded: bytes) -> tuple[int, Any] | None:
    """Its place in a Match, and its value."""
    name, value = ofp.oxm_to_user(*ofp.oxm_parse(encoded, 0)[:3])
    match = codec.decode_match(0, {name: value})
    return match and (Match._fields.index(name), getattr(match, name))


@lru_cache(maxsize=_CACHED)
def _instructions(encoded: bytes) -> tuple[Actions, int | None]:
    """A flow's actions, and its meter."""
    actions: Actions = ()
    meter = None
    for kind, instruction in _elements(encoded):
        if kind == ofp.OFPIT_METER:
            meter = int.from_bytes(instruction[4:], "big")
        elif kind == ofp.OFPIT_APPLY_ACTIONS:
            actions += _actions(instruction[8:])
        else:
            actions += (codec.FOREIGN,)
    return actions, meter


def _actions(encoded: bytes) -> Actions:
    return tuple(
        Action("eth_dst", int.from_bytes(action[8:14], "big"))
        if action.startswith(_LABEL_ACTION)
        else _action(action)
        for _, action in _elements(encoded)
    )


@lru_cache(maxsize=_CACHED)
def _action(encoded: bytes) -> Action:
    try:
        return codec.decode_action(parser.OFPAction.parser(encoded, 0))
    except (AssertionError, AttributeError, struct.error):  # one that Ryu does not know
        return codec.FOREIGN


def _elements(encoded: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + _ELEMENT_HEAD.size <= len(encoded):
        kind, length = _ELEMENT_HEAD.unpack_from(encoded, at)
        yield kind, encoded[at : at + length]
        at += max(length, 8)
