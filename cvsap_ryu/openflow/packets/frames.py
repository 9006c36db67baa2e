"""The frames that hosts send to us and we to them. Parsing never raises."""

import struct
from typing import Any, NamedTuple

from ryu.lib.packet import arp, ethernet, packet

from cvsap_ryu.rules.entries import CONTROLLER_MAC, DOT1Q, IPV4, TAGGED

_VLAN_TYPES = (DOT1Q, 0x88A8)
_MALFORMED = (struct.error, AssertionError, ValueError, IndexError)
"""How Ryu's parsers say that a frame is cut short or nonsense."""


def mac_text(mac: int) -> str:
    return mac.to_bytes(6, "big").hex(":")


def mac_number(text: str) -> int:
    return int(text.replace(":", ""), 16)


def is_group_mac(mac: int) -> bool:
    return bool(mac >> 40 & 1)


class Frame(NamedTuple):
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


class Arp(NamedTuple):
    sender: str
    target: str
    is_request: bool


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


def build_frame(destination: int, eth_type: int, *layers: Any) -> bytes:
    built = packet.Packet()
    built.add_protocol(ethernet.ethernet(mac_text(destination), mac_text(CONTROLLER_MAC), eth_type))
    for layer in layers:
        built.add_protocol(layer)
    built.serialize()
    return bytes(built.data)
