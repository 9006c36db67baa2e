"""An instance, with the way between its nodes and links and those of the network."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from math import fsum

from cvsap_ryu.control.capacity.ledger import Resource
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.network.topology import Hop, Host, switch_name
from cvsap_ryu.problem import Instance, Link, Node, Result
from cvsap_ryu.problem.routes import tree_delay
from cvsap_ryu.rules.tree import Endpoint, Path

AGENT_SUFFIX = "/agent"
"""Names the agent on a host that is a terminal too: its own data crosses the access link."""


@dataclass
class Model:
    instance: Instance
    offer: Offer
    root: Host
    hosts: dict[Node, Host]
    links: Sequence[Link]
    """The instance's, unless it is one request of a joint instance."""
    resources: list[Resource | None]
    """For each link."""
    topology_version: int
    cramped_by: set[Resource]
    """Where less is free than this request could use."""
    notes: list[str]
    """What was left out of the instance, and why."""
    index: dict[object, int] = field(default_factory=dict)
    """Each link's place by its `link_key`, where trees are to be turned into results."""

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

    def result_of(self, paths: Iterable[Path]) -> Result | None:
        """A tree in the instance's terms, unchecked. None if they cannot express it."""
        links, instance = self.links, self.instance
        try:
            routes = tuple(map(self._route, paths))
        except KeyError:
            return None
        nodes = tuple((links[route[0]].tail, *(links[n].head for n in route)) for route in routes)
        if any(len(set(path)) < len(path) for path in nodes):
            return None
        parents = dict.fromkeys(path[0 if self.offer.is_multicast else -1] for path in nodes)
        active = tuple(node for node in parents if node != instance.root)
        cost = fsum(links[n].cost for route in routes for n in route)
        cost += fsum(self.offer.site_terms(str(s).removesuffix(AGENT_SUFFIX))[0] for s in active)
        result = Result("feasible", cost, None, 0.0, active, nodes, routes)
        return replace(result, delay=tree_delay(links, instance.mode, instance.root, result))

    def _route(self, path: Path) -> tuple[int, ...]:
        keys: list[object] = list(path.hops)
        if isinstance(tail := path.tail, Endpoint):
            node, ip = self._node(tail), tail.host.ip
            keys[:0] = [(node, ip)] * (node != ip) + [(ip, switch_name(tail.host.port.switch))]
        if isinstance(head := path.head, Endpoint):
            keys.append((switch_name(head.host.port.switch), self._node(head)))
        return tuple(map(self.index.__getitem__, keys))

    def _node(self, end: Endpoint) -> str:
        is_both = end.agent_port is not None and end.host.ip + AGENT_SUFFIX in self.hosts
        return end.host.ip + AGENT_SUFFIX * is_both


def link_key(link: Link, resource: Resource | None) -> object:
    return resource if isinstance(resource, Hop) else link[:2]
