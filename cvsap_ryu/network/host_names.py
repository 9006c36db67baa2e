"""Which host a name means, now that one address may stand in several VLANs.

`10.0.0.2%vlan20` always means the host in that VLAN, and `%vlan0` the untagged one. The plain
address means the only host that has it. Where there are several, one with better standing wins,
since Linux answers for an address on all of its cards. Among equals the first seen wins.
"""

from dataclasses import dataclass
from enum import IntEnum

from cvsap_ryu.network.addresses import in_vlan, is_link_local, plain_name, vlan_of, zoned
from cvsap_ryu.network.elements import Host

MOST_ABSENT_TWINS = 1 << 16


class Standing(IntEnum):
    FORWARDS = -1
    """Only packets from the address have come from the card, which may be a router's."""
    ANSWERS = 0
    """The card answers for the address, which may belong to another card of its machine."""
    USES = 1
    PINNED = 2


@dataclass
class _Holder:
    host: Host | None
    standing: Standing


class HostNames:
    def __init__(self) -> None:
        self.named: dict[str, Host] = {}
        """Each host under each of its names, with that name as its `ip`."""
        self.shared: set[str] = set()
        """The addresses that stand in several VLANs. A twin that is unplugged still counts, or
        its requests would pass to the other."""
        self.version = 0
        """Grows when the hosts of a shared address change, or `forwarded` does."""
        self.forwarded: set[str] = set()
        """The plain addresses that no card has claimed."""
        self.preferred: dict[str, int | None] = {}
        """The VLAN that comes first, should the address become shared."""
        self._holders: dict[str, dict[int | None, _Holder]] = {}

    def vlans(self, name: str) -> list[int | None]:
        """Those in which its address stands, first seen first."""
        return list(self._holders.get(plain_name(name), ()))

    def keys(self, name: str) -> list[str]:
        return [zoned(name, vlan) for vlan in self.vlans(name)]

    def written(self, key: str) -> str:
        """The name that users see."""
        if is_link_local(key):
            return key
        plain = plain_name(key)
        return in_vlan(plain, vlan_of(key)) if plain in self.shared else plain

    def shortest(self, key: str) -> str:
        """The plain address if that means this host. An agent goes by this name."""
        host = self.named.get(plain := plain_name(key))
        is_twin = plain in self.shared and not (host and host.vlan == vlan_of(key))
        return in_vlan(key, vlan_of(key)) if is_twin else plain

    def seen_from(self, address: str, vlan: int | None) -> Host | None:
        """For a shared address. Among equals, the host in that VLAN wins."""
        holders = self._holders[address]
        host = holders[max(holders, key=lambda each: (holders[each].standing, each == vlan))].host
        return host and host._replace(ip=address)

    def put(self, host: Host, standing: Standing) -> bool:
        """Whether a name now means something else. A standing never falls."""
        address = plain_name(host.ip)
        holders = self._holders.setdefault(address, {})
        before = holders.get(host.vlan)
        if before and before.host == host and before.standing >= standing:
            return False
        holders[host.vlan] = _Holder(host, max(standing, before.standing if before else standing))
        is_preferred = address in self.preferred and self.preferred[address] == host.vlan
        if standing is Standing.PINNED or (is_preferred and not before):
            self.put_first(address, host.vlan)
        name = in_vlan(address, host.vlan)
        self.named[name] = host._replace(ip=name)
        self._rename(address)
        return address in self.shared or not before or before.host != host

    def put_first(self, address: str, vlan: int | None) -> None:
        holders = self._holders[address]
        self._holders[address] = {vlan: holders[vlan], **holders}
        self._rename(address)

    def remove(self, host: Host, for_good: bool) -> None:
        address = plain_name(host.ip)
        del self.named[in_vlan(address, host.vlan)]
        if address in self.shared and not for_good and len(self.shared) < MOST_ABSENT_TWINS:
            self._holders[address][host.vlan].host = None
        else:
            del self._holders[address][host.vlan]
        self._rename(address)

    def _rename(self, address: str) -> None:
        holders = self._holders[address]
        self.version += len(holders) > 1 or address in self.shared
        (self.shared.add if len(holders) > 1 else self.shared.discard)(address)
        best = max(holders.values(), key=lambda each: each.standing, default=None)
        if (address in self.forwarded) != bool(best and best.standing is Standing.FORWARDS):
            self.forwarded ^= {address}
            self.version += 1
        if best and best.host:
            self.named[address] = best.host._replace(ip=address)
            return
        self.named.pop(address, None)
        if len(holders) < 2:
            del self._holders[address]
