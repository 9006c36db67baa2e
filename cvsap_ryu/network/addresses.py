"""IPv4 and IPv6 addresses as the controller keeps them: as text, in one spelling."""

from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_address
from typing import Literal

Family = Literal[4, 6]
Network = IPv4Network | IPv6Network

FAMILIES: tuple[Family, ...] = (4, 6)
ALL_GROUPS: dict[Family, Network] = {4: IPv4Network("224.0.0.0/4"), 6: IPv6Network("ff00::/8")}
LOCAL_GROUPS: dict[Family, Network] = {4: IPv4Network("224.0.0.0/24"), 6: IPv6Network("ff02::/16")}

_LINK_LOCAL_PREFIXES = ("fe8", "fe9", "fea", "feb")
_VLAN_ZONE = "%vlan"


def family(ip: str) -> Family:
    return 6 if ":" in ip else 4


@lru_cache(maxsize=16384)
def canonical(text: str) -> str:
    """The one spelling. A zone such as `%eth0` means nothing here, so only our own is kept."""
    try:
        address = ip_address(text)
    except ValueError:
        raise ValueError(f"{text[:48]!r} is not an IPv4 or IPv6 address") from None
    vlan = text.lower().partition(_VLAN_ZONE)[2]
    is_vlan = vlan.isascii() and vlan.isdigit() and len(vlan) <= 4
    return zoned(str(ip_address(address.packed)), int(vlan) if is_vlan else None)


def zoned(ip: str, vlan: int | None) -> str:
    """A card has the same link-local IPv6 address on all its VLANs, so the name says which."""
    return f"{ip}{_VLAN_ZONE}{vlan}" if vlan and is_link_local(ip) else ip


def without_zone(ip: str) -> str:
    return ip.partition("%")[0]


def is_host_address(ip: str) -> bool:
    if family(ip) == 6:
        return 0 < _first_word(ip) >> 8 < 0xFF
    first_byte = int(ip.partition(".")[0])
    return 0 < first_byte < 224 and first_byte != 127


def is_link_local(ip: str) -> bool:
    return ip.startswith(_LINK_LOCAL_PREFIXES) and ip[4:5] == ":"


def is_multicast(ip: str) -> bool:
    if family(ip) == 6:
        return _first_word(ip) >> 8 == 0xFF
    return 224 <= int(ip.partition(".")[0]) <= 239


def is_local_group(ip: str) -> bool:
    """Every host of the link hears such a group, whether or not it has said so."""
    if family(ip) == 6:
        return _first_word(ip) & 0xFF0F == 0xFF02
    return ip.startswith("224.0.0.")


def is_tree_group(ip: str) -> bool:
    """A group that can have a tree. IPv6 scopes 0 and 1 never leave their host.

    A link-local group with flags, as in ff12::/16, is flooded unless a request names it.
    """
    stays_home = family(ip) == 6 and _first_word(ip) & 0xF < 2
    return is_multicast(ip) and not ip.startswith(("224.0.0.", "ff02:")) and not stays_home


@lru_cache(maxsize=16384)
def multicast_mac(group: str) -> int:
    number = int(ip_address(group))
    if family(group) == 6:
        return 0x333300000000 | number & 0xFFFFFFFF
    return 0x01005E000000 | number & 0x7FFFFF


def _first_word(ip: str) -> int:
    return int(ip.partition(":")[0] or "0", 16)
