"""Whether all that a tree relies on is still there."""

from collections.abc import Container

from cvsap_ryu.control.capacity.demand import site_key
from cvsap_ryu.control.capacity.ingress import has_right_ingress
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.network.streams import are_in_place
from cvsap_ryu.problem.delays import is_late
from cvsap_ryu.rules.tree import Endpoint, Route, Tree


def is_intact(offer: Offer, tree: Tree, barred_agents: Container[str]) -> bool:
    """Its detours count too."""
    topology = offer.inventory.topology
    return (
        topology.hops.keys() >= tree.all_hops
        and are_in_place(offer.inventory.hosts_for(offer.spec), tree.hosts)
        and has_right_ingress(offer, tree)
        and (
            offer.listed_sites is None
            or all(_is_site(offer, site, barred_agents) for site in tree.sites)
        )
        and not _late(offer, tree)
        and tree.bridged == topology.bridged(tree.all_hops)
    )


def still_served(offer: Offer, tree: Tree, barred_agents: Container[str]) -> frozenset[str]:
    """The terminals whose whole way through the tree is intact."""
    topology, hosts = offer.inventory.topology, offer.inventory.hosts_for(offer.spec)

    def is_usable(path: Route) -> bool:
        child = tree.child(path)
        return (
            all(map(topology.has_hop, path.arcs))
            and (isinstance(child, int) or hosts.get(child.host.ip) == child.host)
            and bool(tree.leaf(path) or _is_site(offer, child, barred_agents))
        )

    if hosts.get(tree.root.ip) != tree.root:
        return frozenset()
    broken = {path for path in tree.paths if not is_usable(path)}
    served = (ip for ip, paths in tree.chains().items() if broken.isdisjoint(paths))
    return frozenset(served).difference(_late(offer, tree))


def _late(offer: Offer, tree: Tree) -> list[str]:
    if (bound := offer.spec.max_delay_ms) is None:
        return []
    return [ip for ip, delay in offer.delays(tree).items() if is_late(delay, bound)]


def _is_site(offer: Offer, end: int | Endpoint, barred_agents: Container[str]) -> bool:
    site = site_key(end)
    has_agent = isinstance(site, int) or (
        offer.inventory.has_agent(site) and site not in barred_agents
    )
    return has_agent and offer.has_site(site)
