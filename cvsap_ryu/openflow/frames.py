"""The frames that hosts send to us and we to them. Parsing never raises."""

import struct
from dataclasses import dataclass
from typing import Any

from ryu.lib.packet import arp, ethernet, igmp, ipv4, packet, packet_utils, udp

from cvsap_ryu.network.fields import LOCAL_GROUPS
from cvsap_ryu.network.membership import Record, RecordType
from cvsap_ryu.rules.entries import DOT1Q, IGMP, IPV4, TAGGED, UDP, label

CONTROLLER_MAC = label(tree=0, index=1)
NO_ADDRESS, BROADCAST = "0.0.0.0", "255.255.255.255"

_VLAN_TYPES = (DOT1Q, 0x88A8)
_ROUTER_ALERT = b"\x94\x04\x00\x00"
_LOCAL_GROUP_PREFIX = str(LOCAL_GROUPS.network_address).removesuffix("0")
_MALFORMED = (struct.error, AssertionError, ValueError, IndexError)
"""How Ryu's parsers say that a frame is cut short or nonsense."""


def mac_text(mac: int) -> str:
    return mac.to_bytes(6, "big").hex(":")


def mac_number(text: str) -> int:
    return int(text.replace(":", ""), 16)


def is_group_mac(mac: int) -> bool:
    return bool(mac >> 40 & 1)


def is_group_address(ip: str) -> bool:
    """A multicast address that may be routed."""
    return 224 <= int(ip.partition(".")[0]) <= 239 and not ip.startswith(_LOCAL_GROUP_PREFIX)


@dataclass(frozen=True)
class Frame:
    data: bytes
    destination: int
    source: int
    eth_type: int
    payload: bytes
    vlan_vid: int = 0
    """Its outer tag, as OpenFlow matches it."""

    @property
    def vlan(self) -> int | None:
        """None also for a tag that gives only a priority."""
        return self.vlan_vid & 0xFFF or None


@dataclass(frozen=True)
class Arp:
    sender: str
    target: str
    is_request: bool


@dataclass(frozen=True)
class Ipv4:
    source: str
    destination: str
    protocol: int
    payload: bytes


def parse_frame(data: bytes) -> Frame | None:
    offset = 12
    while int.from_bytes(data[offset : offset + 2], "big") in _VLAN_TYPES:
        offset += 4
    if len(data) < offset + 2:
        return None
    destination, source = int.from_bytes(data[:6], "big"), int.from_bytes(data[6:12], "big")
    eth_type = int.from_bytes(data[offset : offset + 2], "big")
    vlan_vid = TAGGED | int.from_bytes(data[14:16], "big") & 0xFFF if offset > 12 else 0
    return Frame(data, destination, source, eth_type, data[offset + 2 :], vlan_vid)


def retag(data: bytes, vlan: int | None) -> bytes:
    """The frame with that tag in place of any that it has."""
    is_tagged = int.from_bytes(data[12:14], "big") in _VLAN_TYPES
    tag = (DOT1Q << 16 | vlan).to_bytes(4, "big") if vlan else b""
    return data[:12] + tag + data[16 if is_tagged else 12 :]


def readdress(data: bytes, destination: int, source: int) -> bytes:
    return (destination << 48 | source).to_bytes(12, "big") + data[12:]


def parse_arp(payload: bytes) -> Arp | None:
    try:
        header = arp.arp.parser(payload)[0]
    except _MALFORMED:
        return None
    if (header.hwtype, header.proto, header.hlen, header.plen) != (1, IPV4, 6, 4):
        return None
    return Arp(header.src_ip, header.dst_ip, header.opcode == arp.ARP_REQUEST)


def parse_ipv4(payload: bytes) -> Ipv4 | None:
    try:
        header, _, rest = ipv4.ipv4.parser(payload)
    except _MALFORMED:
        return None
    if header.version != 4 or header.header_length < 5:
        return None
    return Ipv4(header.src, header.dst, header.proto, b"" if header.offset else bytes(rest))


def parse_udp(datagram: Ipv4, port: int) -> bytes | None:
    """The data, if this is UDP for that port."""
    try:
        header, _, rest = udp.udp.parser(datagram.payload)
    except _MALFORMED:
        return None
    return bytes(rest) if datagram.protocol == UDP and header.dst_port == port else None


def parse_igmp(payload: bytes) -> list[Record]:
    """What a report or leave of version 1, 2 or 3 says about groups that may be routed."""
    try:
        message = igmp.igmp.parser(payload)[0]
    except _MALFORMED:
        return []
    if packet_utils.checksum(payload):
        return []
    records = []
    if message.msgtype == igmp.IGMP_TYPE_REPORT_V3:
        records = [
            Record(RecordType(each.type_), each.address, frozenset(each.srcs))
            for each in message.records
            if min(RecordType) <= each.type_ <= max(RecordType)
        ]
    elif message.msgtype in (igmp.IGMP_TYPE_REPORT_V1, igmp.IGMP_TYPE_REPORT_V2):
        records = [Record(RecordType.IS_EXCLUDE, message.address)]
    elif message.msgtype == igmp.IGMP_TYPE_LEAVE:
        records = [Record(RecordType.TO_INCLUDE, message.address)]
    return [record for record in records if is_group_address(record.group)]


def general_query(interval: int, tenths_to_answer: int) -> bytes:
    """Version 3. Hosts that speak only version 2 take it for one of theirs."""
    header = ipv4.ipv4(
        header_length=6, ttl=1, proto=IGMP, src=NO_ADDRESS, dst="224.0.0.1", option=_ROUTER_ALERT
    )
    query = igmp.igmpv3_query(maxresp=tenths_to_answer, qqic=interval)
    return build_frame(0x01005E000001, IPV4, header, query)


def datagram_for_host(mac: int, port: int, data: bytes) -> bytes:
    """Addressed as DHCP does it, which a host accepts without any route to the sender."""
    header = ipv4.ipv4(ttl=1, proto=UDP, src=NO_ADDRESS, dst=BROADCAST)
    return build_frame(mac, IPV4, header, udp.udp(port, port), data)


def build_frame(destination: int, eth_type: int, *layers: Any) -> bytes:
    built = packet.Packet()
    built.add_protocol(ethernet.ethernet(mac_text(destination), mac_text(CONTROLLER_MAC), eth_type))
    for layer in layers:
        built.add_protocol(layer)
    built.serialize()
    return bytes(built.data)
