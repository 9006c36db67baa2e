"""What the two routes to each receiver of a live-live pair have in common."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from cvsap_ryu.control.state.request import Request
from cvsap_ryu.network.routing import cheapest_route
from cvsap_ryu.network.topology import Hop, Topology
from cvsap_ryu.rules.tree import Tree


class Shared(NamedTuple):
    part: Hop | int
    """A link, in either direction, or a switch."""
    terminals: list[tuple[str, str]]
    is_forced: bool
    """Its loss would cut both of those terminals off on any route."""


def paired_terminals(one: Request, other: Request) -> list[tuple[str, str]]:
    """A host in both is its own partner. The rest go by their places, in the bodies or since."""
    both = set(one.terminals) & set(other.terminals)
    named = zip(one.spec.terminals, other.spec.terminals, strict=False)
    joined = (
        [ip for ip in each.terminals if ip not in both and ip not in each.spec.terminals]
        for each in (one, other)
    )
    only = (set(one.terminals) - both, set(other.terminals) - both)
    by_place = [
        (a, b) for a, b in (*named, *zip(*joined, strict=False)) if a in only[0] and b in only[1]
    ]
    return [(ip, ip) for ip in one.terminals if ip in both] + by_place


def shared_parts(
    topology: Topology, one: Request, other: Request, trees: tuple[Tree, Tree]
) -> list[Shared]:
    with_switches = bool(one.record.batch and one.record.batch.disjoint == "switches")
    routes = [tree.routes() for tree in trees]
    switches = [{host.ip: host.port.switch for host in tree.hosts()} for tree in trees]
    found: dict[tuple[Hop | int, bool], list[tuple[str, str]]] = defaultdict(list)
    for pair in paired_terminals(one, other):
        if not all(ip in known for ip, known in zip(pair, routes, strict=True)):
            continue
        ends = [(trees[n].root.port.switch, switches[n][pair[n]]) for n in (0, 1)]
        first, second = (set(_parts(routes[n][pair[n]], ends[n], with_switches)) for n in (0, 1))
        for part in sorted(first & second, key=str):
            found[part, not any(_has_way_around(topology, part, *each) for each in ends)].append(
                pair
            )
    return [Shared(part, pairs, is_forced) for (part, is_forced), pairs in found.items()]


def _parts(
    route: tuple[Hop, ...], ends: tuple[int, int], with_switches: bool
) -> Iterator[Hop | int]:
    yield from (min(hop, hop.reversed()) for hop in route)
    if with_switches:
        yield from (*ends, *(hop.target.switch for hop in route))


def _has_way_around(topology: Topology, part: Hop | int, start: int, goal: int) -> bool:
    def cost(hop: Hop) -> float | None:
        return None if part in (hop, hop.reversed(), hop.target.switch) else 1.0

    is_possible = part != start and start in topology.switches
    return is_possible and cheapest_route(topology, start, goal, cost) is not None
