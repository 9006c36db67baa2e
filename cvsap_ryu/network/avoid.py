"""Switches and links to keep away from: for one request, or for all that a call drains."""

from pydantic import ConfigDict, Field

from cvsap_ryu.network.fields import Checked, Count, SwitchId
from cvsap_ryu.network.topology import Hop, Topology

MAX_AVOIDED = 4096


class AvoidedLink(Checked):
    """Both directions. Without ports, every link between the two switches."""

    model_config = ConfigDict(strict=True, serialize_by_alias=True)

    source: SwitchId = Field(alias="from")
    target: SwitchId = Field(alias="to")
    from_port: Count | None = None
    to_port: Count | None = None

    def matches(self, source: tuple[int, int | None], target: tuple[int, int | None]) -> bool:
        """In one direction, from a switch and its port to another."""
        return (
            (source[0], target[0]) == (self.source, self.target)
            and self.from_port in (None, source[1])
            and self.to_port in (None, target[1])
        )

    def hops_in(self, topology: Topology) -> list[Hop]:
        """In the direction from `source`."""
        hops = topology.hops_from(self.source) if self.source in topology.switches else ()
        return [hop for hop in hops if self.matches(*hop)]


class Avoid(Checked):
    model_config = ConfigDict(strict=True)

    switches: list[SwitchId] = Field(default_factory=list, max_length=MAX_AVOIDED)
    links: list[AvoidedLink] = Field(default_factory=list, max_length=MAX_AVOIDED)

    def hops_in(self, topology: Topology) -> frozenset[Hop]:
        """In both directions."""
        switches = topology.switches.keys() & self.switches
        hops = [hop for switch in switches for hop in topology.hops_from(switch)]
        hops += (hop for link in self.links for hop in link.hops_in(topology))
        return frozenset([*hops, *(hop.reversed() for hop in hops)])
