"""IPv4 and IPv6 packets as one kind of value, and the few that we build. Parsing never raises."""

import socket
import struct
from typing import NamedTuple

from ryu.lib.packet.packet_utils import checksum

from cvsap_ryu.network.addresses import family
from cvsap_ryu.openflow.packets.frames import Frame
from cvsap_ryu.rules.entries import CONTROLLER_MAC, ICMPV6, IGMP, IPV4, IPV6, UDP

NO_ADDRESS, BROADCAST = "0.0.0.0", "255.255.255.255"
CONTROLLER_IPV6 = "fe80::ffff:ffff:ffff:ffff"
"""IPv6 hosts answer only a link-local address. The highest one loses every querier election."""

_IPV4_HEADER = struct.Struct("!BBHHHBBH4s4s")
_IPV6_HEADER = struct.Struct("!IHBB16s16s")
_UDP_HEADER = struct.Struct("!HHHH")
_HOP_BY_HOP, _FRAGMENT = 0, 44
_EXTENSIONS = (_HOP_BY_HOP, 43, _FRAGMENT, 60)
_IPV4_ROUTER_ALERT = b"\x94\x04\x00\x00"
_IPV6_ROUTER_ALERT = bytes([ICMPV6, 0, 5, 2, 0, 0, 1, 0])


class IpPacket(NamedTuple):
    source: str
    destination: str
    protocol: int
    hop_limit: int
    payload: bytes
    """Empty in any fragment but the first."""

    @property
    def icmpv6_type(self) -> int | None:
        is_icmpv6 = self.protocol == ICMPV6 and family(self.source) == 6
        return self.payload[0] if is_icmpv6 and self.payload else None

    @property
    def has_right_checksum(self) -> bool:
        """For IGMP and ICMPv6."""
        if family(self.source) == 4:
            return not checksum(self.payload)
        return not _icmpv6_checksum(self.source, self.destination, self.payload)

    def udp_data(self, port: int) -> bytes | None:
        """None unless this is a whole datagram for that port."""
        if self.protocol != UDP or len(self.payload) < _UDP_HEADER.size:
            return None
        _, destination, length, _ = _UDP_HEADER.unpack_from(self.payload)
        is_whole = _UDP_HEADER.size <= length <= len(self.payload)
        return self.payload[_UDP_HEADER.size : length] if is_whole and destination == port else None


def parse_ip(frame: Frame) -> IpPacket | None:
    """None for a packet that is cut short or nonsense."""
    return _parse_ipv4(frame.payload) if frame.eth_type == IPV4 else _parse_ipv6(frame.payload)


def igmp_frame(mac: int, destination: str, message: bytes, source: str = NO_ADDRESS) -> bytes:
    message = _with_checksum(message, 2, checksum(message))
    return _ipv4_frame(mac, (source, destination), IGMP, _IPV4_ROUTER_ALERT, message)


def icmpv6_frame(mac: int, destination: str, message: bytes, for_routers: bool) -> bytes:
    """MLD is `for_routers`: it has the router alert and one hop. Neighbour discovery has 255."""
    message = _with_checksum(message, 2, _icmpv6_checksum(CONTROLLER_IPV6, destination, message))
    payload = _IPV6_ROUTER_ALERT + message if for_routers else message
    first, hop_limit = (_HOP_BY_HOP, 1) if for_routers else (ICMPV6, 255)
    addresses = map(pack_ipv6, (CONTROLLER_IPV6, destination))
    header = _IPV6_HEADER.pack(6 << 28, len(payload), first, hop_limit, *addresses)
    return _frame(mac, IPV6, header + payload)


def datagram_for_host(mac: int, port: int, data: bytes) -> bytes:
    """Addressed as DHCP does it, which a host accepts without any route to the sender."""
    length = _UDP_HEADER.size + len(data)
    datagram = _UDP_HEADER.pack(port, port, length, 0) + data
    covered = bytes(4) + socket.inet_aton(BROADCAST) + struct.pack("!HH", UDP, length) + datagram
    datagram = _with_checksum(datagram, 6, checksum(covered) or 0xFFFF)
    return _ipv4_frame(mac, (NO_ADDRESS, BROADCAST), UDP, b"", datagram)


def pack_ipv6(ip: str) -> bytes:
    return socket.inet_pton(socket.AF_INET6, ip)


def unpack_address(packed: bytes) -> str:
    return socket.inet_ntop(socket.AF_INET if len(packed) == 4 else socket.AF_INET6, packed)


def _parse_ipv4(data: bytes) -> IpPacket | None:
    if len(data) < _IPV4_HEADER.size:
        return None
    first, _, length, _, fragment, ttl, protocol, _, *addresses = _IPV4_HEADER.unpack_from(data)
    start = 4 * (first & 15)
    if first >> 4 != 4 or not _IPV4_HEADER.size <= start <= length <= len(data):
        return None
    source, destination = map(unpack_address, addresses)
    payload = b"" if fragment & 0x1FFF else data[start:length]
    return IpPacket(source, destination, protocol, ttl, payload)


def _parse_ipv6(data: bytes) -> IpPacket | None:
    if len(data) < _IPV6_HEADER.size:
        return None
    first, length, protocol, hop_limit, *addresses = _IPV6_HEADER.unpack_from(data)
    start, end = _IPV6_HEADER.size, _IPV6_HEADER.size + length
    if first >> 28 != 6 or end > len(data):
        return None
    while protocol in _EXTENSIONS:
        if start + 8 > end:
            return None
        is_fragment, protocol = protocol == _FRAGMENT, data[start]
        if is_fragment and int.from_bytes(data[start + 2 : start + 4], "big") >> 3:
            start = end
            break
        start += 8 if is_fragment else 8 * (1 + data[start + 1])
    source, destination = map(unpack_address, addresses)
    packet = IpPacket(source, destination, protocol, hop_limit, data[start:end])
    return packet if start <= end else None


def _ipv4_frame(
    mac: int, ends: tuple[str, str], protocol: int, options: bytes, data: bytes
) -> bytes:
    size, addresses = _IPV4_HEADER.size + len(options), map(socket.inet_aton, ends)
    fixed = (0x40 | size // 4, 0, size + len(data), 0, 0, 1, protocol, 0)
    header = _IPV4_HEADER.pack(*fixed, *addresses) + options
    return _frame(mac, IPV4, _with_checksum(header, 10, checksum(header)) + data)


def _frame(mac: int, eth_type: int, packet: bytes) -> bytes:
    header = (mac << 64 | CONTROLLER_MAC << 16 | eth_type).to_bytes(14, "big")
    return (header + packet).ljust(60, b"\0")


def _icmpv6_checksum(source: str, destination: str, message: bytes) -> int:
    addresses = pack_ipv6(source) + pack_ipv6(destination)
    return int(checksum(addresses + struct.pack("!II", len(message), ICMPV6) + message))


def _with_checksum(data: bytes, offset: int, value: int) -> bytes:
    return data[:offset] + value.to_bytes(2, "big") + data[offset + 2 :]
