"""Which terminals of a live-live pair are one receiver. The first rule that applies decides:

1. An address that is in both requests is one receiver.
2. The addresses at the same place in the two bodies are one.
3. The addresses that the network file gives the same `receiver` are one.
4. The rest of those on one switch may be one, so all of their routes are kept apart.

The order of joining says nothing.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import product
from typing import NamedTuple

from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.state.request import Request

_MOST_COMBINATIONS = 16


class Receiver(NamedTuple):
    """Its terminals in the one request and in the other. Either side may be empty."""

    own: list[str]
    other: list[str]
    is_certain: bool = True
    """False where they only have their switch in common."""

    def pairs(self) -> Iterator[tuple[str, str]]:
        """Of many terminals, each is paired with the first on the other side."""
        if len(self.own) * len(self.other) <= _MOST_COMBINATIONS:
            yield from product(self.own, self.other)
        else:
            yield from ((ip, self.other[0]) for ip in self.own)
            yield from ((self.own[0], ip) for ip in self.other[1:])


def receivers(inventory: Inventory, one: Request, other: Request) -> list[Receiver]:
    both = set(one.terminals) & set(other.terminals)
    only = set(one.terminals) - both, set(other.terminals) - both
    found = [Receiver([ip], [ip]) for ip in one.terminals if ip in both]
    for a, b in zip(one.spec.terminals, other.spec.terminals, strict=False):
        if a in only[0] and b in only[1]:
            found.append(Receiver([a], [b]))
            only[0].remove(a)
            only[1].remove(b)
    groups: dict[Hashable, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    for side, ips in enumerate(only):
        hosts = inventory.hosts_for((one, other)[side].spec)
        for ip in sorted(ips):
            place = hosts[ip].port.switch if ip in hosts else (ip,)
            groups[inventory.file.receiver_of(ip) or place][side].append(ip)
    return found + [Receiver(*sides, isinstance(key, str)) for key, sides in groups.items()]
