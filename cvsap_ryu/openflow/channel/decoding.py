"""What switches send, read from its bytes.

Ryu's parser builds dozens of objects for each flow, which an audit of every table cannot afford.
"""

import struct
from collections.abc import Iterator
from functools import lru_cache

from ryu.ofproto import ofproto_v1_3 as ofp

from cvsap_ryu.openflow.channel.fields import HEADERS, MATCHED, decode_field
from cvsap_ryu.rules.entries import (
    COOKIE_BASE,
    COOKIE_MASK,
    TRANSIENT_COOKIE,
    Action,
    Actions,
    Bucket,
    Count,
    Flow,
    Group,
    GroupKind,
    Key,
    Match,
    Meter,
    Rank,
)

ListedFlow = tuple[int, int, bytes]
"""Cookie, priority, and the match with the instructions: all that does not change with time."""

_FLOW_HEAD = struct.Struct("!H10xH10xQ16x")
_FLOW_COUNTS = struct.Struct("!H10x2s10xQQQ2xH")
_METER_DROPS = struct.Struct("!40xQQ")
_PORT_SENT = struct.Struct("!I28xQ72x")
_NOT_COUNTED = 2**60
"""A switch fills a counter that it lacks with ones."""
_FLOW_REMOVED = struct.Struct("!8xQH30x")
_NUMBERED_HEAD = struct.Struct("!H2xI")
_BUCKET_HEAD = struct.Struct("!H2xI8x")
_METER_WITH_ONE_BAND = struct.Struct("!2xHIH2xII4x")
_TYPE_AND_LENGTH = struct.Struct("!HH")
_LABEL_MATCH = struct.Struct("!2xH II IQ")
_PACKET_IN_MATCH_AT = 24
_IN_PORT, _ETH_DST = HEADERS["in_port"], HEADERS["eth_dst"]
_GROUP_KINDS: dict[int, GroupKind] = {ofp.OFPGT_ALL: "all", ofp.OFPGT_FF: "failover"}
_FOREIGN = Action("foreign", 0)
"""Any action or instruction that we never use."""


def flows(listing: bytes) -> Iterator[ListedFlow]:
    """Each flow of ours."""
    at, last = 0, len(listing) - ofp.OFP_FLOW_STATS_SIZE
    while at <= last:
        length, priority, cookie = _FLOW_HEAD.unpack_from(listing, at)
        if length < ofp.OFP_FLOW_STATS_SIZE:
            return
        if cookie & COOKIE_MASK == COOKIE_BASE:
            yield cookie, priority, listing[at + _FLOW_HEAD.size : at + length]
        at += length


def flow_counts(
    listing: bytes, known: dict[bytes, Match | None], are_ours: bool = True
) -> dict[Key, Count]:
    """Of our flows, or of the others that rank above the gates.

    `known` keeps the matches that were decoded, from one listing to the next.
    """
    counts, at, last = dict[Key, Count](), 0, len(listing) - ofp.OFP_FLOW_STATS_SIZE
    while at <= last:
        length, priority, cookie, packets, octets, size = _FLOW_COUNTS.unpack_from(listing, at)
        if length < ofp.OFP_FLOW_STATS_SIZE:
            break
        if cookie & COOKIE_MASK == COOKIE_BASE:
            is_wanted = are_ours and cookie != TRANSIENT_COOKIE
        else:
            is_wanted = not are_ours and int.from_bytes(priority, "big") > Rank.GATE
        if is_wanted:
            data = listing[at + _FLOW_HEAD.size : at + _FLOW_HEAD.size + max(size, 4)]
            if (match := known.get(key := data + priority)) is None:
                match = known[key] = decode_match(int.from_bytes(priority, "big"), data)
            if match and packets < _NOT_COUNTED:
                counts[match] = packets, octets if octets < _NOT_COUNTED else 0
        at += length
    return counts


def dropped_by_meter(reply: bytes) -> Count | None:
    """From the statistics of one meter with one band."""
    if len(reply) < _METER_DROPS.size:
        return None
    packets, octets = _METER_DROPS.unpack_from(reply)
    return (packets, octets) if packets < _NOT_COUNTED else None


def sent_bytes(reply: bytes) -> dict[int, int]:
    """By port, from their statistics."""
    ports = _PORT_SENT.iter_unpack(reply[: len(reply) - len(reply) % _PORT_SENT.size])
    return {port: octets for port, octets in ports if octets < _NOT_COUNTED}


def numbered(listing: bytes) -> Iterator[tuple[int, bytes]]:
    """Each group or meter, with its id."""
    at = 0
    while at + _NUMBERED_HEAD.size <= len(listing):
        length, id = _NUMBERED_HEAD.unpack_from(listing, at)
        if length < _NUMBERED_HEAD.size:
            return
        yield id, listing[at : at + length]
        at += length


def totals(reply: bytes | None) -> tuple[int, int] | None:
    """The packets and the flows in a reply of aggregate statistics."""
    return struct.unpack_from("!Q8xI", reply) if reply and len(reply) >= 20 else None


def received_packets(reply: bytes | None) -> int | None:
    """From one port's statistics."""
    return int.from_bytes(reply[8:16], "big") if reply else None


