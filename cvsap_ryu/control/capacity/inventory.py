"""The network as it is now, with the operator's costs and limits and what is taken of it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from cvsap_ryu.control.capacity.ledger import Ledger
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.topology import Hop, Topology


def bits(mbps: float | None) -> int | None:
    return None if mbps is None else round(mbps * 1e6)


@dataclass
class Inventory:
    topology: Topology
    file: NetworkFile
    has_agent: Callable[[str], bool]
    ledger: Ledger = field(default_factory=Ledger)
    connected_at: float = -math.inf
    """When the first of the switches connected. Only from then on can hosts be found."""
    grown_at: float = -math.inf
    """When the last switch or link appeared."""
    _terms: dict[Hop, tuple[float, float | None]] = field(default_factory=dict)
    _terms_hold_for: tuple[int, NetworkFile | None] = (0, None)

    def link_terms(self, hop: Hop) -> tuple[float, float | None]:
        """A link's cost and Mbit/s. Its slower end sets its speed."""
        version, file = self._terms_hold_for
        if version != self.topology.version or file is not self.file:
            self._terms, self._terms_hold_for = {}, (self.topology.version, self.file)
        if (terms := self._terms.get(hop)) is None:
            speeds = [speed for port in hop if (speed := self.topology.speed(port))]
            terms = self._terms[hop] = self.file.link_terms(hop, min(speeds, default=None))
        return terms

    def access_terms(self, ip: str) -> tuple[float, float | None]:
        host = self.topology.hosts.get(ip)
        return self.file.access_terms(ip, self.topology.speed(host.port) if host else None)

    def astray(self, root: str, target: str | int) -> str | None:
        port, host = self.topology.astray.get((root, str(target))), self.topology.hosts.get(root)
        if port and host:
            return f"its packets enter at {port}, but the sender is placed at {host.port}"
        return None

    def cut_off(self, root: str, terminals: Iterable[str]) -> dict[str, str]:
        """The terminals that no route leads to, each with the cause."""
        hosts = self.topology.hosts
        if root not in hosts:
            return dict.fromkeys(terminals, f"the root {root} is not found")
        causes = {}
        for ip in terminals:
            if ip not in hosts:
                causes[ip] = "not found on any port"
            elif not self.topology.connected(hosts[root].port.switch, hosts[ip].port.switch):
                causes[ip] = "no route to the root"
        return causes
