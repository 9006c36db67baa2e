"""Detours that let a tree survive the loss of any one link."""

from collections import Counter

from cvsap_ryu.control.terms import Terms, link_terms
from cvsap_ryu.network.routing import cheapest_route
from cvsap_ryu.network.topology import Hop
from cvsap_ryu.rules.tree import Detour, Tree


def find_detours(terms: Terms, tree: Tree) -> tuple[Detour, ...]:
    """For each link, the cheapest way around it that has bandwidth for all of its copies."""
    topology, copies = terms.context.topology, tree.copies()
    branches = Counter(path.tail for path in tree.paths)
    found: dict[Hop, tuple[Hop, ...]] = {}
    for hop in copies:
        switch = topology.switches.get(hop.source.switch)
        # Where a switch copies, its copying group has to lead to the failover group.
        is_able = switch and switch.has_failover and (switch.has_chains or branches[switch.id] < 2)
        if is_able and (route := _around(terms, hop, copies, found)):
            found[hop] = route
    return tuple(Detour(*item) for item in found.items())


def _around(
    terms: Terms, failed: Hop, copies: Counter[Hop], found: dict[Hop, tuple[Hop, ...]]
) -> tuple[Hop, ...] | None:
    back = failed.reversed()

    def cost(hop: Hop) -> float | None:
        # A link fails in both directions at once, so the detours of both count together.
        load = copies[hop] + copies[failed] + (copies[back] if hop in found.get(back, ()) else 0)
        free = terms.free(hop)
        if hop in (failed, back) or (free is not None and load * terms.spec.bits_per_second > free):
            return None
        return link_terms(terms.context, hop)[0]

    return cheapest_route(terms.context.topology, failed.source.switch, failed.target.switch, cost)
