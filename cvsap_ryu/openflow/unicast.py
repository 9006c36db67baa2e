"""Ordinary traffic between hosts, along shortest paths that are installed on demand.

A route that breaks is removed only where it breaks. The next packet that gets there comes to
the controller, and is routed on from that switch.
"""

from collections import defaultdict

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.routing import cheapest_route
from cvsap_ryu.network.topology import (
    MAX_HOSTS_PER_PORT,
    Event,
    HostChanged,
    LinkDown,
    LinkUp,
    Port,
    PortDown,
    Topology,
)
from cvsap_ryu.openflow import codec
from cvsap_ryu.openflow.frames import Frame, is_group_mac
from cvsap_ryu.openflow.relay import Relay
from cvsap_ryu.openflow.switches import Switches
from cvsap_ryu.rules.compiler import output
from cvsap_ryu.rules.entries import IN_PORT, LABEL_PREFIX, TRANSIENT_COOKIE, Flow, Match, Rank

IDLE_TIMEOUT, HARD_TIMEOUT = 30, 600
REINSTALL_SECONDS = 0.5


class Unicast:
    def __init__(self, clock: Clock, topology: Topology, switches: Switches, relay: Relay) -> None:
        self._topology = topology
        self._switches = switches
        self._relay = relay
        self._port_of: dict[int, Port] = {}
        self._macs_at: dict[Port, set[int]] = defaultdict(set)
        self._just_routed: set[tuple[Port, int, int]] = set()
        topology.subscribe(self._on_event)
        every(clock, REINSTALL_SECONDS, self._just_routed.clear)

    def knows(self, mac: int) -> bool:
        return mac in self._port_of

    def learn(self, mac: int, port: Port) -> None:
        before = self._port_of.get(mac)
        if before == port or len(self._macs_at[port]) >= MAX_HOSTS_PER_PORT:
            return
        if before:
            self._macs_at[before].discard(mac)
            self._remove_routes_to(before)
        self._port_of[mac] = port
        self._macs_at[port].add(mac)

    def carry(self, frame: Frame, arrival: Port, install: bool = True) -> None:
        goal = self._port_of.get(frame.destination)
        if goal and self._topology.is_edge(goal):
            route = (arrival, frame.source, frame.destination)
            if self._topology.connected(arrival.switch, goal.switch):
                if install and goal != arrival and route not in self._just_routed:
                    self._just_routed.add(route)
                    self._install(frame, arrival, goal)
                self._relay.forward(frame.data, arrival, goal)
        elif self._topology.is_edge(arrival):
            self._relay.flood(frame.data, arrival)
        elif not is_group_mac(frame.destination) and frame.destination >> 40 != LABEL_PREFIX:
            # Its route began before a restart or a move. A tree's stray packet just ends here.
            self._relay.flood(frame.data, arrival)

    def _install(self, frame: Frame, arrival: Port, goal: Port) -> None:
        hops = cheapest_route(self._topology, arrival.switch, goal.switch, lambda hop: 1.0) or ()
        entries, exits = [arrival, *(h.target for h in hops)], [*(h.source for h in hops), goal]
        for way_in, way_out in reversed(list(zip(entries, exits, strict=True))):
            match = Match(Rank.UNICAST_ROUTE, way_in.number, frame.destination, frame.source)
            flow = Flow(
                way_in.switch, match, output(way_out.number, way_in.number), TRANSIENT_COOKIE
            )
            connection = self._switches.connections[way_in.switch]
            connection.send(
                codec.add_flow(
                    connection.datapath, flow, idle_timeout=IDLE_TIMEOUT, hard_timeout=HARD_TIMEOUT
                )
            )

    def _on_event(self, event: Event) -> None:
        if isinstance(event, HostChanged) and (host := self._topology.hosts.get(event.ip)):
            self.learn(host.mac, host.port)
        elif isinstance(event, PortDown):
            self._forget(event.port)
            self._remove_routes_to(event.port)
        elif isinstance(event, LinkDown):
            for port in event.hop:
                self._remove_routes_to(port)
        elif isinstance(event, LinkUp):
            for port in event.hop:
                self._forget(port)

    def _forget(self, port: Port) -> None:
        for mac in self._macs_at.pop(port, ()):
            del self._port_of[mac]

    def _remove_routes_to(self, port: Port) -> None:
        self._just_routed.clear()
        if connection := self._switches.connections.get(port.switch):
            datapath = connection.datapath
            connection.send(codec.remove_flows_to(datapath, TRANSIENT_COOKIE, port.number))
            # A route that turns back names no port, so those go whenever any other does.
            connection.send(codec.remove_flows_to(datapath, TRANSIENT_COOKIE, IN_PORT))
