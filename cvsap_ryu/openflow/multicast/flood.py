"""Keeps the spanning tree along which the switches flood frames by themselves.

A change takes three steps, each confirmed before the next: close what must go, open the new ways
out, and let the new edge ports in. So there is never a loop, and a frame that is let in finds the
whole tree. Until its port is let in, a frame comes to the controller.
"""

import math
from collections.abc import Callable, Iterable
from functools import partial

from cvsap_ryu.clock import Clock, Coalesced
from cvsap_ryu.network.elements import RECONNECT_SECONDS
from cvsap_ryu.network.spanning import joined_switches, spanning_ports
from cvsap_ryu.network.topology import (
    EdgeChanged,
    Event,
    Hop,
    HostChanged,
    Port,
    PortUp,
    StreamMoved,
    SwitchUp,
    Topology,
)
from cvsap_ryu.rules.entries import Entry
from cvsap_ryu.rules.flooding import (
    MOST_PORTS_WITHOUT_GROUP,
    FloodPorts,
    flood_entries,
    held_flood_ports,
)
from cvsap_ryu.rules.reconciler import Reconciler

GATHERING_SECONDS = 0.02
HOLD_DOWN_SECONDS = 0.6
"""A new port may be a link. Discovery has probed it twice by then."""
LONGEST_HOLD_DOWN_SECONDS = 5.0
"""Ports that come up one after another are opened together, but wait no longer than this."""

_CLOSED = FloodPorts()


