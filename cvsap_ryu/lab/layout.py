"""The plan of an emulated network, and the network file that matches it."""

import ipaddress
import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import yaml

from cvsap_ryu.errors import InputError
from cvsap_ryu.lab.equipment import Bridge, Machine

HOST_NETWORK = ipaddress.IPv4Network("10.0.0.0/8")


def host_address(number: int) -> str:
    """The address of host `h<number>`, counted from 1."""
    return str(HOST_NETWORK[number])


def switch_id(number: int) -> str:
    """How the API writes switch `s<number>`."""
    return f"{number:016x}"


@dataclass(frozen=True)
class Switch:
    name: str | None = None
    position: tuple[float, float] | None = None


@dataclass(frozen=True)
class Link:
    """Between the switches with these numbers. None leaves the controller's default."""

    a: int
    b: int
    cost: float | None = None
    capacity_mbps: float | None = None
    delay_ms: float | None = None


@dataclass(frozen=True)
class Layout:
    """Switches and hosts are numbered from 1. `hosts` gives the switch of each host.

    A switch's first ports go to its hosts, and the next to its links, both in order.
    Bridges and then machines' cards take the ports after those. Bridges count from 1 too.
    """

    name: str
    switches: tuple[Switch, ...]
    links: tuple[Link, ...]
    hosts: tuple[int, ...]
    notes: tuple[str, ...] = ()
    bridges: tuple[Bridge, ...] = ()
    machines: tuple[Machine, ...] = ()

    def __post_init__(self) -> None:
        for number in _switches_of(self.links, self.hosts, self.bridges, self.machines):
            if not 1 <= number <= len(self.switches):
                raise InputError(f"{self.name} has no switch {number}")
        for link in self.links:
            if link.a == link.b:
                raise InputError(f"{self.name} links switch {link.a} to itself")
        for card in (card for machine in self.machines for card in machine.cards):
            if card.bridge is not None and not 1 <= card.bridge <= len(self.bridges):
                raise InputError(f"{self.name} has no bridge {card.bridge}")

    @classmethod
    def of(
        cls,
        links: Iterable[Link | tuple[int, int]],
        hosts: Sequence[int] | None = None,
        *,
        bridges: Sequence[Bridge] = (),
        machines: Sequence[Machine] = (),
    ) -> "Layout":
        """The switches that the arguments mention. By default, each has one host."""
        wired = tuple(link if isinstance(link, Link) else Link(*link) for link in links)
        count = max(_switches_of(wired, hosts or (), bridges, machines), default=1)
        placed = range(1, count + 1) if hosts is None else hosts
        switches = (Switch(),) * count
        return cls(
            "the layout", switches, wired, tuple(placed), (), tuple(bridges), tuple(machines)
        )

    @property
    def link_count(self) -> int:
        """The links that the controller will find, those through bridges included."""
        return len(self.links) + sum(bridge.link_count for bridge in self.bridges)

    @property
    def addresses(self) -> list[str]:
        return [host_address(number) for number in range(1, len(self.hosts) + 1)]

    def host_at(self, name: str) -> str:
        """The address of the first host on the switch of that name."""
        for address, switch in zip(self.addresses, self.hosts, strict=True):
            if self.switches[switch - 1].name == name:
                return address
        raise InputError(f"{self.name} has no host at {name!r}")

    @cached_property
    def ports(self) -> tuple[list[int], list[tuple[int, int]]]:
        """The switch port of each host, and the two ports of each link."""
        free: dict[int, itertools.count[int]] = defaultdict(lambda: itertools.count(1))
        of_hosts = [next(free[switch]) for switch in self.hosts]
        return of_hosts, [(next(free[link.a]), next(free[link.b])) for link in self.links]

    def network_file(self, **sections: Any) -> str:
        """The network file's text. `sections`, such as `defaults` or `sites`, add or replace."""
        switches = [
            _given({"switch": number, "name": switch.name, "position": switch.position})
            for number, switch in enumerate(self.switches, 1)
        ]
        links = [
            {"from": link.a, "to": link.b, "from_port": from_port, "to_port": to_port}
            | _given({"cost": link.cost, "capacity_mbps": link.capacity_mbps})
            | _given({"delay_ms": link.delay_ms})
            for link, (from_port, to_port) in zip(self.links, self.ports[1], strict=True)
        ]
        document = {"version": 1, "switches": switches, "links": links, **sections}
        return yaml.safe_dump(
            document, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100
        )

    def with_every_site(self) -> str:
        """A network file in which every switch may copy, and every host's agent may merge."""
        switches = [{"switch": number} for number in range(1, len(self.switches) + 1)]
        hosts = zip(self.hosts, self.addresses, strict=True)
        return self.network_file(sites=[*switches, *({"switch": s, "host": h} for s, h in hosts)])


def _switches_of(
    links: Iterable[Link],
    hosts: Iterable[int],
    bridges: Iterable[Bridge],
    machines: Iterable[Machine],
) -> list[int]:
    cards = (card for machine in machines for card in machine.cards)
    return [
        *hosts,
        *(end for link in links for end in (link.a, link.b)),
        *(switch for bridge in bridges for switch in bridge.switches),
        *(card.switch for card in cards if card.switch is not None),
    ]


def _given(fields: dict[str, Any]) -> dict[str, Any]:
    # A fresh list each time: YAML would write a shared tuple as an alias.
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in fields.items()
        if value is not None
    }
