"""Ranges of groups, with the defaults of their requests and who may send and receive."""

import re
from collections.abc import Callable
from functools import cached_property, lru_cache
from ipaddress import ip_address, ip_interface, ip_network
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from cvsap_ryu.network.addresses import ALL_GROUPS, LOCAL_GROUPS, Network, family
from cvsap_ryu.network.terms import TERMS, Terms
from cvsap_ryu.network.topology import VLANS

MAX_LISTED = 4096
_VERDICTS_KEPT = 16384


class HostRange(NamedTuple):
    prefix: Network
    vlan: int | None
    """None stands for any."""


def _prefix(value: object) -> Network:
    try:
        given = ip_interface(value.strip() if isinstance(value, str) else "")
    except ValueError:
        raise ValueError(f"{str(value)[:48]!r} is neither an address nor a prefix") from None
    if int(given.ip) != int(given.network.network_address):
        raise ValueError(f"{given} has bits set beyond its length; did you mean {given.network}?")
    return given.network


def _within(prefix: Network, ranges: dict[Any, Network]) -> bool:
    whole = ranges[prefix.version]
    return prefix.network_address in whole and prefix.prefixlen >= whole.prefixlen


def _group_range(value: object) -> Network:
    prefix = _prefix(value)
    if not _within(prefix, ALL_GROUPS):
        raise ValueError(f"{prefix} is not multicast ({ALL_GROUPS[family(str(prefix))]})")
    if _within(prefix, LOCAL_GROUPS):
        raise ValueError(f"{prefix} reaches every host without a tree, so no policy applies")
    return prefix


def _host_range(value: object) -> HostRange:
    zoned = re.fullmatch(r"(.*)%vlan([0-9]{1,4})", str(value).strip().lower())
    prefix, vlan = _prefix(zoned[1] if zoned else value), int(zoned[2]) if zoned else None
    if _within(prefix, ALL_GROUPS):
        raise ValueError(f"{prefix} holds groups, not hosts")
    if vlan is not None and vlan not in VLANS:
        raise ValueError("a vlan is a number from 1 to 4094")
    return HostRange(prefix, vlan)


def _listed(value: object) -> object:
    if value is None:
        raise ValueError("write [] for nobody, or leave the field out for anybody")
    return [value] if isinstance(value, str) else value


Hosts = Annotated[
    Annotated[list[Annotated[HostRange, PlainValidator(_host_range)]], Field(max_length=MAX_LISTED)]
    | None,
    BeforeValidator(_listed),
]


class GroupPolicy(Terms):
    group: Annotated[Network, PlainValidator(_group_range)]
    senders: Hosts = None
    receivers: Hosts = None

    @model_validator(mode="after")
    def _of_one_family(self) -> "GroupPolicy":
        for prefix, _ in (*(self.senders or ()), *(self.receivers or ())):
            if prefix.version != self.group.version:
                raise ValueError(f"{prefix} is IPv{prefix.version}, unlike {self.group}")
        return self

    @cached_property
    def defaults(self) -> dict[str, Any]:
        return {name: value for name in TERMS if (value := getattr(self, name)) is not None}

    @cached_property
    def may_send(self) -> Callable[[str, int | None], bool]:
        return _verdicts(self.senders)

    @cached_property
    def may_receive(self) -> Callable[[str, int | None], bool]:
        return _verdicts(self.receivers)


def _verdicts(ranges: list[HostRange] | None) -> Callable[[str, int | None], bool]:
    """Whether a host, in the VLAN where it is found, is in one of the ranges."""
    if ranges is None:
        return lambda host, vlan: True

    @lru_cache(_VERDICTS_KEPT)
    def is_listed(host: str, vlan: int | None) -> bool:
        address = ip_address(re.split("[%@]", host)[0])
        return any(address in each.prefix and each.vlan in (None, vlan) for each in ranges)

    return is_listed


class Policies:
    def __init__(self, policies: list[GroupPolicy]) -> None:
        self._by_range = {each.group: each for each in policies}
        lengths = {(each.group.version, each.group.prefixlen) for each in policies}
        self._lengths = sorted(lengths, reverse=True)
        self.narrowest = lru_cache(_VERDICTS_KEPT)(self._narrowest)

    def _narrowest(self, group: str) -> GroupPolicy | None:
        lengths = (length for version, length in self._lengths if version == family(group))
        ranges = (ip_network((group, length), strict=False) for length in lengths)
        return next(filter(None, map(self._by_range.get, ranges)), None)
