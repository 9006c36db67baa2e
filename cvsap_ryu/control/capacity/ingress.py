"""Adds to a tree the ports at which its packets enter, and the ways from them."""

from dataclasses import replace

from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.network.addresses import plain_name
from cvsap_ryu.network.routing import cheapest_route
from cvsap_ryu.network.topology import Hop, Host, Port
from cvsap_ryu.rules.tree import Ingress, Tree


def with_ingress(offer: Offer, tree: Tree) -> Tree:
    for place in _places(offer, tree):
        ingress = (*tree.ingress, Ingress(place.port, _way_to_root(offer, tree, place.port)))
        tree = replace(tree, ingress=ingress)
    return replace(tree, is_on_trunk=True) if _needs_exact_gates(offer, tree) else tree


def has_right_ingress(offer: Offer, tree: Tree) -> bool:
    if not tree.is_on_trunk and _needs_exact_gates(offer, tree):
        return False
    places = _places(offer, tree)
    if not (places or tree.ingress):
        return True
    return ([each.port for each in places] or [tree.root.port]) == tree.ingress_ports and not any(
        hops is None and _way_to_root(offer, tree, port) is not None for port, hops in tree.ingress
    )


def stranded(tree: Tree) -> str | None:
    """Why a part of its stream does not arrive, if that is so."""
    for port, hops in tree.ingress:
        if hops is None:
            return f"some of its packets enter at {port}, and no way with room leads on from there"
    return None


def _places(offer: Offer, tree: Tree) -> tuple[Host, ...]:
    return offer.inventory.topology.streams.away_of(tree.root.ip, tree.group) if tree.group else ()


def _needs_exact_gates(offer: Offer, tree: Tree) -> bool:
    topology = offer.inventory.topology
    if not topology.vlans:
        return False
    if tree.group:
        return tree.root.vlan is None and any(map(topology.vlans_at, tree.ingress_ports))
    shared = topology.names.shared
    return bool(shared) and any(
        host.vlan is None and plain_name(name) in shared for name, host in tree.hosts.items()
    )


def _way_to_root(offer: Offer, tree: Tree, port: Port) -> tuple[Hop, ...] | None:
    inventory, avoided = offer.inventory, offer.avoided_hops()

    def cost(hop: Hop) -> float | None:
        demand = (tree.copies[hop] + 1) * offer.spec.bits_per_second
        if hop in avoided or offer.overbooked({hop: demand}):
            return None
        shunned = inventory.marks(hop) * inventory.switch_graph().penalty
        return inventory.link_terms(hop).cost + shunned

    return cheapest_route(inventory.topology, port.switch, tree.root.port.switch, cost)
