"""The switches and links that a request keeps away from."""

from functools import cached_property

from pydantic import ConfigDict, Field

from cvsap_ryu.network.fields import Checked, Count, SwitchId
from cvsap_ryu.network.topology import Hop

MAX_AVOIDED = 4096


class AvoidedLink(Checked):
    """Both directions. Without ports, every link between the two switches."""

    model_config = ConfigDict(strict=True, serialize_by_alias=True)

    source: SwitchId = Field(alias="from")
    target: SwitchId = Field(alias="to")
    from_port: Count | None = None
    to_port: Count | None = None

    def matches(self, hop: Hop) -> bool:
        return any(
            (near.switch, far.switch) == (self.source, self.target)
            and self.from_port in (None, near.number)
            and self.to_port in (None, far.number)
            for near, far in (hop, hop.reversed())
        )


class Avoid(Checked):
    model_config = ConfigDict(strict=True)

    switches: list[SwitchId] = Field(default_factory=list, max_length=MAX_AVOIDED)
    links: list[AvoidedLink] = Field(default_factory=list, max_length=MAX_AVOIDED)

    def matches(self, hop: Hop) -> bool:
        ends = frozenset(port.switch for port in hop)
        links = self._links_between.get(ends, ())
        return not ends.isdisjoint(self._switches) or any(link.matches(hop) for link in links)

    @cached_property
    def _switches(self) -> frozenset[int]:
        return frozenset(self.switches)

    @cached_property
    def _links_between(self) -> dict[frozenset[int], list[AvoidedLink]]:
        links: dict[frozenset[int], list[AvoidedLink]] = {}
        for link in self.links:
            links.setdefault(frozenset((link.source, link.target)), []).append(link)
        return links
