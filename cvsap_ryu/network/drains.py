"""Links and switches that the network file or a call wants emptied."""

from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import Literal, NamedTuple

from cvsap_ryu.network.avoid import Avoid, AvoidedLink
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


class _FileWithDrains(NetworkFile):
    by_call: Avoid

    @cached_property
    def has_drains(self) -> bool:
        return True

    @cached_property
    def _drained_links(self) -> dict[int, list[AvoidedLink]]:
        links = defaultdict(list)
        for link in self.by_call.links:
            links[link.source].append(link)
        return dict(links)

    def is_drained(self, hop: Hop) -> bool:
        return super().is_drained(hop) or any(
            link.matches(*way)
            for way in (hop, hop.reversed())
            for link in self._drained_links.get(way.source.switch, ())
        )

    def is_switch_drained(self, switch: int) -> bool:
        return switch in self.by_call.switches or super().is_switch_drained(switch)


def with_drains(file: NetworkFile, by_call: Avoid) -> NetworkFile:
    """The file as if it marked these too."""
    if not (by_call.switches or by_call.links):
        return file
    fields = {name: getattr(file, name) for name in NetworkFile.model_fields}
    return _FileWithDrains.model_construct(**fields, by_call=by_call)


def drain_marks(network: NetworkFile, hop: Hop) -> int:
    """How many drained things a hop touches: the link itself, and its two switches."""
    if not network.has_drains:
        return 0
    return network.is_drained(hop) + sum(network.is_switch_drained(end.switch) for end in hop)


def cable_drain_marks(network: NetworkFile, hop: Hop) -> int:
    """For traffic that goes both ways."""
    return max(drain_marks(network, hop), drain_marks(network, hop.reversed()))
