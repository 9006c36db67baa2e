"""What the two routes to each receiver of a live-live pair have in common."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.room.receivers import receivers
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.network.routing import cheapest_route
from cvsap_ryu.network.topology import Hop, Topology
from cvsap_ryu.rules.tree import Tree


class Shared(NamedTuple):
    part: Hop | int
    """A link, in either direction, or a switch."""
    terminals: list[str]
    """Those of the first request."""
    is_forced: bool
    """Its loss would cut their receivers off on any route."""
    is_an_end: bool
    """It is the switch of both senders, or of both of a receiver's addresses."""


def shared_parts(
    inventory: Inventory, one: Request, other: Request, trees: tuple[Tree, Tree]
) -> list[Shared]:
    with_switches = bool(one.record.batch and one.record.batch.disjoint == "switches")
    routes = [tree.routes() for tree in trees]
    switches = [{host.ip: host.port.switch for host in tree.hosts()} for tree in trees]
    has_way_around = cache(partial(_has_way_around, inventory.topology))

    def ends(side: int, ip: str) -> tuple[int, int]:
        return trees[side].root.port.switch, switches[side][ip]

    found: dict[tuple[Hop | int, bool, bool], list[str]] = defaultdict(list)
    for own, others, _ in receivers(inventory, one, other):
        crossed = {
            part: ends(1, ip)
            for ip in others
            if ip in routes[1]
            for part in _parts(routes[1][ip], ends(1, ip), with_switches)
        }
        for ip in filter(routes[0].__contains__, own):
            parts = crossed.keys() & _parts(routes[0][ip], ends(0, ip), with_switches)
            for part in sorted(parts, key=str):
                both = ends(0, ip), crossed[part]
                is_forced = not any(has_way_around(part, *each) for each in both)
                is_an_end = any(part == a == b for a, b in zip(*both, strict=True))
                found[part, is_forced, is_an_end].append(ip)
    return [Shared(part, ips, forced, end) for (part, forced, end), ips in found.items()]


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
