"""Detours that let a tree survive the loss of any one link."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

from cvsap_ryu.control.capacity.ingress import with_ingress
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.routing import cheapest_route
from cvsap_ryu.network.topology import Hop
from cvsap_ryu.rules.tree import Detour, Tree


def protected(offer: Offer, tree: Tree) -> Tree:
    """A tree of bare paths, with its detours, its ingress ports and the bridges that it crosses."""
    tree = replace(tree, ingress=()) if tree.ingress else tree
    if offer.spec.protect:
        tree = replace(tree, detours=find_detours(offer, tree))
    tree = with_ingress(offer, tree)
    bridged = offer.inventory.topology.bridged(tree.all_hops)
    return tree if bridged == tree.bridged else replace(tree, bridged=bridged)


def find_detours(offer: Offer, tree: Tree) -> tuple[Detour, ...]:
    """For each link, the cheapest way around it that has bandwidth for all of its copies."""
    switches, found = offer.inventory.topology.switches, dict[Hop, tuple[Hop, ...]]()
    for hop in tree.copies:
        switch, is_copying = (
            switches.get(hop.source.switch),
            len(tree.children.get(hop.source.switch, ())) > 1,
        )
        # Where a switch copies, its copying group has to lead to the failover group.
        is_able = switch and switch.has_failover and (switch.has_chains or not is_copying)
        if is_able and (route := _around(offer, hop, tree.copies, found)):
            found[hop] = route
    return tuple(Detour(*item) for item in found.items())


def shared_risks(file: NetworkFile, detour: Detour) -> list[str]:
    """Those that would take a link down together with its detour."""
    risks = file.risks(detour.around)
    return [risk for risk in risks if any(risk in file.risks(hop) for hop in detour.hops)]


def _around(
    offer: Offer, failed: Hop, copies: Counter[Hop], found: dict[Hop, tuple[Hop, ...]]
) -> tuple[Hop, ...] | None:
    """It avoids each risk of the link that it can avoid along with the ones before."""
    back, inventory, avoided = failed.reversed(), offer.inventory, offer.avoided_hops()

    def route_without(risks: Collection[str]) -> tuple[Hop, ...] | None:
        def cost(hop: Hop) -> float | None:
            # A link fails in both directions at once, so the detours of both count together.
            load = copies[hop] + copies[failed] + copies[back] * (hop in found.get(back, ()))
            if hop in (failed, back) or offer.overbooked({hop: load * offer.spec.bits_per_second}):
                return None
            is_at_risk = risks and any(risk in risks for risk in inventory.file.risks(hop))
            if is_at_risk or hop in avoided or inventory.marks(hop):
                return None
            return inventory.link_terms(hop).cost

        return cheapest_route(inventory.topology, failed.source.switch, failed.target.switch, cost)

    route, escaped = route_without(()), list[str]()
    for risk in inventory.file.risks(failed) if route else ():
        if safer := route_without([*escaped, risk]):
            route, escaped = safer, [*escaped, risk]
    return route
