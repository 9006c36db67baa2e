"""The operator's costs, capacities and sites."""

import os
from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal

from pydantic import Field, ValidationError, field_validator

from cvsap_ryu.errors import InputError
from cvsap_ryu.network.addresses import plain_name, vlan_of
from cvsap_ryu.network.faults import describe
from cvsap_ryu.network.fields import Checked, Sites, SiteSpec, refuse_repeats
from cvsap_ryu.network.file_entries import Defaults, HostSpec, LinkSpec, SwitchSpec
from cvsap_ryu.network.located_yaml import LocatedYaml
from cvsap_ryu.network.names import SwitchNames
from cvsap_ryu.network.policies import GroupPolicy, Policies
from cvsap_ryu.network.topology import Hop, Port, switch_name
from cvsap_ryu.textfile import read_text

MAX_MEGABYTES = 8
MAX_FAULTS_SHOWN = 20
_ENTRIES_BETWEEN_PAUSES = 200


class NetworkFile(Checked):
    version: Literal[1] = 1
    defaults: Defaults = Defaults()
    switches: list[SwitchSpec] = Field(default_factory=list)
    links: list[LinkSpec] = Field(default_factory=list)
    hosts: list[HostSpec] = Field(default_factory=list)
    sites: Sites | None = None
    groups: list[GroupPolicy] | None = None

    @field_validator("switches")
    @classmethod
    def _distinct_switches(cls, switches: list[SwitchSpec]) -> list[SwitchSpec]:
        refuse_repeats(switch_name(spec.switch) for spec in switches)
        return switches

    @field_validator("hosts")
    @classmethod
    def _distinct_hosts(cls, hosts: list[HostSpec]) -> list[HostSpec]:
        refuse_repeats(spec.host for spec in hosts)
        return hosts

    @field_validator("links")
    @classmethod
    def _distinct_links(cls, links: list[LinkSpec]) -> list[LinkSpec]:
        refuse_repeats(
            f"the link {switch_name(source)}:{out or 'any'} -> {switch_name(target)}:{to or 'any'}"
            for link in links
            for source, out, target, to in link.directions()
        )
        return links

    @field_validator("groups")
    @classmethod
    def _distinct_groups(cls, groups: list[GroupPolicy] | None) -> list[GroupPolicy] | None:
        refuse_repeats(policy.group for policy in groups or ())
        return groups

    @cached_property
    def _policies(self) -> Policies:
        return Policies(self.groups or [])

    def policy(self, group: str | int) -> GroupPolicy | None:
        """That of the narrowest range that holds the group. An aggregation's port has none."""
        return self._policies.narrowest(group) if self.groups and isinstance(group, str) else None

    @cached_property
    def _switches(self) -> dict[int, SwitchSpec]:
        return {spec.switch: spec for spec in self.switches}

    @cached_property
    def _hosts(self) -> dict[str, HostSpec]:
        return {spec.host: spec for spec in self.hosts}

    @cached_property
    def _links(self) -> dict[tuple[int, int | None, int, int | None], LinkSpec]:
        return {direction: link for link in self.links for direction in link.directions()}

    @cached_property
    def _linked(self) -> set[tuple[int, int]]:
        return {(source, target) for source, _, target, _ in self._links}

    @cached_property
    def pins(self) -> dict[str, tuple[Port, int | None]]:
        """The port and VLAN of each pinned host."""
        return {
            spec.host: (Port(spec.switch, spec.port), spec.vlan or vlan_of(spec.host))
            for spec in self.hosts
            if spec.switch is not None and spec.port is not None
        }

    @cached_property
    def addresses(self) -> frozenset[str]:
        """Of every host that the file names."""
        return frozenset([*self._hosts, *(site.host for site in self.sites or () if site.host)])

    @property
    def counts(self) -> dict[str, int]:
        return {name: len(found) for name in _LISTS if (found := getattr(self, name)) is not None}

    @cached_property
    def caps_entries(self) -> bool:
        specs: list[Defaults | SwitchSpec] = [self.defaults, *self.switches]
        return any(spec.max_flows is not None or spec.max_groups is not None for spec in specs)

    def switch(self, switch: int) -> SwitchSpec | None:
        return self._switches.get(switch)

    def name_of(self, switch: int) -> str | None:
        spec = self.switch(switch)
        return (spec and spec.name) or None

    def label(self, switch: int) -> str:
        """What people read: the switch's name, or else its id."""
        return self.name_of(switch) or switch_name(switch)

    @cached_property
    def names(self) -> SwitchNames:
        return _names_of(self.switches)

    def entry_caps(self, switch: int) -> tuple[int | None, int | None]:
        """The most flow entries and group entries that trees may take on a switch."""
        spec = self.switch(switch) or self.defaults
        return (
            self.defaults.max_flows if spec.max_flows is None else spec.max_flows,
            self.defaults.max_groups if spec.max_groups is None else spec.max_groups,
        )

    def link_terms(self, hop: Hop, speed: float | None) -> tuple[float, float | None]:
        """A link's cost and Mbit/s."""
        cost, capacity = self.defaults.link_cost, self.defaults.link_capacity_mbps
        for spec in self._entries_for(hop):
            cost = cost if spec.cost is None else spec.cost
            capacity = capacity if spec.capacity_mbps is None else spec.capacity_mbps
        return cost, speed if capacity is None else capacity

    def link_delay(self, hop: Hop) -> float:
        """In milliseconds. One that is not known counts as 0."""
        return self._stated_delay(hop) or 0.0

    def knows_delay(self, hop: Hop) -> bool:
        return self._stated_delay(hop) is not None

    def _stated_delay(self, hop: Hop) -> float | None:
        given = [spec.delay_ms for spec in self._entries_for(hop) if spec.delay_ms is not None]
        return given[-1] if given else self.defaults.link_delay_ms

    def risks(self, hop: Hop) -> tuple[str, ...]:
        """Those of every entry that covers the link, in either direction."""
        if not self._has_risks:
            return ()
        specs = self._entries_for(hop) + self._entries_for(hop.reversed())
        return tuple(sorted({risk for spec in specs for risk in spec.risks}))

    @cached_property
    def _has_risks(self) -> bool:
        return any(link.risks for link in self.links)

    def is_drained(self, hop: Hop) -> bool:
        """Whether the link itself is marked. Its switches have `is_switch_drained`."""
        given = [spec.drained for spec in self._entries_for(hop) if spec.drained is not None]
        return bool(given) and given[-1]

    def drains(self, hop: Hop) -> bool:
        """Whether traffic should leave the link, for its own sake or for that of a switch."""
        return self.has_drains and (
            self.is_drained(hop) or any(self.is_switch_drained(port.switch) for port in hop)
        )

    @cached_property
    def has_drains(self) -> bool:
        return any(each.drained for each in self.links) or any(s.drained for s in self.switches)

    def is_switch_drained(self, switch: int) -> bool:
        spec = self.switch(switch)
        return spec is not None and spec.drained

    def _entries_for(self, hop: Hop) -> list[LinkSpec]:
        """The last one wins: an entry that names ports comes after one that does not."""
        (source, out), (target, to) = hop
        if (source, target) not in self._linked:
            return []
        ports = ((None, None), (None, to), (out, None), (out, to))
        return [spec for a, b in ports if (spec := self._links.get((source, a, target, b)))]

    def _host(self, name: str) -> HostSpec | None:
        """An entry with a plain address holds for it in every VLAN."""
        return self._hosts.get(name) or self._hosts.get(plain_name(name))

    def receiver_of(self, ip: str) -> str | None:
        """The name that all addresses of one receiver have in common."""
        spec = self._host(ip)
        return spec.receiver.strip().casefold() if spec and spec.receiver else None

    def access_terms(self, ip: str, speed: float | None) -> tuple[float, float | None]:
        spec = self._host(ip)
        if spec is None:
            return 0.0, speed
        return spec.cost, speed if spec.capacity_mbps is None else spec.capacity_mbps


