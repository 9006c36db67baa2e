"""The order in which new trees can go in, so that nothing is overbooked at any step."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from cvsap_ryu.control.capacity.demand import access_links, site_key
from cvsap_ryu.control.capacity.ledger import Demand, Resource
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.rollout.deployment import Blueprint
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.rules.tree import Route


class Change(NamedTuple):
    request: Request
    offer: Offer
    blueprint: Blueprint
    demand: Demand


def schedule(
    changes: Sequence[Change], staying: Iterable[Request], victims: Iterable[Request]
) -> list[Change] | None:
    """A request holds its old tree until its new one is in. None if no order is found."""
    if not changes:
        return []
    ledger = changes[0].offer.inventory.ledger
    gained: Counter[Resource] = Counter()
    for request in victims:
        gained.update(ledger.held(request.id))
    for request in staying:
        if request.trees.newest and not request.trees.is_quiet:  # its older trees are about to go
            gained.update(ledger.held(request.id))
            gained.subtract(request.trees.newest.demand)

    def fits(change: Change) -> bool:
        return all(
            (free := change.offer.free(resource)) is None or amount <= free + gained[resource]
            for resource, amount in change.demand.items()
        )

    pending, order = list(changes), []
    while pending:
        turn = next((n for n, change in enumerate(pending) if fits(change)), None)
        if turn is None:
            return None
        order.append(pending.pop(turn))
        gained.update(ledger.held(order[-1].request.id))
        gained.subtract(order[-1].demand)
    return order


def contested(changes: Sequence[Change]) -> set[Resource]:
    """Where the new trees do not fit beside all that is there now."""
    growth: Counter[Resource] = Counter()
    found = set()
    for request, offer, _, demand in changes:
        held = offer.inventory.ledger.held(request.id)
        for resource, amount in demand.items():
            free = offer.free(resource)
            if free is not None and amount + growth[resource] > free:
                found.add(resource)
            growth[resource] += max(0, amount - held.get(resource, 0))
    return found


def terminals_using(request: Request, resources: set[Resource]) -> frozenset[str]:
    """Those whom a displaced request must give up. The others keep their stream."""
    newest = request.trees.newest
    if newest is None:
        return frozenset()
    tree = newest.tree
    if tree.detours or ("uplink", tree.root.ip) in resources:
        return newest.terminals

    def uses(path: Route) -> bool:
        site: Resource = ("site", site_key(tree.parent(path)))
        return not resources.isdisjoint([*path.arcs, site, *access_links(path)])

    return frozenset(ip for ip, chain in tree.chains().items() if any(map(uses, chain)))
