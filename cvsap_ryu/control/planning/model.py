"""An instance, with the way between its nodes and links and those of the network."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import fsum

from cvsap_ryu.control.capacity.ledger import Resource
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.network.topology import Hop, Host, switch_name
from cvsap_ryu.problem import Instance, Node, Result
from cvsap_ryu.rules.tree import Endpoint, Path

AGENT_SUFFIX = "/agent"
"""Names the agent on a host that is a terminal too: its own data crosses the access link."""


@dataclass
class Model:
    instance: Instance
    offer: Offer
    root: Host
    hosts: dict[Node, Host]
    resources: list[Resource | None]
    """For each link of the instance."""
    topology_version: int
    cramped_by: set[Resource]
    """Where less is free than this request could use."""
    notes: list[str]
    """What was left out of the instance, and why."""

    def paths_of(self, result: Result, agent_ports: dict[Node, int]) -> tuple[Path, ...]:
        def end(node: Node) -> int | Endpoint:
            if node not in self.hosts:
                return int(str(node), 16)
            return Endpoint(self.hosts[node], agent_ports.get(node))

        def hops(links: tuple[int, ...]) -> tuple[Hop, ...]:
            return tuple(hop for link in links if isinstance(hop := self.resources[link], Hop))

        return tuple(
            Path(end(nodes[0]), hops(links), end(nodes[-1]))
            for nodes, links in zip(result.paths, result.path_links, strict=True)
        )

    def result_of(self, paths: Iterable[Path]) -> Result:
        """A multicast tree's paths in the instance's terms. Nothing is checked."""
        instance, index = self.instance, {key: n for n, key in enumerate(self.resources)}
        nodes, links, active = [], [], []
        for _, hops, head in paths:
            route = [index[hop] for hop in hops]
            if isinstance(head, Endpoint):
                route.append(index["downlink", head.host.ip])
            else:
                active.append(switch_name(head))
            links.append(tuple(route))
            nodes.append((instance.links[route[0]].tail, *(instance.links[n].head for n in route)))
        cost = fsum(instance.links[n].cost for route in links for n in route)
        cost += fsum(self.offer.site_terms(site)[0] for site in active)
        return Result("feasible", cost, None, 0.0, tuple(active), tuple(nodes), tuple(links))
