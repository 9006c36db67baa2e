"""What a tree's packets take from links and sites."""

from collections import Counter, defaultdict

from cvsap_ryu.control.capacity.ledger import Resource
from cvsap_ryu.network.topology import Hop, Port, switch_name
from cvsap_ryu.rules.tree import Endpoint, Tree


def node_name(end: int | Endpoint) -> str:
    return switch_name(end) if isinstance(end, int) else end.host.ip


def demand_of(tree: Tree, bits_per_second: int) -> dict[Resource, int]:
    copies: Counter[Resource] = Counter(hop for path in tree.paths for hop in path.hops)
    children: Counter[Resource] = Counter()
    roots = (tree.root.port.switch, Endpoint(tree.root))
    for path in tree.paths:
        if isinstance(path.tail, Endpoint):
            copies["uplink", path.tail.host.ip] += 1
        if isinstance(path.head, Endpoint):
            copies["downlink", path.head.host.ip] += 1
        parent = path.tail if tree.group else path.head
        if parent not in roots:
            children["site", node_name(parent)] += 1
    if tree.group and tree.paths:
        copies["uplink", tree.root.ip] = 1
    for hop, spare in _spare_copies(tree).items():
        copies[hop] += spare
    return {**{link: count * bits_per_second for link, count in copies.items()}, **children}


def _spare_copies(tree: Tree) -> Counter[Hop]:
    """On each link, the most copies that any one failure diverts onto it."""
    if not tree.detours:
        return Counter()
    copies = tree.copies()
    by_failure: dict[Port, Counter[Hop]] = defaultdict(Counter)
    for around, hops in tree.detours:
        by_failure[min(around)].update(dict.fromkeys(hops, copies[around]))
    spare: Counter[Hop] = Counter()
    for diverted in by_failure.values():
        spare |= diverted
    return spare
