"""The cheapest route between two switches of the live topology."""

import heapq
from collections.abc import Callable

from cvsap_ryu.network.topology import Hop, Topology


def cheapest_route(
    topology: Topology, start: int, goal: int, cost: Callable[[Hop], float | None]
) -> tuple[Hop, ...] | None:
    """Dijkstra's search, which stops at the goal. A hop whose cost is None is not used."""
    arrival: dict[int, Hop | None] = {}
    # The second key prefers fewer hops where links are free; the third keeps hops uncompared.
    frontier: list[tuple[float, int, int, int, Hop | None]] = [(0.0, 0, 0, start, None)]
    pushed = 0
    while frontier and goal not in arrival:
        distance, length, _, switch, through = heapq.heappop(frontier)
        if switch in arrival:
            continue
        arrival[switch] = through
        for hop in topology.hops_from(switch):
            if hop.target.switch not in arrival and (step := cost(hop)) is not None:
                pushed += 1
                entry = (distance + step, length + 1, pushed, hop.target.switch, hop)
                heapq.heappush(frontier, entry)
    if goal not in arrival:
        return None
    route = []
    while last := arrival[goal]:
        route.append(last)
        goal = last.source.switch
    return tuple(reversed(route))
