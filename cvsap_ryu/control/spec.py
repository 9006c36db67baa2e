"""What a user asks for. These models validate the API's bodies and describe them too."""

import math
from typing import Annotated, Literal

from pydantic import ConfigDict, Field, ValidationInfo, field_validator

from cvsap_ryu.agent.protocol import CONTROL_PORT
from cvsap_ryu.control.avoid import Avoid
from cvsap_ryu.network.addresses import family
from cvsap_ryu.network.fields import (
    Checked,
    Count,
    Dscp,
    GroupAddress,
    HostAddress,
    Ipv4HostAddress,
    Sites,
    SiteSpec,
    ipv4_host_address,
    refuse_repeats,
)

MAX_TERMINALS = 4096
MAX_SITES = 4096
MAX_TIME_LIMIT = 3600
MAX_PRIORITY = 2**31 - 1
MAX_BATCH = 64
DEFAULT_RATE_MBPS = 1.0

Disjoint = Literal["links", "switches"]


class _Spec(Checked):
    model_config = ConfigDict(strict=True)

    root: HostAddress = Field(description="The sender, or the collector.")
    rate_mbps: float = Field(
        DEFAULT_RATE_MBPS, gt=0, le=1e7, description="Reserved for each copy on a link."
    )
    root_capacity: Count | None = Field(None, description="The root's most children.")
    time_limit: float = Field(10.0, gt=0, le=MAX_TIME_LIMIT, description="Seconds a solve.")
    protect: bool = Field(False, description="Survive one link failure without the controller.")
    meter: bool = Field(False, description="Drop what a sender sends above the rate.")
    sites: Annotated[Sites, Field(max_length=MAX_SITES)] | None = Field(
        None, description="Replaces the network's own sites."
    )
    priority: int = Field(
        0, ge=-MAX_PRIORITY, le=MAX_PRIORITY, description="A higher one may displace a lower one."
    )
    max_delay_ms: float | None = Field(
        None, ge=0, le=1e9, description="The most that any terminal's route may take."
    )
    avoid: Avoid | None = Field(None, description="Switches and links that it must not use.")

    @property
    def bits_per_second(self) -> int:
        return max(1, round(self.rate_mbps * 1e6))

    @property
    def meter_kbps(self) -> int | None:
        return math.ceil(self.bits_per_second / 1000) if self.meter else None

    @field_validator("terminals", check_fields=False)
    @classmethod
    def _usable_terminals(cls, terminals: list[str], info: ValidationInfo) -> list[str]:
        refuse_repeats(terminals)
        if info.data.get("root") in terminals:
            raise ValueError(f"{info.data['root']} is the root, so it cannot be a terminal")
        if not terminals and not info.data.get("igmp"):
            raise ValueError("name at least one; only a request with igmp may start with none")
        return terminals


def _check_family(ip: str, root: str) -> None:
    if family(ip) != family(root):
        raise ValueError(f"{ip} is IPv{family(ip)}, but the root {root} is IPv{family(root)}")


class MulticastSpec(_Spec):
    mode: Literal["multicast"]
    group: GroupAddress
    igmp: bool = Field(False, description="Hosts also join and leave by IGMP, or for IPv6 by MLD.")
    dscp: Dscp | None = Field(None, description="The mark that the tree sets on its packets.")
    terminals: list[HostAddress] = Field(
        default_factory=list, max_length=MAX_TERMINALS, validate_default=True
    )

    @property
    def stream(self) -> tuple[str, str | int]:
        """What the switches know the traffic by. No two requests may share it."""
        return self.root, self.group

    def check_terminal(self, ip: str) -> None:
        _check_family(ip, self.root)

    @field_validator("group", "terminals")
    @classmethod
    def _of_one_family(cls, value: str | list[str], info: ValidationInfo) -> str | list[str]:
        if root := info.data.get("root"):
            for ip in [value] if isinstance(value, str) else value:
                _check_family(ip, root)
        return value

    @field_validator("sites")
    @classmethod
    def _without_hosts(cls, sites: list[SiteSpec] | None) -> list[SiteSpec] | None:
        if any(site.host for site in sites or ()):
            raise ValueError("a multicast site is a switch, and takes no host")
        return sites


class AggregationSpec(_Spec):
    mode: Literal["aggregation"]
    root: Ipv4HostAddress = Field(description="The collector.")
    port: int = Field(ge=1, le=65535, description="The UDP port that terminals send to.")
    function: str = Field(min_length=1, max_length=100, examples=["statsd", "sum"])
    window: float | None = Field(
        None, ge=0.001, le=3600, description="The flush window or round timeout, in seconds."
    )
    terminals: list[Ipv4HostAddress] = Field(max_length=MAX_TERMINALS)

    @property
    def stream(self) -> tuple[str, str | int]:
        return self.root, self.port

    def check_terminal(self, ip: str) -> None:
        ipv4_host_address(ip)

    @field_validator("port")
    @classmethod
    def _not_the_agents_port(cls, port: int) -> int:
        if port == CONTROL_PORT:
            raise ValueError(f"{port} is reserved for talking to agents")
        return port

    @field_validator("sites")
    @classmethod
    def _with_hosts(cls, sites: list[SiteSpec] | None) -> list[SiteSpec] | None:
        if any(not site.host for site in sites or ()):
            raise ValueError("an aggregation site needs the host that runs its agent")
        return sites


Spec = Annotated[MulticastSpec | AggregationSpec, Field(discriminator="mode")]


class BatchSpec(Checked):
    model_config = ConfigDict(strict=True)

    requests: list[Spec] = Field(
        min_length=1, max_length=MAX_BATCH, description="Admitted all or none."
    )
    disjoint: Disjoint | None = Field(
        None, description="What the two routes to each receiver must not share."
    )

    @field_validator("requests")
    @classmethod
    def _distinct_streams(cls, requests: list[Spec]) -> list[Spec]:
        refuse_repeats("root {} with {}".format(*each.stream) for each in requests)
        return requests

    @field_validator("disjoint", mode="before")
    @classmethod
    def _in_offline_words(cls, disjoint: object) -> object:
        return "switches" if disjoint in ("nodes", "both") else disjoint

    @field_validator("disjoint")
    @classmethod
    def _of_a_pair(cls, disjoint: Disjoint | None, info: ValidationInfo) -> Disjoint | None:
        sizes = [len(each.terminals) for each in info.data.get("requests", ())]
        if disjoint and sizes and len(sizes) != 2:
            raise ValueError(f"this needs exactly two requests, not {len(sizes)}")
        if disjoint and len(set(sizes)) > 1:
            raise ValueError(
                f"terminals are paired, but one request has {sizes[0]} and the other {sizes[1]}"
            )
        return disjoint
