"""The header fields that we match on and set, as OpenFlow's OXM elements."""

import socket
from functools import lru_cache
from typing import Any

from ryu.ofproto import ofproto_v1_3 as ofp

from cvsap_ryu.rules.entries import Match

MATCHED = Match._fields[1:]
"""In OpenFlow's order."""
HEADERS: dict[str, int] = {
    name: getattr(ofp, f"OXM_OF_{name.upper()}") for name in (*MATCHED, "ip_dscp")
}
"""A header's lowest byte is the size of its value."""

_HAS_MASK = 0x100
_NAMES = {header >> 9: name for name, header in HEADERS.items()}
_FAMILIES = {"ipv4": socket.AF_INET, "ipv6": socket.AF_INET6}


@lru_cache(maxsize=4096)
def encode_field(name: str, value: Any) -> bytes:
    """A pair is a value with its mask."""
    header = HEADERS[name]
    size = header & 0xFF
    if isinstance(value, int):
        return (header << 8 * size | value).to_bytes(4 + size, "big")
    if isinstance(value, str):
        return header.to_bytes(4, "big") + socket.inet_pton(_FAMILIES[name[:4]], value)
    masked = (header | _HAS_MASK) + size
    return masked.to_bytes(4, "big") + b"".join(encode_field(name, each)[4:] for each in value)


@lru_cache(maxsize=4096)
def decode_field(data: bytes) -> tuple[str, Any] | None:
    """The name and value of the element that `data` starts with; None unless it is one of ours."""
    header = int.from_bytes(data[:4], "big")
    if (name := _NAMES.get(header >> 9)) is None:
        return None
    size, family = HEADERS[name] & 0xFF, _FAMILIES.get(name[:4])
    length = 2 * size if header & _HAS_MASK else size
    if header & 0xFF != length or len(data) < 4 + length:
        return None
    parts = (data[at : at + size] for at in range(4, 4 + length, size))
    values = [socket.inet_ntop(family, p) if family else int.from_bytes(p, "big") for p in parts]
    return name, tuple(values) if header & _HAS_MASK else values[0]
