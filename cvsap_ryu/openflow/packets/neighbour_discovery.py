"""IPv6 neighbour discovery (RFC 4861), as far as finding hosts needs it."""

from typing import NamedTuple

from cvsap_ryu.network.addresses import multicast_mac, without_zone
from cvsap_ryu.openflow.packets.ip import IpPacket, icmpv6_frame, pack_ipv6, unpack_address
from cvsap_ryu.rules.entries import BROADCAST_MAC, CONTROLLER_MAC

_SOLICITATION = bytes([135]) + bytes(7)
_OUR_LINK_ADDRESS = b"\x01\x01" + CONTROLLER_MAC.to_bytes(6, "big")
_SOLICITED_NODES = pack_ipv6("ff02::1:ff00:0")[:13]
_SOLICITED = 0x40


class Advertisement(NamedTuple):
    target: str
    is_solicited: bool


def solicitation(ip: str, mac: int) -> bytes:
    """It has a source address: one without would make a host that checks `ip` give it up."""
    target = pack_ipv6(without_zone(ip))
    group = unpack_address(_SOLICITED_NODES + target[13:])
    message = _SOLICITATION + target + _OUR_LINK_ADDRESS
    destination = multicast_mac(group) if mac == BROADCAST_MAC else mac
    return icmpv6_frame(destination, group, message, for_routers=False)


def parse_advertisement(packet: IpPacket) -> Advertisement | None:
    """A hop limit of 255 proves that no router has forwarded it."""
    if len(packet.payload) < 24 or packet.hop_limit != 255 or not packet.has_right_checksum:
        return None
    return Advertisement(unpack_address(packet.payload[8:24]), bool(packet.payload[4] & _SOLICITED))
