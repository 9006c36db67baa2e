"""The entries of a network file, each with its fields."""

from typing import Annotated

from pydantic import BeforeValidator, Field, model_validator

from cvsap_ryu.network.addresses import vlan_of
from cvsap_ryu.network.fields import Amount, Bandwidth, Checked, Count, HostAddress, SwitchId
from cvsap_ryu.network.topology import LOCAL_PORT, VLANS


class Defaults(Checked):
    link_cost: Amount = 1.0
    link_capacity_mbps: Bandwidth | None = None
    link_delay_ms: Amount | None = None
    site_cost: Amount = 0.0
    site_capacity: Count | None = None
    max_flows: Count | None = None
    max_groups: Count | None = None


class SwitchSpec(Checked):
    switch: SwitchId
    name: str | None = None
    position: tuple[float, float] | None = None
    max_flows: Count | None = None
    max_groups: Count | None = None
    drained: bool = False


def _risk_names(value: object) -> object:
    """One name may stand without a list, and a number is a name. Letter case does not count."""
    names = value if isinstance(value, list) else [] if value is None else [value]
    return [str(each).strip().casefold() if type(each) in (str, int) else each for each in names]


Risks = Annotated[list[Annotated[str, Field(min_length=1)]], BeforeValidator(_risk_names)]


class LinkSpec(Checked):
    source: SwitchId = Field(alias="from")
    target: SwitchId = Field(alias="to")
    from_port: Count | None = None
    to_port: Count | None = None
    cost: Amount | None = None
    capacity_mbps: Bandwidth | None = None
    delay_ms: Amount | None = None
    drained: bool | None = None
    directed: bool = False
    risks: Risks = Field(default_factory=list)

    def directions(self) -> list[tuple[int, int | None, int, int | None]]:
        forward = (self.source, self.from_port, self.target, self.to_port)
        backward = (self.target, self.to_port, self.source, self.from_port)
        return [forward] if self.directed or forward == backward else [forward, backward]


def _local_port(value: object) -> object:
    return LOCAL_PORT if isinstance(value, str) and value.lower() == "local" else value


class HostSpec(Checked):
    host: HostAddress
    cost: Amount = 0.0
    capacity_mbps: Bandwidth | None = None
    switch: SwitchId | None = None
    port: Annotated[Count, BeforeValidator(_local_port)] | None = None
    vlan: Count | None = None
    receiver: str | None = None

    @model_validator(mode="after")
    def _whole_pin(self) -> "HostSpec":
        given = (self.switch, self.port, self.vlan)
        if None in given[:2] and given != (None, None, None):
            raise ValueError("a pinned host needs both switch and port")
        if self.port is not None and not 1 <= self.port <= LOCAL_PORT:
            raise ValueError("a port is a number from 1, or local")
        if self.vlan is not None and self.vlan not in VLANS:
            raise ValueError("a vlan is a number from 1 to 4094")
        if self.vlan and "%" in self.host and self.vlan != vlan_of(self.host):
            raise ValueError(f"{self.host} cannot be in vlan {self.vlan}")
        return self
