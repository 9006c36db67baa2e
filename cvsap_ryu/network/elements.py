"""The things that a network is made of."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

VLANS = range(1, 4095)
RECONNECT_SECONDS = 12.0
"""A switch that is there has connected by then. Open vSwitch tries every 8 s at the least."""
LOCAL_PORT = 0xFFFFFFFE
"""OpenFlow's number for a bridge's own interface."""


@lru_cache(maxsize=65536)
def switch_name(switch: int) -> str:
    return f"{switch:016x}"


class Port(NamedTuple):
    switch: int
    number: int

    def __str__(self) -> str:
        return f"{switch_name(self.switch)}:{self.number}"


class Hop(NamedTuple):
    """One direction of a link between two switches."""

    source: Port
    target: Port

    def reversed(self) -> "Hop":
        return Hop(self.target, self.source)


class Host(NamedTuple):
    ip: str
    mac: int
    port: Port
    vlan: int | None = None
    """The 802.1Q tag that its frames have on that port."""


@dataclass
class Switch:
    id: int
    has_groups: bool = True
    has_failover: bool = True
    speeds: dict[int, float | None] = field(default_factory=dict)
    """The ports that are up, each with its Mbit/s where the switch reports them."""
    has_chains: bool = True
    """Whether one group may lead to another."""
    has_meters: bool = True
    has_port_meters: bool = True
    """Whether it has enough meters to hold other traffic to what is not reserved."""

    @property
    def lacks(self) -> list[str]:
        abilities = {
            "groups": self.has_groups,
            "failover": self.has_failover,
            "chaining": self.has_chains,
            "meters": self.has_meters,
            "port meters": self.has_port_meters or not self.has_meters,
        }
        return [name for name, is_there in abilities.items() if not is_there]
