"""Detours that let a tree survive the loss of any one link."""

from collections import Counter

from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.network.routing import cheapest_route
from cvsap_ryu.network.topology import Hop
from cvsap_ryu.rules.tree import Detour, Tree


def find_detours(offer: Offer, tree: Tree) -> tuple[Detour, ...]:
    """For each link, the cheapest way around it that has bandwidth for all of its copies."""
    topology, copies = offer.inventory.topology, tree.copies()
    branches = Counter(path.tail for path in tree.paths)
    found: dict[Hop, tuple[Hop, ...]] = {}
    for hop in copies:
        switch = topology.switches.get(hop.source.switch)
        # Where a switch copies, its copying group has to lead to the failover group.
        is_able = switch and switch.has_failover and (switch.has_chains or branches[switch.id] < 2)
        if is_able and (route := _around(offer, hop, copies, found)):
            found[hop] = route
    return tuple(Detour(*item) for item in found.items())


def _around(
    offer: Offer, failed: Hop, copies: Counter[Hop], found: dict[Hop, tuple[Hop, ...]]
) -> tuple[Hop, ...] | None:
    back = failed.reversed()

    def cost(hop: Hop) -> float | None:
        # A link fails in both directions at once, so the detours of both count together.
        load = copies[hop] + copies[failed] + (copies[back] if hop in found.get(back, ()) else 0)
        free = offer.free(hop)
        if hop in (failed, back) or (free is not None and load * offer.spec.bits_per_second > free):
            return None
        return offer.link_cost(hop)

    return cheapest_route(
        offer.inventory.topology, failed.source.switch, failed.target.switch, cost
    )