def removed_flow(message: bytes) -> ListedFlow:
    return *_FLOW_REMOVED.unpack_from(message), message[_FLOW_REMOVED.size :]


def packet_in(message: bytes) -> tuple[int, bytes]:
    """The port, which is 0 if the switch names none, and the frame."""
    match = padded_match(message[_PACKET_IN_MATCH_AT:])
    fields = (each for each in _fields(match) if int.from_bytes(each[:4], "big") == _IN_PORT)
    port = int.from_bytes(next(fields, b"")[4:], "big")
    return port, message[_PACKET_IN_MATCH_AT + len(match) + 2 :]


def describe_error(message: bytes) -> str:
    kind, code = _TYPE_AND_LENGTH.unpack_from(message, ofp.OFP_HEADER_SIZE)
    if kind == ofp.OFPET_EXPERIMENTER:
        return f"vendor error {code}"
    name = ofp.ofp_error_code_to_str(kind, code).partition("(")[0]
    if not name.startswith("OFP"):
        return f"error type {kind}, code {code}"
    return f"{name.partition('_')[2].replace('_', ' ').lower()} ({name})"


def padded_match(data: bytes) -> bytes:
    """The match that `data` starts with."""
    return data[: (data[2] << 8 | data[3]) + 7 & ~7]


def decode_match(priority: int, data: bytes) -> Match | None:
    """None for a match on fields that we never use."""
    if len(data) >= _LABEL_MATCH.size:
        length, first, port, second, label = _LABEL_MATCH.unpack_from(data)
        if length == 22 and first == _IN_PORT and second == _ETH_DST:
            return Match(priority, port, label >> 16)
    fields = list(map(decode_field, _fields(data)))
    is_ours = all(field and field[0] in MATCHED for field in fields)
    return Match(priority, **dict(filter(None, fields))) if is_ours else None


def decode_flow(switch: int, listed: ListedFlow) -> Flow | None:
    """None for a match on fields that we never use."""
    cookie, priority, data = listed
    match = decode_match(priority, data)
    actions, meter = _instructions(data[len(padded_match(data)) :])
    return match and Flow(switch, match, actions, cookie, meter)


def decode_group(switch: int, listed: bytes) -> Group:
    kind, buckets, at = _GROUP_KINDS.get(listed[2], "other"), [], _NUMBERED_HEAD.size
    while at + _BUCKET_HEAD.size <= len(listed):
        length, watch_port = _BUCKET_HEAD.unpack_from(listed, at)
        actions = _actions(listed[at + _BUCKET_HEAD.size : at + length])
        buckets.append(Bucket(actions, watch_port if kind == "failover" else None))
        at += max(length, _BUCKET_HEAD.size)
    return Group(switch, _NUMBERED_HEAD.unpack_from(listed)[1], kind, tuple(buckets))


def decode_meter(switch: int, listed: bytes) -> Meter:
    """Any other kind of meter than ours has the rate 0."""
    if len(listed) == _METER_WITH_ONE_BAND.size:
        flags, id, band, rate, burst = _METER_WITH_ONE_BAND.unpack(listed)
        if flags & ofp.OFPMF_KBPS and band == ofp.OFPMBT_DROP:
            return Meter(switch, id, rate, burst)
    return Meter(switch, _NUMBERED_HEAD.unpack_from(listed)[1], 0, 0)


def _fields(match: bytes) -> Iterator[bytes]:
    at, end = 4, min(match[2] << 8 | match[3], len(match))
    while at + 4 <= end:
        start, at = at, at + 4 + match[at + 3]
        yield match[start:at]


@lru_cache(maxsize=4096)
def _instructions(data: bytes) -> tuple[Actions, int | None]:
    """A flow's actions, and its meter."""
    actions: Actions = ()
    meter = None
    for kind, body in _elements(data):
        if kind == ofp.OFPIT_METER:
            meter = int.from_bytes(body, "big")
        else:
            actions += _actions(body[4:]) if kind == ofp.OFPIT_APPLY_ACTIONS else (_FOREIGN,)
    return actions, meter


def _actions(data: bytes) -> Actions:
    return tuple(_action(kind, body) for kind, body in _elements(data))


@lru_cache(maxsize=4096)
def _action(kind: int, body: bytes) -> Action:
    match kind:
        case ofp.OFPAT_OUTPUT:
            return Action("output", int.from_bytes(body[:4], "big"))
        case ofp.OFPAT_GROUP:
            return Action("group", int.from_bytes(body, "big"))
        case ofp.OFPAT_PUSH_VLAN:
            return Action("push_vlan", int.from_bytes(body[:2], "big"))
        case ofp.OFPAT_POP_VLAN:
            return Action("pop_vlan", 0)
        case ofp.OFPAT_SET_FIELD if field := decode_field(body):
            return Action(*field)
    return _FOREIGN


def _elements(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and body of each instruction or action."""
    at = 0
    while at + 4 <= len(data):
        kind, length = _TYPE_AND_LENGTH.unpack_from(data, at)
        yield kind, data[at + 4 : at + length]
        at += max(length, 8)
