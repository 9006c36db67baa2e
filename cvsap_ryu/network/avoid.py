"""The switches and links that a request keeps away from."""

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

    def hops_in(self, topology: Topology) -> list[Hop]:
        """In the direction from `source`."""
        return [
            hop
            for hop in (topology.hops_from(self.source) if self.source in topology.switches else ())
            if hop.target.switch == self.target
            and self.from_port in (None, hop.source.number)
            and self.to_port in (None, hop.target.number)
        ]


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
