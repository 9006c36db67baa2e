"""A unicast route as flows, and flows as routes again. Only the switches remember routes."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from cvsap_ryu.network.topology import Hop, Port, Topology
from cvsap_ryu.rules import tunnel
from cvsap_ryu.rules.compiler import output
from cvsap_ryu.rules.entries import IN_PORT, TRANSIENT_COOKIE, Action, Actions, Flow, Match, Rank


class Route(NamedTuple):
    source: int
    destination: int
    traffic: Match
    """The VLAN, and whatever else narrows the route to a part of the two cards' traffic."""
    arrival: Port
    hops: tuple[Hop, ...]
    goal: Port

    def mark(self, hop: Hop) -> int:
        return tunnel.route_mark(hop, self.source, self.destination)


def route_flows(topology: Topology, route: Route) -> list[Flow]:
    """One for each switch, in the packets' order."""
    plain = route.traffic._replace(
        priority=Rank.UNICAST_ROUTE, eth_dst=route.destination, eth_src=route.source
    )
    restore = (Action("eth_dst", route.destination), Action("eth_src", route.source))
    way_in, match = route.arrival, plain._replace(in_port=route.arrival.number)
    actions: Actions = ()
    steps = []
    for hop in route.hops:
        send = output(hop.source.number, way_in.number)
        if topology.is_bridged(hop.source):
            steps.append((way_in, match, tunnel.into_bridge(hop, route.mark(hop)) + send))
            match, actions = tunnel.out_of_bridge(hop, route.mark(hop), Rank.UNICAST_ROUTE), restore
        else:
            steps.append((way_in, match, actions + send))
            match, actions = plain._replace(in_port=hop.target.number), ()
        way_in = hop.target
    steps.append((way_in, match, actions + output(route.goal.number, way_in.number)))
    return [
        Flow(port.switch, match._replace(vlan_vid=plain.vlan_vid), actions, TRANSIENT_COOKIE)
        for port, match, actions in steps
    ]


def hop_of(topology: Topology, flow: Flow) -> Hop | None:
    """The link over which a route's flow sends its packets, if any."""
    out = way_out(flow)
    addressee = dict(flow.actions).get("eth_dst")
    for peer in topology.peers(out):
        if not topology.is_bridged(out) or tunnel.port_mac(peer) == addressee:
            return Hop(out, peer)
    return None


def whole_routes(topology: Topology, flows: Collection[Flow]) -> Iterator[tuple[Route, list[Flow]]]:
    """The routes that lead from an edge port to an edge port, each with its flows."""
    held = {(flow.switch, flow.match): flow for flow in flows}
    for first in flows:
        arrival, plain = Port(first.switch, first.match.in_port or 0), first.match
        source, destination = plain.eth_src, plain.eth_dst
        if source is None or not isinstance(destination, int) or tunnel.is_port_mac(destination):
            continue
        if not topology.is_edge(arrival):
            continue
        route, chain = Route(source, destination, plain, arrival, (), arrival), [first]
        while (hop := hop_of(topology, chain[-1])) and hop not in route.hops:
            route = route._replace(hops=(*route.hops, hop))
            match = plain._replace(in_port=hop.target.number)
            if topology.is_bridged(hop.source):
                marked = tunnel.out_of_bridge(hop, route.mark(hop), Rank.UNICAST_ROUTE)
                match = marked._replace(vlan_vid=plain.vlan_vid)
            if (hop.target.switch, match) not in held:
                break
            chain.append(held[hop.target.switch, match])
        if not hop and topology.is_edge(goal := way_out(chain[-1])):
            yield route._replace(goal=goal), chain


def way_out(flow: Flow) -> Port:
    number = int(dict(flow.actions).get("output", 0))
    return Port(flow.switch, flow.match.in_port or 0 if number == IN_PORT else number)
