"""Mends a multicast tree where it lies: cuts off what is not wanted, and grafts on what is loose.

It looks only at the network near the change, and proves nothing. Its answer is checked like any
solver's, and a solve for a cheaper tree follows.
"""

import heapq
import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from cvsap_ryu.control.capacity.ledger import Resource
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.network.topology import Hop, switch_name
from cvsap_ryu.rules.tree import Endpoint, Path, Tree


@dataclass(eq=False)
class _Visit:
    """One copy of the stream at one switch."""

    switch: int
    branches: list[tuple[Hop, "_Visit"]] = field(default_factory=list)
    leaves: list[Endpoint] = field(default_factory=list)

    @property
    def outputs(self) -> int:
        return len(self.branches) + len(self.leaves)


def graft(offer: Offer, tree: Tree, terminals: frozenset[str]) -> tuple[Path, ...] | None:
    """The terminals must be in the topology. None if some part finds no place."""
    if offer.inventory.topology.hosts.get(tree.root.ip) != tree.root:
        return None
    root, loose = _take_apart(offer, tree, terminals)
    trunk = _Trunk(offer, root)
    return _paths(root) if all(map(trunk.attach, loose)) else None


def _take_apart(offer: Offer, tree: Tree, terminals: frozenset[str]) -> tuple[_Visit, list[_Visit]]:
    """What still hangs on the root, and the loose parts: subtrees behind faults, and joiners."""
    topology = offer.inventory.topology
    below = defaultdict(list)
    for path in tree.paths:
        below[path.tail].append(path)
    root = _Visit(tree.root.port.switch)
    visits, sites, loose, served = [root], [root], [], set()
    for site in sites:
        for path in below[site.switch]:
            visit = site
            for hop in path.hops:
                visits.append(_Visit(hop.target.switch))
                if topology.has_hop(hop):
                    visit.branches.append((hop, visits[-1]))
                else:
                    loose.append(visits[-1])
                visit = visits[-1]
            if not isinstance(path.head, Endpoint):
                sites.append(visit)
            elif (host := path.head.host).ip in terminals and topology.hosts[host.ip] == host:
                visit.leaves.append(path.head)
                served.add(host.ip)
    for visit in reversed(visits):
        visit.branches = [branch for branch in visit.branches if branch[1].outputs]
    joiners = [topology.hosts[ip] for ip in sorted(terminals - served)]
    subtrees = [_first_fork(visit) for visit in loose if visit.outputs]
    return root, subtrees + [_Visit(h.port.switch, leaves=[Endpoint(h)]) for h in joiners]


def _first_fork(visit: _Visit) -> _Visit:
    while len(visit.branches) == 1 and not visit.leaves:
        visit = visit.branches[0][1]
    return visit


class _Trunk:
    """The part that the stream reaches."""

    def __init__(self, offer: Offer, root: _Visit) -> None:
        self._offer = offer
        self._root = root
        self._rate = offer.spec.bits_per_second
        self._visits: dict[int, list[_Visit]] = defaultdict(list)
        self._copies: Counter[Hop] = Counter()
        self._visits[root.switch].append(root)
        self._add(root.branches)

    def attach(self, part: _Visit) -> bool:
        """By the cheapest route from any switch that can make one more copy."""
        best: tuple[float, _Visit | None] = (math.inf, None)
        onward: dict[int, Hop | None] = {}
        frontier: list[tuple[float, int, int, Hop | None]] = [(0.0, 0, part.switch, None)]
        while frontier and frontier[0][0] < best[0]:
            distance, length, switch, hop = heapq.heappop(frontier)
            # Most links are never reached, so each is checked only now.
            if switch in onward or (hop and not self._may_take(hop)):
                continue
            onward[switch] = hop
            for visit in self._visits.get(switch, ()):
                price = distance + self._fork_price(visit, 1 if hop else part.outputs)
                best = (price, visit) if price < best[0] else best
            for inlet, cost in self._offer.inventory.inlets(switch):
                if (before := inlet.source.switch) not in onward:
                    heapq.heappush(frontier, (distance + cost, length + 1, before, inlet))
        if (end := best[1]) is None:
            return False
        while hop := onward[end.switch]:
            end.branches.append((hop, _Visit(hop.target.switch)))
            self._add(end.branches[-1:])
            end = end.branches[-1][1]
        end.branches += part.branches
        end.leaves += part.leaves
        self._add(part.branches)
        return True

    def _add(self, branches: list[tuple[Hop, _Visit]]) -> None:
        pending = list(branches)
        while pending:
            hop, visit = pending.pop()
            self._copies[hop] += 1
            self._visits[visit.switch].append(visit)
            pending += visit.branches

    def _may_take(self, hop: Hop) -> bool:
        offer, inventory = self._offer, self._offer.inventory
        if inventory.file.caps_entries:
            table: Resource = ("flows", hop.target.switch)
            entries = offer.free(table)
            if entries is not None and entries <= inventory.ledger.held(offer.owner).get(table, 0):
                return False
        free = offer.free(hop)
        has_room = free is None or free >= (self._copies.get(hop, 0) + 1) * self._rate
        return has_room and not offer.avoids(hop)

    def _fork_price(self, visit: _Visit, more: int) -> float:
        offer, switch, node = self._offer, visit.switch, switch_name(visit.switch)
        outputs = visit.outputs + more
        if outputs > offer.most_copies(switch):
            return math.inf
        if visit is self._root:
            room, price = offer.spec.root_capacity, 0.0
        elif not offer.has_site(node) or any(
            other is self._root or (other is not visit and other.outputs > 1)
            for other in self._visits[switch]
        ):
            return math.inf
        else:
            room, price = (
                offer.free(("site", node)),
                offer.site_terms(node)[0] * (visit.outputs < 2),
            )
        return price if room is None or outputs <= room else math.inf


def _paths(root: _Visit) -> tuple[Path, ...]:
    paths, sites = [], [root]
    for site in sites:
        paths += [Path(site.switch, (), leaf) for leaf in site.leaves]
        for hop, visit in site.branches:
            hops = [hop]
            while len(visit.branches) == 1 and not visit.leaves:
                hop, visit = visit.branches[0]
                hops.append(hop)
            if visit.outputs > 1:
                sites.append(visit)
            head = visit.switch if visit.outputs > 1 else visit.leaves[0]
            paths.append(Path(site.switch, tuple(hops), head))
    return tuple(paths)
