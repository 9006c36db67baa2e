"""Links and switches that the network file wants emptied."""

from collections.abc import Callable
from typing import Literal, NamedTuple

from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.topology import Hop

Presence = Literal["leaving", "staying"] | None
"""Of traffic on a drained part: on its way off, with no other way, or gone."""


class OtherTraffic(NamedTuple):
    """What crosses a drained link or switch besides the requests' trees."""

    unicast: Presence = None
    link_local: Presence = None


TrafficOn = Callable[[Hop | int], OtherTraffic]
"""Of a link or a switch."""


def drain_marks(network: NetworkFile, hop: Hop) -> int:
    """How many drained things a hop touches: the link itself, and its two switches."""
    if not network.has_drains:
        return 0
    return network.is_drained(hop) + sum(network.is_switch_drained(end.switch) for end in hop)


def cable_drain_marks(network: NetworkFile, hop: Hop) -> int:
    """For traffic that goes both ways."""
    return max(drain_marks(network, hop), drain_marks(network, hop.reversed()))
