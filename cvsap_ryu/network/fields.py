"""The validated values that requests and network files share."""

import re
from collections.abc import Hashable, Iterable
from typing import Annotated

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationInfo,
    WithJsonSchema,
)

from cvsap_ryu.network import addresses
from cvsap_ryu.network.topology import switch_name
from cvsap_ryu.rates import WITH_UNIT, parse_rate

_SWITCH_DIGITS = "[0-9a-fA-F]{16}"


def _switch_id(value: object, info: ValidationInfo) -> int:
    """Names are taken where the validation's context has `switch_named` to look them up."""
    if isinstance(value, str) and re.fullmatch(_SWITCH_DIGITS, value):
        return int(value, 16)
    if type(value) is int and 0 <= value < 2**64:
        return value
    if isinstance(value, str) and (switch_named := (info.context or {}).get("switch_named")):
        return int(switch_named(value))
    if isinstance(value, bool):
        raise ValueError("a switch is not true or false; put a name such as NO in quotes")
    raise ValueError("a switch is a whole number below 2^64, or a string of 16 hex digits")


def host_address(text: str) -> str:
    ip = addresses.canonical(text)
    if not addresses.is_host_address(ip):
        raise ValueError(f"{text[:48]} cannot be the address of a host")
    return ip


def ipv4_host_address(text: str) -> str:
    if addresses.family(ip := host_address(text)) == 6:
        raise ValueError(f"{ip} is an IPv6 address, and aggregation works only over IPv4")
    return ip


def group_address(text: str) -> str:
    group = addresses.canonical(text)
    family = addresses.family(group)
    if family == 4 and "%" in text:
        raise ValueError("a group takes no VLAN; give it with the root, as in 10.0.0.1%vlan20")
    if not addresses.is_multicast(group):
        raise ValueError(f"{group} is not a multicast address ({addresses.ALL_GROUPS[family]})")
    if addresses.is_local_group(group) and not addresses.is_tree_group(group):
        local = addresses.LOCAL_GROUPS[family]
        raise ValueError(f"{group} is reserved: {local} reaches every host without a tree")
    if not addresses.is_tree_group(group):
        raise ValueError(f"{group} has a scope that never leaves its host")
    return group


def refuse_repeats(names: Iterable[Hashable]) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise ValueError(f"{name} is listed twice")
        seen.add(name)


def _not_a_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


def _in_mbps(value: object) -> object:
    """A bare number in quotes stays text, which a body refuses as it does for other numbers."""
    if isinstance(value, str):
        mbps = parse_rate(value)
        return mbps if re.fullmatch(WITH_UNIT, value) else value
    return _not_a_flag(value)


_SWITCH_TEXT = {"type": "string", "pattern": f"^{_SWITCH_DIGITS}$"}
_SWITCH_NAME = {"type": "string", "description": "Its name in the network file, or its id."}
_SWITCH_NUMBER = {"type": "integer", "minimum": 0, "maximum": 2**64 - 1}
_V4, _V6, _IN_VLAN = {"format": "ipv4"}, {"format": "ipv6"}, {"pattern": "%vlan[0-9]{1,4}$"}
_IPV4_HOST = WithJsonSchema({"type": "string", "anyOf": [_V4, _IN_VLAN]})
_HOST = WithJsonSchema({"type": "string", "anyOf": [_V4, _V6, _IN_VLAN]})
_IP = WithJsonSchema({"type": "string", "anyOf": [_V4, _V6]})
NOT_A_FLAG = BeforeValidator(_not_a_flag)
IN_MBPS = BeforeValidator(_in_mbps)

SwitchId = Annotated[
    int,
    BeforeValidator(_switch_id),
    PlainSerializer(switch_name, return_type=str),
    WithJsonSchema({"anyOf": [_SWITCH_NUMBER, _SWITCH_NAME]}, mode="validation"),
    WithJsonSchema(_SWITCH_TEXT, mode="serialization"),
]
HostAddress = Annotated[str, AfterValidator(host_address), _HOST]
Ipv4HostAddress = Annotated[str, AfterValidator(ipv4_host_address), _IPV4_HOST]
GroupAddress = Annotated[str, AfterValidator(group_address), _IP]
Amount = Annotated[float, Field(ge=0, le=1e12), NOT_A_FLAG]
Bandwidth = Annotated[float, Field(ge=0, le=1e12), IN_MBPS]
Count = Annotated[int, Field(ge=0, le=2**32), NOT_A_FLAG]
Dscp = Annotated[int, Field(ge=0, le=63), NOT_A_FLAG]


class Checked(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class SiteSpec(Checked):
    """A switch that may copy, or with `host`, an agent beside it that may merge."""

    switch: SwitchId
    host: Ipv4HostAddress | None = None
    cost: Amount | None = None
    capacity: Count | None = None

    @property
    def node(self) -> str:
        return self.host or switch_name(self.switch)


def _distinct_sites(sites: list[SiteSpec]) -> list[SiteSpec]:
    refuse_repeats(site.node for site in sites)
    return sites


Sites = Annotated[list[SiteSpec], AfterValidator(_distinct_sites)]
