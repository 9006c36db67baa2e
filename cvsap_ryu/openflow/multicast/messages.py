"""IGMP and MLD messages, which differ in type numbers and address size, and PIM's hellos."""

import struct
from ipaddress import ip_address
from typing import NamedTuple

from cvsap_ryu.network.addresses import Family, family, is_multicast, is_tree_group, multicast_mac
from cvsap_ryu.network.source_filter import Record, RecordType
from cvsap_ryu.openflow.packets.ip import (
    NO_ADDRESS,
    IpPacket,
    icmpv6_frame,
    igmp_frame,
    unpack_address,
)
from cvsap_ryu.rules.entries import PIM

ROBUSTNESS = 3
"""How many queries in a row may be lost."""
STANDARD_ROUTER_SECONDS = 2 * 125 + 10
"""How long a router with the standard timers remembers (RFC 3376, 8.4)."""
LONGEST_ROUTER_SECONDS = 3600
QUERIER_IPV4 = "223.255.255.254"
"""The highest host address, which loses every election of a querier."""


class Report(NamedTuple):
    records: list[Record]
    """Only those of groups that need trees."""


class Query(NamedTuple):
    is_general: bool
    memory_seconds: float
    """How long its sender keeps a member that does not answer."""


class RouterHello(NamedTuple):
    """A multicast router says that it is one, by PIM or by an advertisement (RFC 4286)."""

    seconds: float
    """How long that holds. With 0 it says goodbye."""


class Unknown(NamedTuple):
    """Of a type that means nothing to us, and perhaps something to a host."""


Message = Report | Query | RouterHello | Unknown


class _Dialect(NamedTuple):
    address_size: int
    group_offset: int
    all_hosts: str
    query: int
    report: int
    advertisement: int
    """A solicitation and a termination have the next two numbers."""
    old: dict[int, tuple[RecordType, int]]
    """For the message types from before source filters: what each means, and its version."""


_JOIN, _LEAVE = RecordType.IS_EXCLUDE, RecordType.TO_INCLUDE
_OLD_IGMP = {0x12: (_JOIN, 1), 0x16: (_JOIN, 2), 0x17: (_LEAVE, 2)}
_OLD_MLD = {131: (_JOIN, 2), 132: (_LEAVE, 2)}
_DIALECTS: dict[Family, _Dialect] = {
    4: _Dialect(4, 4, "224.0.0.1", query=0x11, report=0x22, advertisement=0x30, old=_OLD_IGMP),
    6: _Dialect(16, 8, "ff02::1", query=130, report=143, advertisement=151, old=_OLD_MLD),
}
_RECORD_HEADER = struct.Struct("!BBH")
_PIM_HELLO, _PIM_OPTION, _HOLDTIME = 0x20, struct.Struct("!HH"), 1


def parse_message(packet: IpPacket) -> Message | None:
    """None for what is cut short or damaged."""
    dialect, data = _DIALECTS[family(packet.source)], packet.payload
    if len(data) < 4:
        return None
    if packet.protocol == PIM:
        return _parse_hello(data) if data[0] == _PIM_HELLO else Unknown()
    if not packet.has_right_checksum:
        return None
    if data[0] - dialect.advertisement in (1, 2):
        return Unknown() if data[0] == dialect.advertisement + 1 else RouterHello(0)
    if len(data) < 8:
        return None
    if data[0] == dialect.report:
        return _parse_records(dialect, data)
    if data[0] == dialect.advertisement:
        # It lasts for three of its intervals, and their jitter (RFC 4286, 3.1.5).
        return RouterHello(3.075 * data[1] or STANDARD_ROUTER_SECONDS)
    end = dialect.group_offset + dialect.address_size
    if len(data) < end:
        return None
    group = unpack_address(data[dialect.group_offset : end])
    if data[0] == dialect.query:
        return Query(not is_multicast(group), _memory_seconds(data[end : end + 2]))
    if data[0] not in dialect.old:
        return Unknown()
    kind, version = dialect.old[data[0]]
    return Report([Record(kind, group, version=version)] if is_tree_group(group) else [])


def query_frame(
    ip_family: Family,
    group: str | None,
    interval: int,
    seconds_to_answer: float,
    source: str = NO_ADDRESS,
) -> bytes:
    """In the newest version, which older hosts take for their own. With no group it is general.

    `source` is for IPv4.
    """
    dialect = _DIALECTS[ip_family]
    if ip_family == 4:
        header = struct.pack("!BBxx", dialect.query, round(seconds_to_answer * 10))
    else:
        header = struct.pack("!BxxxHxx", dialect.query, round(seconds_to_answer * 1000))
    asked = ip_address(group).packed if group else bytes(dialect.address_size)
    message = header + asked + struct.pack("!BBH", ROBUSTNESS, interval, 0)
    destination = group or dialect.all_hosts
    if ip_family == 4:
        return igmp_frame(multicast_mac(destination), destination, message, source)
    return icmpv6_frame(multicast_mac(destination), destination, message, for_routers=True)


def _parse_hello(data: bytes) -> RouterHello | None:
    """Its holdtime is one of its options (RFC 7761, 4.9.2)."""
    start = 4
    while start + _PIM_OPTION.size <= len(data):
        kind, length = _PIM_OPTION.unpack_from(data, start)
        start += _PIM_OPTION.size + length
        if start > len(data):
            return None
        if (kind, length) == (_HOLDTIME, 2):
            holdtime = int.from_bytes(data[start - 2 : start], "big")
            return RouterHello(min(holdtime, LONGEST_ROUTER_SECONDS))
    return RouterHello(STANDARD_ROUTER_SECONDS)


def _parse_records(dialect: _Dialect, data: bytes) -> Report | None:
    records, start, size = [], 8, dialect.address_size
    for _ in range(int.from_bytes(data[6:8], "big")):
        if len(data) < start + _RECORD_HEADER.size:
            return None
        kind, extra_words, source_count = _RECORD_HEADER.unpack_from(data, start)
        first = start + _RECORD_HEADER.size
        end = first + (1 + source_count) * size
        start = end + 4 * extra_words
        if len(data) < start:
            return None
        group, *sources = (unpack_address(data[at : at + size]) for at in range(first, end, size))
        if min(RecordType) <= kind <= max(RecordType) and is_tree_group(group):
            records.append(Record(RecordType(kind), group, frozenset(sources)))
    return Report(records)


def _memory_seconds(timers: bytes) -> float:
    """From a query's robustness and interval, which the older versions do not state."""
    if len(timers) < 2 or not timers[1]:
        return STANDARD_ROUTER_SECONDS
    robustness, code = timers[0] & 7 or 2, timers[1]
    interval = code if code < 128 else (code & 15 | 16) << (code >> 4 & 7) + 3
    return min(robustness * interval + 10, LONGEST_ROUTER_SECONDS)
