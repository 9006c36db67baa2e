"""Finds links by probing, also through plain bridges, and keeps probing them.

A link exists once a probe and its answer have crossed it, so a replayed probe makes none.
The answer goes first to an address that bridges stop, and then to one that they flood: the one
that arrives tells a cable from a bridge.
"""

import logging
from functools import partial

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.topology import Event, Hop, LinkDown, Port, PortUp, SwitchUp, Topology
from cvsap_ryu.openflow.links.liveness import Liveness
from cvsap_ryu.openflow.links.periodic_probes import PeriodicProbes
from cvsap_ryu.openflow.links.probes import Probe, Probes
from cvsap_ryu.openflow.packets.frames import Frame, retag
from cvsap_ryu.openflow.switches import Switches
from cvsap_ryu.rules.tunnel import EVERY_PORT

LOG = logging.getLogger("cvsap")

TICK = 0.25
NEW_PORT_TICKS = 4
"""A port that has just come up is probed again: its far end may not be ready yet."""
SECOND_ANSWER_DELAY = 0.05
BUSY_SECONDS = 1.0
"""While probes take this long, the controller lags, and starts no search that can wait."""


class Discovery:
    def __init__(self, clock: Clock, topology: Topology, switches: Switches) -> None:
        self._clock = clock
        self._topology = topology
        self._switches = switches
        self._probes = Probes(clock)
        self._liveness = Liveness(clock, topology, switches, self._probe_again)
        self._periodic = PeriodicProbes(clock, topology, switches, self._probes, self._liveness)
        self._new_ports: dict[Port, int] = {}
        self._only_in_vlan: dict[Hop, int] = {}
        """Ports that reach each other only in this VLAN of a bridge. Trees cannot use that."""
        self._just_probed: set[tuple[Port, int | None]] = set()
        self._handshake_until: dict[tuple[frozenset[Port], int | None], float] = {}
        self._busy_until = 0.0
        topology.subscribe(self._on_event)
        every(clock, TICK, self._tick)

    def receive(self, arrival: Port, frame: Frame) -> bool:
        """False unless the frame crossed a link, or has just shown one."""
        probe = self._probes.read(frame.payload)
        if probe is None:
            return False
        source, age = probe.source, self._clock.now() - probe.sent_at
        if self._periodic.has_crossed_a_cable(probe, frame.source, arrival):
            return True
        hop = Hop(source, arrival)
        if source in self._topology.peers(arrival):
            self._liveness.heard(hop, age)
            if frame.vlan or not self._only_in_vlan or hop not in self._only_in_vlan:
                return True
        if source == arrival:
            return False
        self._new_ports.pop(arrival, None)
        if age > BUSY_SECONDS and probe.answers == arrival:
            self._busy_until = self._clock.now() + age
        if source.number == EVERY_PORT:
            if self._may_start_handshake(Hop(arrival, source), frame.vlan, age):
                self.suspect(arrival, frame.vlan)
        elif probe.answers == arrival:
            self._add_link(hop, probe.passes_bridges, frame.vlan)
            for direction in (hop, hop.reversed()):
                self._liveness.heard(direction, age)
            return True
        elif probe.answers is None and self._may_start_handshake(hop, frame.vlan, age):
            self._answer(hop, frame.vlan, age)
        return False

    def suspect(self, port: Port, vlan: int | None) -> None:
        """Probe a port at once, since it may be connected to another of ours."""
        if (port, vlan) not in self._just_probed:
            self._just_probed.add((port, vlan))
            self._probe(port, vlan)

    def _may_start_handshake(self, hop: Hop, vlan: int | None, lag: float) -> bool:
        """One handshake at a time for two ports, or a controller that lags would fall behind."""
        pair, now = (frozenset(hop), vlan), self._clock.now()
        if self._handshake_until.get(pair, now) > now:
            return False
        self._handshake_until[pair] = now + 2 * SECOND_ANSWER_DELAY + 4 * lag
        return True

    def _answer(self, hop: Hop, vlan: int | None, lag: float) -> None:
        def answer(passes_bridges: bool) -> None:
            if not self._topology.has_hop(hop):
                probe = Probe(hop.target, self._clock.now(), hop.source, passes_bridges)
                self._switches.send_frame(retag(self._probes.make(probe), vlan), hop.target)

        if vlan is None:
            answer(passes_bridges=False)
        self._clock.later(SECOND_ANSWER_DELAY + 2 * lag, partial(answer, passes_bridges=True))

    def _add_link(self, hop: Hop, is_bridged: bool, vlan: int | None) -> None:
        LOG.debug("%s and %s are connected", *hop)
        for direction in (hop, hop.reversed()):
            if vlan:
                self._only_in_vlan[direction] = vlan
            else:
                self._only_in_vlan.pop(direction, None)
        self._topology.add_link(hop, is_bridged, carries_trees=vlan is None)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, SwitchUp):
            for port in self._topology.ports(event.switch):
                self._probe_new_port(port)
        elif isinstance(event, PortUp):
            self._probe_new_port(event.port)
        elif isinstance(event, LinkDown) and not self._topology.has_hop(event.hop):
            LOG.info("link %s - %s is down", *event.hop)

    def _probe_new_port(self, port: Port) -> None:
        self._new_ports[port] = NEW_PORT_TICKS
        self._probe(port)

    def _tick(self) -> None:
        self._just_probed.clear()
        now = self._clock.now()
        self._handshake_until = {pair: at for pair, at in self._handshake_until.items() if at > now}
        self._liveness.check()
        self._new_ports = {port: left - 1 for port, left in self._new_ports.items() if left}
        for port, left in self._new_ports.items():
            if left % 2 == 0 and not self._topology.peers(port) and now >= self._busy_until:
                self._probe(port)
        for port, turn in self._periodic.tick(is_busy=now < self._busy_until):
            if self._topology.is_bridged(port):
                hops = [Hop(port, peer) for peer in self._topology.peers(port)]
                self._liveness.expect(hops)
                for vlan in {None, *map(self._only_in_vlan.get, hops)}:
                    self._probe(port, vlan)
            elif seen := self._topology.vlans_at(port):
                self._probe(port, sorted(seen)[turn % len(seen)])

    def _probe_again(self, hop: Hop) -> None:
        self._probe(hop.source, self._only_in_vlan.get(hop))

    def _probe(self, port: Port, vlan: int | None = None) -> None:
        if self._topology.is_up(port):
            frame = self._probes.make(Probe(port, self._clock.now()))
            self._switches.send_frame(retag(frame, vlan), port)
