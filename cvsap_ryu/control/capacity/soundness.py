"""Whether all that a tree relies on is still there."""

from collections.abc import Container

from cvsap_ryu.control.capacity.demand import node_name
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.problem.routes import is_late
from cvsap_ryu.rules.tree import Endpoint, Path, Tree


def is_intact(offer: Offer, tree: Tree, barred_agents: Container[str]) -> bool:
    """Its detours count too."""
    topology = offer.inventory.topology
    return (
        topology.hosts.get(tree.root.ip) == tree.root
        and all(_is_usable(offer, tree, path, barred_agents) for path in tree.paths)
        and not _late(offer, tree)
        and tree.bridged == topology.bridged(tree.all_hops())
        and all(topology.has_hop(hop) for detour in tree.detours for hop in detour.hops)
    )


def still_served(offer: Offer, tree: Tree, barred_agents: Container[str]) -> frozenset[str]:
    """The terminals whose whole way through the tree is intact."""
    if offer.inventory.topology.hosts.get(tree.root.ip) != tree.root:
        return frozenset()
    broken = {path for path in tree.paths if not _is_usable(offer, tree, path, barred_agents)}
    served = (ip for ip, paths in tree.chains().items() if broken.isdisjoint(paths))
    return frozenset(served).difference(_late(offer, tree))


def _late(offer: Offer, tree: Tree) -> list[str]:
    if (bound := offer.spec.max_delay_ms) is None:
        return []
    return [ip for ip, delay in offer.delays(tree).items() if is_late(delay, bound)]


def _is_usable(offer: Offer, tree: Tree, path: Path, barred_agents: Container[str]) -> bool:
    inventory, child = offer.inventory, path.head if tree.group else path.tail
    if isinstance(child, Endpoint):
        ip = child.host.ip
        if inventory.topology.hosts.get(ip) != child.host:
            return False
        if child.agent_port and not (
            inventory.has_agent(ip) and ip not in barred_agents and offer.has_site(ip)
        ):
            return False
    elif not offer.has_site(node_name(child)):
        return False
    return all(map(inventory.topology.has_hop, path.hops))
