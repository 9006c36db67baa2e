"""IPv4 and IPv6 addresses as the controller keeps them: as text, in one spelling.

A host is an address in a VLAN. Its *key* is `10.0.0.2%vlan20`, or `10.0.0.2` if it has no tag. A
request gives it a *name*, in which the VLAN is optional; `host_names.py` says what that means.
"""

from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_address
from typing import Literal

Family = Literal[4, 6]
Network = IPv4Network | IPv6Network

FAMILIES: tuple[Family, ...] = (4, 6)
ALL_GROUPS: dict[Family, Network] = {4: IPv4Network("224.0.0.0/4"), 6: IPv6Network("ff00::/8")}
LOCAL_GROUPS: dict[Family, Network] = {4: IPv4Network("224.0.0.0/24"), 6: IPv6Network("ff02::/16")}

_LINK_LOCAL_PREFIXES = ("fe8", "fe9", "fea", "feb")
_VLAN_ZONE, _LAST_VLAN = "%vlan", 4094


def family(ip: str) -> Family:
    return 6 if ":" in ip else 4


@lru_cache(maxsize=16384)
def canonical(text: str) -> str:
    """The one spelling. A zone such as `%eth0` means nothing here, so only our own is kept."""
    plain, _, vlan = text.lower().partition(_VLAN_ZONE)
    is_vlan = vlan.isascii() and vlan.isdigit() and len(vlan) <= 4
    try:
        ip = str(ip_address(ip_address(plain if is_vlan else text).packed))
    except ValueError:
        hint = "; a VLAN is written as in 10.0.0.2%vlan20" * ("%" in text)
        raise ValueError(f"{text[:48]!r} is not an IPv4 or IPv6 address{hint}") from None
    if is_vlan and int(vlan) > _LAST_VLAN and family(ip) == 4:
        raise ValueError(f"{text[:48]!r} names no VLAN: they end at {_LAST_VLAN}")
    return in_vlan(ip, int(vlan)) if is_vlan and not is_multicast(ip) else ip


def zoned(name: str, vlan: int | None) -> str:
    """The key of the host with that address in that VLAN."""
    return in_vlan(name, vlan) if vlan else plain_name(name)


def in_vlan(name: str, vlan: int | None) -> str:
    """The name that can mean no other VLAN. An untagged host has `%vlan0`."""
    return f"{plain_name(name)}{_VLAN_ZONE}{vlan or 0}"


def vlan_of(name: str) -> int | None:
    return int(name.partition(_VLAN_ZONE)[2] or 0) or None


def plain_name(name: str) -> str:
    return name.partition("%")[0]


def names_of(key: str) -> tuple[str, str]:
    return plain_name(key), in_vlan(key, vlan_of(key))


def card_key(key: str, mac: int) -> str:
    """For a member that has no address, or one that another card of its VLAN holds."""
    return zoned(f"{without_zone(key)}@{mac.to_bytes(6, 'big').hex('-')}", vlan_of(key))


def is_card(name: str) -> bool:
    return "@" in name


def without_zone(name: str) -> str:
    """The address as it stands in packets."""
    return name.partition("%")[0].partition("@")[0]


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
