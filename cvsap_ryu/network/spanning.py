"""A spanning tree of the switches, for frames that go to everybody."""

from collections.abc import Callable, Container

from cvsap_ryu.network.topology import Hop, Port, Topology


def spanning_ports(
    topology: Topology, cost: Callable[[Hop], float], in_use: Container[Port]
) -> set[Port]:
    """The ends of the links of a cheapest spanning forest. Among equals, links in use stay.

    A plain bridge gets every frame through its edge port anyway, so only a link from that port
    can carry one further, and that end is not listed. Cables go before bridges.
    """
    leader = {switch: switch for switch in topology.switches}

    def find(switch: int) -> int:
        while leader[switch] != switch:
            leader[switch] = leader[leader[switch]]
            switch = leader[switch]
        return switch

    def rank(hop: Hop) -> tuple[float, bool, bool, Hop]:
        return cost(hop), topology.is_bridged(hop.source), hop.target not in in_use, hop

    links = [
        hop
        for hop in topology.hops
        if (topology.is_edge(hop.source) if topology.is_bridged(hop.source) else hop[0] < hop[1])
    ]
    ports: set[Port] = set()
    for hop in sorted(links, key=rank):
        one, other = find(hop.source.switch), find(hop.target.switch)
        if one != other:
            leader[other] = one
            ports.update(port for port in hop if not topology.is_edge(port))
    return ports


def joined_switches(topology: Topology, start: int, is_open: Callable[[Port], bool]) -> set[int]:
    """Those that links with two open ends join with `start`, and itself."""
    reached, frontier = {start}, [start]
    for switch in frontier:
        for hop in topology.hops_from(switch):
            if hop.target.switch not in reached and all(map(is_open, hop)):
                reached.add(hop.target.switch)
                frontier.append(hop.target.switch)
    return reached
