"""What a tree's packets take from links and sites."""

from collections import Counter, defaultdict

from cvsap_ryu.control.capacity.ledger import Resource
from cvsap_ryu.network.topology import Hop, Port
from cvsap_ryu.rules.tree import Endpoint, Route, Tree


def site_key(end: int | Endpoint) -> int | str:
    """A site is known by its switch, or by its agent's address."""
    return end if isinstance(end, int) else end.host.ip


def demand_of(tree: Tree, bits_per_second: int) -> dict[Resource, int]:
    copies = tree.copies + _spare_copies(tree) if tree.detours else tree.copies
    demand: dict[Resource, int] = {hop: n * bits_per_second for hop, n in copies.items()}
    for path in tree.paths:
        for link in access_links(path):
            demand[link] = demand.get(link, 0) + bits_per_second
    if tree.group and tree.paths:
        demand["uplink", tree.root.ip] = bits_per_second
    for site in tree.sites:
        demand["site", site_key(site)] = len(tree.children.get(site, ()))
    return demand


def access_links(path: Route) -> list[Resource]:
    tail, _, head = path
    links: list[Resource] = [("uplink", tail.host.ip)] if isinstance(tail, Endpoint) else []
    return [*links, ("downlink", head.host.ip)] if isinstance(head, Endpoint) else links


def _spare_copies(tree: Tree) -> Counter[Hop]:
    """On each link, the most copies that any one failure diverts onto it."""
    copies = tree.copies
    by_failure: dict[Port, Counter[Hop]] = defaultdict(Counter)
    for around, hops in tree.detours:
        by_failure[min(around)].update(dict.fromkeys(hops, copies[around]))
    spare: Counter[Hop] = Counter()
    for diverted in by_failure.values():
        spare |= diverted
    return spare
