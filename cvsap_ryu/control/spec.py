"""What a user asks for. These models validate the API's bodies and describe them too."""

import math
import unicodedata
from typing import Annotated, Literal

from pydantic import AfterValidator, ConfigDict, Field, ValidationInfo, field_validator

from cvsap_ryu.agent.protocol import CONTROL_PORT
from cvsap_ryu.network.addresses import family
from cvsap_ryu.network.avoid import Avoid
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
from cvsap_ryu.network.terms import TERMS, DelayBound, Priority, Rate, Terms, TimeLimit

MAX_TERMINALS = 4096
MAX_SITES = 4096
MAX_NAME_LENGTH = 255
MAX_BATCH = 64
DEFAULT_RATE_MBPS = 1.0

SHAPING_FIELDS = TERMS - {"priority", "time_limit"}
"""Those that a tree or its reservation depends on."""

Disjoint = Literal["links", "switches"]


def _one_line(text: str) -> str:
    if not text.strip() or any(unicodedata.category(each) in ("Cc", "Cs") for each in text):
        raise ValueError("a name is one line of text, and is not blank")
    return text


Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_LENGTH), AfterValidator(_one_line)]


class _Spec(Checked):
    model_config = ConfigDict(strict=True)

    name: Name | None = Field(None, description="Unique among the requests that have not failed.")
    root: HostAddress = Field(description="The sender, or the collector.")
    rate_mbps: Rate = Field(DEFAULT_RATE_MBPS, description="Reserved for each copy on a link.")
    root_capacity: Count | None = Field(None, description="The root's most children.")
    time_limit: TimeLimit = Field(10.0, description="Seconds a solve.")
    protect: bool = Field(False, description="Survive one link failure without the controller.")
    meter: bool = Field(False, description="Drop what a sender sends above the rate.")
    sites: Annotated[Sites, Field(max_length=MAX_SITES)] | None = Field(
        None, description="Replaces the network's own sites."
    )
    priority: Priority = Field(0, description="A higher one may displace a lower one.")
    max_delay_ms: DelayBound | None = Field(
        None, description="The most that any terminal's route may take."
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


def differences(one: Spec, other: Spec) -> list[str]:
    """The names of the fields in which two versions of a request differ."""
    return [name for name, value in vars(one).items() if value != getattr(other, name)]


class Patch(Terms):
    """A field that is left out stays as it is. One that is null takes its default again."""

    model_config = ConfigDict(strict=True)

    name: Name | None = None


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
        refuse_repeats(f"the name {each.name!r}" for each in requests if each.name)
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