def _names_of(switches: list[SwitchSpec]) -> SwitchNames:
    return SwitchNames({spec.switch: spec.name for spec in switches if spec.name})


def load_network_file(path: str | os.PathLike[str]) -> NetworkFile:
    """Read a network file. An `InputError` gives the line and field of each fault."""
    return parse_network_file(read_text(path, MAX_MEGABYTES), str(path)) or NetworkFile()


def parse_network_file(
    text: str, source: str, pause: Callable[[], object] = lambda: None
) -> NetworkFile | None:
    """None if the text says nothing. `pause` is called every few milliseconds."""
    document = LocatedYaml(text, source, frozenset({"name", "receiver", "risks"}), pause)
    data, faults = document.data, list[str]()
    context: dict[str, Any] = {}

    def validated(model: type[Checked], value: object, *place: str | int) -> Any:
        try:
            return model.model_validate(value, context=context)
        except ValidationError as error:
            for fault in error.errors()[:MAX_FAULTS_SHOWN]:
                where = (*place, *fault["loc"])
                cause = describe(fault, where, model)
                faults.append(f"{source}: line {document.line(where)}: {cause}")
        return None

    if isinstance(data, dict):
        # A heading with nothing under it says nothing.
        data = {k: v for k, v in data.items() if v is not None or k not in NetworkFile.model_fields}
        if not data and document.data:
            return None
        # Entry by entry, so that a long list can be paused, and given up after a few faults.
        for heading, model in _LISTS.items():
            if isinstance(entries := data.get(heading), list):
                data[heading] = []
                for index, entry in enumerate(entries):
                    if len(faults) >= MAX_FAULTS_SHOWN:
                        break
                    if spec := validated(model, entry, heading, index):
                        data[heading].append(spec)
                    if index % _ENTRIES_BETWEEN_PAUSES == 0:
                        pause()
            if heading == "switches":  # the first, so that the others can use its names
                named = data[heading] if isinstance(entries, list) else []
                context["switch_named"] = _names_of(named).find_written
    network: NetworkFile | None = None if data is None else validated(NetworkFile, data)
    if faults:
        raise InputError("\n".join(faults[:MAX_FAULTS_SHOWN]))
    return network


_LISTS: dict[str, type[Checked]] = {
    "switches": SwitchSpec,
    "links": LinkSpec,
    "hosts": HostSpec,
    "sites": SiteSpec,
    "groups": GroupPolicy,
}
