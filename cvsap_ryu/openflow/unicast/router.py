"""Ordinary traffic between hosts, along shortest paths that are installed on demand.

A route that breaks is removed only where it breaks. The next packet that gets there comes to
the controller, and is routed on from that switch. Frames keep their VLAN.
"""

from collections import Counter, defaultdict
from collections.abc import Callable

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.routing import cheapest_route
from cvsap_ryu.network.topology import (
    MAX_HOSTS_PER_PORT,
    EdgeChanged,
    Event,
    Hop,
    HostChanged,
    LinkDown,
    Port,
    PortDown,
    Topology,
)
from cvsap_ryu.openflow.channel.encoding import ANY, remove_transient_flows
from cvsap_ryu.openflow.packets.frames import Frame, is_group_mac, readdress
from cvsap_ryu.openflow.packets.relay import Relay
from cvsap_ryu.openflow.switches import Switches
from cvsap_ryu.openflow.unicast.routes import Route, route_flows, way_out
from cvsap_ryu.rules import tunnel
from cvsap_ryu.rules.entries import (
    ARP,
    IN_PORT,
    LABEL_PREFIX,
    TAGGED,
    Flow,
    Match,
    Rank,
)

IDLE_TIMEOUT, HARD_TIMEOUT = 30, 600
ARP_TIMEOUTS = 0, 90
"""Hard and idle. Linux checks an address that it uses every 50 s at the least."""
REINSTALL_SECONDS = 0.5
OTHER_COPY_SECONDS = 0.05
EVERYTHING = Match(Rank.UNICAST_ROUTE)

_HASH_RANGE = 65521
_Station = tuple[int, int | None]
"""A MAC address and its VLAN. A router may use one address in many."""


