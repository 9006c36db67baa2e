"""Finds links by probing, and notices those that fail without a word.

A link exists once fresh probes have crossed it both ways, so a replayed probe makes none.
A probe counts as lost only when both switches have answered a barrier sent after it. A slow
switch or a busy controller therefore delays the verdict, and never causes it.
"""

import logging
from dataclasses import dataclass
from functools import partial

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.topology import Event, Hop, LinkDown, Port, PortUp, SwitchUp, Topology
from cvsap_ryu.openflow.probes import Probes
from cvsap_ryu.openflow.switches import Switches

LOG = logging.getLogger("cvsap")

TICK = 0.5
TICKS_BETWEEN_PROBES = 4
TICKS_BETWEEN_PROBES_TO_HOSTS = 60
EAGER_TICKS = 2
"""A port that has just come up is probed at every tick: its far end may not be ready yet."""
LOSSES_UNTIL_DOWN = 3
FRESH_SECONDS = 1.0


@dataclass
class _Watch:
    up_at_tick: int
    unanswered: bool = False
    checking: bool = False
    losses: int = 0
    heard: tuple[Port, float] | None = None
    """Where the last fresh probe from this port arrived, and when."""


class Discovery:
    def __init__(self, clock: Clock, topology: Topology, switches: Switches) -> None:
        self._clock = clock
        self._topology = topology
        self._switches = switches
        self._probes = Probes()
        self._watches: dict[Port, _Watch] = {}
        self._ticks = 0
        topology.subscribe(self._on_event)
        every(clock, TICK, self._tick)

    def receive(self, arrival: Port, payload: bytes) -> bool:
        """False if the frame is not a probe of ours."""
        claim = self._probes.read(payload)
        if claim is None or claim[0] not in self._watches:
            return False
        (source, sent_at), now = claim, self._clock.now()
        hop, watch = Hop(source, arrival), self._watches[source]
        if self._topology.has_hop(hop):
            watch.unanswered, watch.losses = False, 0
            return True
        back = self._watches.get(arrival)
        if back is None or source.switch == arrival.switch or now - sent_at > FRESH_SECONDS:
            return False
        watch.heard = (arrival, now)
        if back.heard and back.heard[0] == source and now - back.heard[1] <= FRESH_SECONDS:
            for end in (watch, back):
                end.unanswered, end.losses, end.heard = False, 0, None
            LOG.debug("link %s - %s is up", *hop)
            self._topology.add_link(hop)
            return True
        self._probe(arrival)
        return False

    def _on_event(self, event: Event) -> None:
        if isinstance(event, SwitchUp):
            for port in self._topology.ports(event.switch):
                self._watch(port)
        elif isinstance(event, PortUp):
            self._watch(event.port)
        elif isinstance(event, LinkDown):
            LOG.info("link %s - %s is down", *event.hop)
            for port in self._watches.keys() & set(event.hop):
                self._watches[port] = _Watch(self._ticks)

    def _watch(self, port: Port) -> None:
        self._watches[port] = _Watch(self._ticks)
        self._probe(port)

    def _tick(self) -> None:
        self._ticks += 1
        for port, watch in list(self._watches.items()):
            hop = self._topology.hops.get(port)
            if not self._topology.is_up(port):
                del self._watches[port]
            elif hop and watch.unanswered:
                self._check(hop, watch)
            elif self._is_due(port, watch):
                watch.unanswered = hop is not None
                self._probe(port)

    def _is_due(self, port: Port, watch: _Watch) -> bool:
        if port not in self._topology.hops and self._ticks - watch.up_at_tick <= EAGER_TICKS:
            return True
        has_hosts = self._topology.has_hosts(port)
        interval = TICKS_BETWEEN_PROBES_TO_HOSTS if has_hosts else TICKS_BETWEEN_PROBES
        # Spread over the ticks by switch, so that each switch wakes once for all of its ports.
        return (self._ticks + port.switch) % interval == 0

    def _check(self, hop: Hop, watch: _Watch) -> None:
        def concluded() -> None:
            watch.checking = False
            if watch.unanswered and self._topology.has_hop(hop):
                watch.losses += 1
                if watch.losses >= LOSSES_UNTIL_DOWN:
                    self._topology.remove_link(hop.source)

        def barrier(ends: list[Port]) -> None:
            connection = self._switches.connections.get(ends[0].switch) if ends else None
            if connection:
                connection.barrier(partial(barrier, ends[1:]))
            else:
                concluded()

        if not watch.checking:
            watch.checking = True
            self._probe(hop.source)
            barrier(list(hop))

    def _probe(self, port: Port) -> None:
        self._switches.send_frame(self._probes.make(port, self._clock.now()), port)
