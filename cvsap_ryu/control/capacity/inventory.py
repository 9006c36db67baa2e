"""The network as it is now, with the operator's costs and limits and what is taken of it."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from cvsap_ryu.control.capacity.ledger import Ledger
from cvsap_ryu.control.capacity.lossy import LossyLinks
from cvsap_ryu.control.capacity.switch_graph import SwitchGraph
from cvsap_ryu.control.spec import Spec
from cvsap_ryu.network.addresses import plain_name
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.topology import Hop, Host, Topology


def bits(mbps: float | None) -> int | None:
    return None if mbps is None else round(mbps * 1e6)


class LinkTerms(NamedTuple):
    cost: float
    mbps: float | None
    bits_per_second: int | None


@dataclass
class Inventory:
    topology: Topology
    file: NetworkFile
    has_agent: Callable[[str], bool]
    ledger: Ledger = field(default_factory=Ledger)
    lossy: LossyLinks = field(default_factory=LossyLinks)
    connected_at: float = -math.inf
    """When the first of the switches connected. Only from then on can hosts be found."""
    grown_at: float = -math.inf
    """When the last switch or link appeared."""
    _terms: dict[Hop, LinkTerms] = field(default_factory=dict)
    _access: dict[str, tuple[Host | None, tuple[float, int | None]]] = field(default_factory=dict)
    _graph: SwitchGraph | None = None
    _lossy_version: int = 0
    _version: int = 0
    _file: NetworkFile | None = None
    """With `_version`, what the terms and the graph were worked out for."""

    def switch_graph(self) -> SwitchGraph:
        self._forget_what_is_stale()
        if self._graph is None or self._lossy_version != self.lossy.version:
            self._graph = SwitchGraph(self.topology, self.file, self.link_terms, self.marks)
            self._lossy_version = self.lossy.version
        return self._graph

    def marks(self, hop: Hop) -> int:
        """How much trees shun a link, as it is drained or loses packets. 0 for most."""
        return self.file.drains(hop) + (self.lossy.marks(hop) if self.lossy.hops else 0)

    def link_terms(self, hop: Hop) -> LinkTerms:
        """A link's slower end sets its speed."""
        self._forget_what_is_stale()
        if (terms := self._terms.get(hop)) is None:
            speeds = [speed for port in hop if (speed := self.topology.speed(port))]
            cost, mbps = self.file.link_terms(hop, min(speeds, default=None))
            terms = self._terms[hop] = LinkTerms(cost, mbps, bits(mbps))
        return terms

    def access_terms(self, ip: str) -> tuple[float, int | None]:
        """The cost of a host's link, and its bits a second."""
        self._forget_what_is_stale()
        host = self.topology.names.named.get(ip)
        known = self._access.get(ip)
        if known is None or known[0] is not host:
            cost, mbps = self.file.access_terms(ip, host and self.topology.speed(host.port))
            known = self._access[ip] = host, (cost, bits(mbps))
        return known[1]

    def _forget_what_is_stale(self) -> None:
        if self._version != self.topology.version or self._file is not self.file:
            self._terms, self._access, self._graph = {}, {}, None
            self._version, self._file = self.topology.version, self.file

    def hosts_for(self, spec: Spec) -> Mapping[str, Host]:
        """What each name means to that request."""
        if spec.mode == "multicast":
            return self.topology.streams.hosts_for(spec.root, spec.group)
        return self.topology.names.named

    def denied(self, root: str, target: str | int, terminals: Iterable[str]) -> dict[str, str]:
        """The hosts that the group's policy leaves out, perhaps the root, each with the cause."""
        if (policy := self.file.policy(target)) is None:
            return {}
        hosts = self.topology.streams.hosts_for(root, str(target))

        def vlan(ip: str) -> int | None:
            return host.vlan if (host := hosts.get(ip)) else None

        where = f"of {policy.group} in the network file"
        left_out = (ip for ip in terminals if not policy.may_receive(ip, vlan(ip)))
        causes = dict.fromkeys(left_out, f"not among the receivers {where}")
        if not policy.may_send(root, vlan(root)):
            causes[root] = f"{root} is not among the senders {where}"
        return causes

    def receivers(self) -> list[str]:
        """The names of the hosts that some tree leads to."""
        return [str(name) for kind, name in self.ledger.used if kind == "downlink"]

    def astray(self, spec: Spec) -> str | None:
        astray = self.topology.streams.astray
        seen = astray.get((plain_name(spec.root), str(spec.stream[1]))) if astray else None
        host = seen and self.hosts_for(spec).get(spec.root)
        if not (seen and host) or (seen.vlan != host.vlan and spec.root != plain_name(spec.root)):
            return None
        where = f"{seen.port}" + f" in VLAN {seen.vlan or 0}" * (seen.vlan != host.vlan)
        return f"its packets enter at {where}, but the sender is placed at {host.port}"

    def cut_off(self, spec: Spec, terminals: Iterable[str]) -> dict[str, str]:
        """The terminals that no route leads to, each with the cause."""
        hosts, root = self.hosts_for(spec), spec.root
        if root not in hosts:
            return dict.fromkeys(terminals, f"the root {root} is not found")
        causes, reached = {}, self.topology.component(hosts[root].port.switch)
        for ip in terminals:
            if ip not in hosts:
                causes[ip] = "not found on any port"
            elif hosts[ip].port.switch not in reached:
                causes[ip] = "no route to the root"
        return causes