class Flood:
    def __init__(
        self, clock: Clock, topology: Topology, reconciler: Reconciler, cost: Callable[[Hop], float]
    ) -> None:
        self.reconsider = Coalesced(clock, GATHERING_SECONDS, self._start)
        """Call it when the costs have changed."""
        self._clock = clock
        self._topology = topology
        self._reconciler = reconciler
        self._cost = cost
        self._ports: dict[int, FloodPorts] = {}
        self._confirmed: dict[int, FloodPorts] = {}
        self._missed: dict[int | None, frozenset[Port]] = {}
        """By the switch that floods ARP, or None: the edge ports that it does not reach."""
        self._missed_in_version = -1
        self._unheard: dict[int, set[int]] = {}
        self._meters: dict[int, int | None] = {}
        self._entries: dict[int, list[Entry]] = {}
        self._new_since: dict[Port, float] = {}
        self._review_new_soon = Coalesced(clock, HOLD_DOWN_SECONDS / 4, self._review_new)
        self._led_to: dict[Port, int | None] = {}
        """Where a port's cable led. A switch that is lost floods on, and answers no probe."""
        self._adopted_links: set[Port] = set()
        self._adopted_until = -math.inf
        self._is_changing = False
        topology.subscribe(self._on_event)
        reconciler.on_read(self._adopt)

    @property
    def has_begun(self) -> bool:
        """Whether any switch floods."""
        return bool(self._ports)

    @property
    def is_settled(self) -> bool:
        """Whether the switches hold the tree that the present costs ask for."""
        is_waiting = self.reconsider.is_due or self._adopted_links
        return not (self._is_changing or is_waiting)

    def uses(self, hop: Hop) -> bool:
        is_bridged = self._topology.is_bridged(hop.source)
        ends = [port.number in self._ports.get(port.switch, _CLOSED).links for port in hop]
        return any(ends) and (all(ends) or not is_bridged or any(map(self._topology.is_edge, hop)))

    def floods_from(self, port: Port) -> bool:
        return port.number in self._confirmed.get(port.switch, _CLOSED).ingress

    def missed_by_arp(self, start: int | None) -> frozenset[Port]:
        """The edge ports that ARP flooded from that switch misses. With None, all of them."""
        topology, ports = self._topology, self._confirmed
        if self._missed_in_version != topology.version:
            self._missed, self._missed_in_version = {}, topology.version
        if start in self._missed:
            return self._missed[start]

        def carries_arp(port: Port) -> bool:
            held = ports.get(port.switch, _CLOSED)
            return port.number in held.links and port.number not in held.bridged

        reached: set[int] = set()
        if start is not None and self._adopted_links:
            reached = set(ports)  # over links that are not found again yet
        elif start is not None:
            reached = joined_switches(topology, start, carries_arp)
        missed = frozenset(
            port
            for switch in topology.switches
            for port in topology.edge_ports(switch)
            if port.number not in (held := ports.get(switch, _CLOSED)).links | held.blocked
            and not (switch in reached and port.number in held.edges)
        )
        self._missed.update(dict.fromkeys([start, *reached], missed))
        return missed

    def use_meter(self, switch: int, meter: int | None) -> None:
        if meter != self._meters.get(switch):
            self._meters[switch] = meter
            if switch in self._ports:
                self._put(switch, self._ports[switch])

    def stop_copying_arp(self, port: Port, seconds: float) -> None:
        """The port's ARP is still flooded, but the controller does not see it for a while."""

        def set_unheard(is_unheard: bool) -> None:
            numbers = self._unheard.setdefault(port.switch, set())
            (numbers.add if is_unheard else numbers.discard)(port.number)
            self._put(port.switch, self._ports[port.switch])

        set_unheard(True)
        self._clock.later(seconds, partial(set_unheard, False))

    def _adopt(self, switch: int, held: Iterable[Entry]) -> None:
        """Take up what an earlier run left, so that a restart interrupts nothing."""
        if switch in self._ports or (ports := held_flood_ports(held)) == _CLOSED:
            return
        self._put(switch, ports)
        self._confirmed[switch], self._missed = ports, {}
        for number in ports.links | ports.blocked:
            self._led_to.setdefault(Port(switch, number), None)
        self._adopted_links |= {Port(switch, number) for number in ports.links}
        # A tree from before a restart is left alone while its switches may still connect.
        self._adopted_until = self._clock.now() + RECONNECT_SECONDS
        self._clock.later(RECONNECT_SECONDS, self.reconsider)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, StreamMoved):
            return
        if isinstance(event, HostChanged):
            host = self._topology.hosts.get(event.ip)
            if not host or host.port not in self._led_to:
                return
            del self._led_to[host.port]
        elif isinstance(event, SwitchUp):
            far_ends = [port for port, far in self._led_to.items() if far == event.switch]
            self._hold_down(self._topology.ports(event.switch) + far_ends)
        elif isinstance(event, PortUp):
            self._hold_down([event.port])
        elif isinstance(event, EdgeChanged) and self._topology.is_bridged(event.port):
            self._led_to.pop(event.port, None)
            if any(peer not in self._new_since for peer in self._topology.peers(event.port)):
                self._new_since.pop(event.port, None)  # a known bridge may need it at once
        elif isinstance(event, EdgeChanged):
            self._led_to.update(
                (event.port, far.switch) for far in self._topology.peers(event.port)
            )
        if self._ports or not self._new_since:  # else there is nothing to close, or to open yet
            self.reconsider()

    def _hold_down(self, ports: Iterable[Port]) -> None:
        self._new_since.update(dict.fromkeys(ports, self._clock.now()))
        self._review_new_soon()

    def _review_new(self) -> None:
        ages = {port: self._clock.now() - since for port, since in self._new_since.items()}
        youngest, oldest = min(ages.values(), default=0), max(ages.values(), default=0)
        if not ages or youngest >= HOLD_DOWN_SECONDS or oldest >= LONGEST_HOLD_DOWN_SECONDS:
            for port, age in ages.items():
                if age >= HOLD_DOWN_SECONDS:
                    del self._new_since[port]
            self.reconsider()
        if self._new_since:
            self._review_new_soon()

    def _start(self) -> None:
        if not self._is_changing:
            self._take_a_step()

    def _take_a_step(self) -> None:
        self._is_changing = False
        self._confirmed, self._missed = dict(self._ports), {}
        if self._awaits_adopted_links():
            return
        goal = self._goal()
        for step in (_closed_down, _opened_outwards, lambda now, goal: goal):
            changed = []
            for switch, wanted in goal.items():
                now = self._ports.get(switch, _CLOSED)
                if now != wanted and (following := step(now, wanted)) != now:
                    self._put(switch, following)
                    changed.append(switch)
            if changed:
                self._is_changing = True
                self._reconciler.after(changed, self._take_a_step)
                return

    def _awaits_adopted_links(self) -> bool:
        topology = self._topology
        if self._clock.now() >= self._adopted_until:
            self._adopted_links.clear()
        if self._new_since and self._adopted_links:
            return True  # a bridge's uplinks are found one by one
        self._adopted_links = {
            port
            for port in self._adopted_links
            if not topology.peers(port)
            and (topology.is_up(port) or port.switch not in topology.switches)
        }
        return bool(self._adopted_links)

    def _goal(self) -> dict[int, FloodPorts]:
        topology, goal = self._topology, {}
        in_use = {Port(switch, n) for switch, ports in self._ports.items() for n in ports.links}
        tree = spanning_ports(topology, self._cost, in_use)
        for switch, features in topology.switches.items():
            now = self._ports.get(switch, _CLOSED)
            links, edges, blocked = set(), set(), set()
            for port in topology.ports(switch):
                is_past_hold_down = port not in self._new_since
                if port in tree:
                    if is_past_hold_down or port.number in now.links:
                        links.add(port.number)
                elif self._leads_to_lost_switch(port):
                    blocked.add(port.number)
                elif topology.is_edge(port) and (is_past_hold_down or port.number in now.edges):
                    edges.add(port.number)
            # A port that is down may come up again while the far switch is still lost.
            known = (Port(switch, number) for number in now.links | now.blocked)
            blocked.update(port.number for port in known if self._leads_to_lost_switch(port))
            uses_group = features.has_groups and len(links | edges) > MOST_PORTS_WITHOUT_GROUP
            ports = frozenset(links), frozenset(edges), frozenset(edges), frozenset(blocked)
            bridged = frozenset(n for n in links if topology.is_bridged(Port(switch, n)))
            goal[switch] = FloodPorts(*ports, uses_group, bridged)
        return goal

    def _leads_to_lost_switch(self, port: Port) -> bool:
        return port in self._led_to and self._led_to[port] not in self._topology.switches

    def _put(self, switch: int, ports: FloodPorts) -> None:
        entries = flood_entries(
            switch, ports, self._unheard.get(switch, ()), self._meters.get(switch)
        )
        kept = {entry.key for entry in entries}
        self._reconciler.drop(
            each for each in self._entries.get(switch, ()) if each.key not in kept
        )
        self._ports[switch], self._entries[switch] = ports, entries
        self._reconciler.put(entries)


def _closed_down(now: FloodPorts, goal: FloodPorts) -> FloodPorts:
    return now._replace(
        links=now.links & goal.links,
        edges=now.edges & goal.edges,
        ingress=now.ingress & goal.ingress,
        blocked=goal.blocked,
        bridged=now.links & goal.bridged,
    )


def _opened_outwards(now: FloodPorts, goal: FloodPorts) -> FloodPorts:
    return goal._replace(ingress=now.ingress)