class Unicast:
    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        switches: Switches,
        relay: Relay,
        drain_marks: Callable[[Hop], int],
    ) -> None:
        self.routed_over_drained: set[Hop] = set()
        """The drained hops that new routes could not avoid, until somebody clears the set."""
        self.meter_of: Callable[[Port, Callable[[int], None]], int | None] = lambda port, later: (
            None
        )
        """The meter for routes out of a port. One that is not there yet is announced later."""
        self._drain_marks = drain_marks
        self._clock = clock
        self._topology = topology
        self._switches = switches
        self._relay = relay
        self._port_of: dict[_Station, Port] = {}
        self._stations_at: dict[Port, set[_Station]] = defaultdict(set)
        self._just_routed: set[tuple[Port, int, _Station, Match]] = set()
        self._removals: Counter[int] = Counter()
        """How often routes were removed from each switch."""
        self._marks: dict[int, tuple[int, int]] = {}
        """The destination and source that each mark stands for on a bridge."""
        topology.subscribe(self._on_event)
        every(clock, REINSTALL_SECONDS, self._just_routed.clear)
        every(clock, HARD_TIMEOUT, self._marks.clear)

    def knows(self, mac: int, vlan: int | None) -> bool:
        return (mac, vlan) in self._port_of

    def learn(self, mac: int, vlan: int | None, port: Port) -> None:
        station = (mac, vlan)
        before = self._port_of.get(station)
        if before == port or len(self._stations_at[port]) >= MAX_HOSTS_PER_PORT:
            return
        if before:
            self._stations_at[before].discard(station)
            self.remove_routes_to(before)
        self._port_of[station] = port
        self._stations_at[port].add(station)

    def carry(self, frame: Frame, arrival: Port, only: Match = EVERYTHING) -> None:
        """`only` narrows the route to some of the traffic between the two hosts."""
        goal = self._goal(frame)
        if goal:
            if self._topology.connected(arrival.switch, goal.switch):
                if goal != arrival:
                    # ARP and frames without IP are flooded, and on a route they could circle.
                    self._install(frame, arrival, goal, only._replace(eth_type=frame.eth_type))
                self._relay.forward(frame.data, arrival, goal)
        elif self._topology.is_edge(arrival):
            self._relay.flood(frame.data, arrival)
        elif not is_group_mac(frame.destination) and frame.destination >> 40 != LABEL_PREFIX:
            # Its route began before a restart or a move. A tree's stray packet just ends here.
            self._relay.flood(frame.data, arrival)

    def carry_on(self, frame: Frame, arrival: Port) -> None:
        """A frame has crossed a bridge under a mark, and found no route beyond it."""
        if addresses := self._marks.get(frame.source):
            data = readdress(frame.data, *addresses)
            frame = frame._replace(data=data, destination=addresses[0], source=addresses[1])
            if goal := self._goal(frame):
                self._relay.forward(data, arrival, goal, turn_back=True)
        for peer in self._topology.peers(arrival):
            self.remove_routes_to(peer)

    def redirect(self, frame: Frame, spare_uplink: Port) -> None:
        """A bridge has sent to a spare uplink. Make it learn the destination on the one in use.

        The frame is delivered too, unless the bridge has flooded it to both uplinks.
        """

        def deliver() -> None:
            if (goal := self._goal(frame)) and not self._relay.is_echo(frame.data, spare_uplink):
                self._relay.forward(frame.data, edge, goal)

        edge = self._topology.edge_of(spare_uplink)
        if self._goal(frame) not in (None, edge):
            announcement = readdress(frame.data, tunnel.port_mac(spare_uplink), frame.destination)
            self._switches.send_frame(announcement, edge)
            self._clock.later(OTHER_COPY_SECONDS, deliver)

    def less_drained(self, route: Route) -> Route | None:
        """The same route on a way that touches less of what is drained, if there is one."""
        if not self.holds(route):
            return None
        hops = self._way(route.arrival, route.goal, route.source, route.destination)
        if sum(map(self._drain_marks, hops)) >= sum(map(self._drain_marks, route.hops)):
            return None
        self._note_marks(better := route._replace(hops=hops))
        return better

    def holds(self, route: Route) -> bool:
        """Whether its links are still up, and its destination has not moved."""
        vlan = (route.traffic.vlan_vid or 0) & ~TAGGED or None
        return (
            all(map(self._topology.has_hop, route.hops))
            and self._topology.is_edge(route.goal)
            and self._port_of.get((route.destination, vlan), route.goal) == route.goal
        )

    def add(self, flow: Flow) -> None:
        timeouts = ARP_TIMEOUTS if flow.match.eth_type == ARP else (HARD_TIMEOUT, IDLE_TIMEOUT)
        connection, removals = self._switches.connections[flow.switch], self._removals[flow.switch]

        def add_metered(meter: int) -> None:
            if self._removals[flow.switch] == removals:
                connection.add_flow(flow._replace(meter=meter), *timeouts)
            else:  # it may be among those that were removed meanwhile
                connection.remove_flow(flow.match)

        meter = None if flow.match.eth_type == ARP else self.meter_of(way_out(flow), add_metered)
        connection.add_flow(flow._replace(meter=meter), *timeouts)

    def route_arp(self, frame: Frame, arrival: Port, goal: Port) -> None:
        """Both ways, for two hosts whose ARP no flood tree carries."""
        if goal != arrival and self._topology.connected(arrival.switch, goal.switch):
            back = frame._replace(source=frame.destination, destination=frame.source)
            self._install(frame, arrival, goal, EVERYTHING._replace(eth_type=ARP))
            self._install(back, goal, arrival, EVERYTHING._replace(eth_type=ARP))

    def _goal(self, frame: Frame) -> Port | None:
        goal = self._port_of.get((frame.destination, frame.vlan))
        return goal if goal and self._topology.is_edge(goal) else None

    def _install(self, frame: Frame, arrival: Port, goal: Port, only: Match) -> None:
        route = (arrival, frame.source, (frame.destination, frame.vlan), only)
        if route in self._just_routed:
            return
        self._just_routed.add(route)
        traffic = only._replace(vlan_vid=frame.vlan_vid)
        hops = self._way(arrival, goal, frame.source, frame.destination)
        laid = Route(frame.source, frame.destination, traffic, arrival, hops, goal)
        self.routed_over_drained.update(filter(self._drain_marks, hops))
        self._note_marks(laid)
        for flow in reversed(route_flows(self._topology, laid)):
            self.add(flow)

    def _way(self, arrival: Port, goal: Port, source: int, destination: int) -> tuple[Hop, ...]:
        """The fewest hops, among the ways that touch the least of what is drained.

        A hash of the two addresses chooses among equal ways, so that routes spread over them.
        """
        detour = len(self._topology.switches)

        def cost(hop: Hop) -> float:
            tie_break = hash((hop, source, destination)) % _HASH_RANGE / _HASH_RANGE / (detour + 1)
            return 1 + tie_break + (detour + 1) * self._drain_marks(hop)

        return cheapest_route(self._topology, arrival.switch, goal.switch, cost) or ()

    def _note_marks(self, route: Route) -> None:
        for hop in self._topology.bridged(route.hops):
            self._marks[route.mark(hop)] = (route.destination, route.source)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, HostChanged) and (host := self._topology.hosts.get(event.ip)):
            if not is_group_mac(host.mac):
                self.learn(host.mac, host.vlan, host.port)
        elif isinstance(event, PortDown):
            self._forget(event.port)
            self.remove_routes_to(event.port)
        elif isinstance(event, LinkDown):
            for port in event.hop:
                self.remove_routes_to(port)
        elif isinstance(event, EdgeChanged) and self._stations_at.get(event.port):
            self._forget(event.port)
            self.remove_routes_to(event.port)
            self._remove_routes_from(event.port)

    def _forget(self, port: Port) -> None:
        for station in self._stations_at.pop(port, ()):
            del self._port_of[station]

    def _remove_routes_from(self, port: Port) -> None:
        self._removals[port.switch] += 1
        if connection := self._switches.connections.get(port.switch):
            connection.send(remove_transient_flows(port.number, ANY))

    def remove_routes_to(self, port: Port) -> None:
        self._just_routed.clear()
        self._removals[port.switch] += 1
        if connection := self._switches.connections.get(port.switch):
            connection.send(remove_transient_flows(None, port.number))
            # A route that turns back names no port, so those go whenever any other does.
            connection.send(remove_transient_flows(None, IN_PORT))
