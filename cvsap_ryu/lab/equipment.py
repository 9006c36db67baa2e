"""What an ordinary LAN has besides OpenFlow switches and plain hosts."""

import itertools
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Interface, IPv6Address

from cvsap_ryu.errors import InputError
from cvsap_ryu.network.topology import VLANS


def ipv6_address(ipv4: str) -> str:
    """The IPv6 address of the card with that IPv4 address: `fd00::3` for `10.0.0.3`."""
    return str(IPv6Address("fd00::") + (int(IPv4Address(ipv4)) ^ 10 << 24))


@dataclass(frozen=True)
class Bridge:
    """A plain learning switch without spanning tree, with a cable to each of these switches.

    Its cables to switches carry every VLAN. Some cheap switches pass LLDP; a standard one does not.
    """

    switches: tuple[int, ...]
    passes_lldp: bool = False

    @property
    def link_count(self) -> int:
        return sum(a != b for a, b in itertools.combinations(self.switches, 2))


@dataclass(frozen=True)
class Card:
    """A network card, cabled to a switch or to a bridge. `address` is like `10.0.1.9/24`.

    With `vlan`, the OpenFlow switches see its frames with that 802.1Q tag.
    """

    address: str
    switch: int | None = None
    bridge: int | None = None
    vlan: int | None = None

    def __post_init__(self) -> None:
        try:
            IPv4Interface(self.address)
        except ValueError:
            raise InputError(f"{self.address!r} is not an address like 10.0.1.9/24") from None
        if "/" not in self.address:
            raise InputError(f"{self.address} needs its prefix length, as in {self.address}/24")
        if (self.switch is None) == (self.bridge is None):
            raise InputError(f"the card {self.address} needs either a switch or a bridge")
        if self.vlan is not None and self.vlan not in VLANS:
            raise InputError(f"the card {self.address} needs a VLAN from 1 to 4094")

    @property
    def ip(self) -> str:
        return self.address.partition("/")[0]


@dataclass(frozen=True)
class Machine:
    """A Linux host with cards of your choice. The lab knows it by the address of any of them."""

    cards: tuple[Card, ...]
    gateway: str | None = None
    router: bool = False
    proxy_arp: bool = False

    def __post_init__(self) -> None:
        if not self.cards:
            raise InputError("a machine needs a card")
