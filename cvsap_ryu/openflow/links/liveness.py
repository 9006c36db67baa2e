"""Notices links that fail without a word, and tells them from links that are only congested.

A probe counts as lost only when both switches have answered a barrier sent after it. A slow
switch or a busy controller therefore delays the detection, and never causes it. A lost probe does
not count while the port's counter shows that the link still carries packets.

Where both directions share a send buffer, traffic the other way may crowd probes out too. But then
probes are lost in both directions. So if those sent back all pass, the link has failed one way.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

from ryu.ofproto import ofproto_v1_3 as ofp

from cvsap_ryu.clock import Clock
from cvsap_ryu.network.topology import Hop, Port, Topology
from cvsap_ryu.openflow.channel import decoding, encoding
from cvsap_ryu.openflow.switches import Switches

LOSSES_UNTIL_DOWN = 3
REPEATS_AFTER = (0.06, 0.12, 0.18)
OWN_PACKETS = len(REPEATS_AFTER) + 2
"""So many packets at a port between two checks may be our own probes."""
MOST_CHECKS_IN_DOUBT = 60
"""Traffic the other way, or from a bridge's hosts, keeps a link up only for so many checks."""
FEWEST_REVERSE_PROBES, CLEAR_SHARE = 3, 0.9
LONG_DELAY, LONGEST_DELAY = 0.2, 1.0
QUIET_SECONDS = 0.5


@dataclass(slots=True)
class _MissingProbe:
    since: float
    checking: bool = False
    checks: int = 0
    losses: int = 0
    received: dict[Port, int] = field(default_factory=dict)
    busy: set[Port] = field(default_factory=set)
    """The ends that received more than probes between the last two checks."""
    sent_back: int = 0
    heard_back: int = 0

    @property
    def is_clear_back(self) -> bool:
        return (
            self.sent_back >= FEWEST_REVERSE_PROBES
            and self.heard_back >= CLEAR_SHARE * self.sent_back
        )


class Liveness:
    def __init__(
        self, clock: Clock, topology: Topology, switches: Switches, probe: Callable[[Hop], None]
    ) -> None:
        self._clock = clock
        self._topology = topology
        self._switches = switches
        self._probe = probe
        self._missing: dict[Hop, _MissingProbe] = {}
        self._long_delays: dict[Hop, float] = {}

    def expect(self, hops: Iterable[Hop]) -> None:
        now = self._clock.now()
        for hop in hops:
            self._missing.setdefault(hop, _MissingProbe(now))

    def heard(self, hop: Hop, delay: float) -> None:
        self._missing.pop(hop, None)
        if self._missing and (opposite := self._missing.get(hop.reversed())):
            opposite.heard_back += 1
        if delay > LONG_DELAY:
            self._long_delays[hop] = min(delay, LONGEST_DELAY)
        elif self._long_delays:
            self._long_delays.pop(hop, None)

    def check(self) -> None:
        by_switch: dict[int, dict[Hop, _MissingProbe]] = defaultdict(dict)
        for hop, missing in list(self._missing.items()):
            if hop.target not in self._topology.peers(hop.source):
                del self._missing[hop]
            elif not missing.checking:
                missing.checking = True
                by_switch[hop.source.switch][hop] = missing
        # A controller that lags finds every link silent, so this first step must cost little.
        for switch, by_hop in by_switch.items():
            self._switches.connections[switch].barrier(partial(self._count, by_hop))

    def _count(self, by_hop: dict[Hop, _MissingProbe]) -> None:
        for hop, missing in by_hop.items():
            if self._missing.get(hop) is missing and self._topology.is_up(hop.target):
                self._repeat(hop, missing)
                for delay in REPEATS_AFTER:
                    self._clock.later(delay, partial(self._repeat, hop, missing))
                conclude = partial(self._conclude, hop, missing)
                self._read(hop.source, missing, partial(self._read, hop.target, missing, conclude))

    def _repeat(self, hop: Hop, missing: _MissingProbe) -> None:
        if self._missing.get(hop) is missing:
            self._probe(hop)
            if missing.heard_back:
                missing.sent_back += 1
                self._probe(hop.reversed())
                self._probe(hop)

    def _read(self, port: Port, missing: _MissingProbe, then: Callable[[], None]) -> None:
        def note(reply: bytes | None) -> None:
            missing.busy.discard(port)
            if (received := decoding.received_packets(reply)) is not None:
                before = missing.received.get(port, received)
                missing.received[port] = received
                if received > before + OWN_PACKETS:
                    missing.busy.add(port)
            then()

        if connection := self._switches.connections.get(port.switch):
            connection.ask(ofp.OFPMP_PORT_STATS, encoding.id_filter(port.number), note)
            connection.give_up_on_ignored_requests()

    def _conclude(self, hop: Hop, missing: _MissingProbe) -> None:
        if self._missing.get(hop) is not missing:
            return
        missing.checking = False
        missing.checks += 1
        carries_packets = hop.target in missing.busy and not self._topology.is_bridged(hop.target)
        is_in_doubt = hop.target in missing.busy or (missing.busy and not missing.is_clear_back)
        may_be_congested = carries_packets or (
            is_in_doubt and missing.checks <= MOST_CHECKS_IN_DOUBT
        )
        missing.losses = 1 if may_be_congested else missing.losses + 1
        timeout = QUIET_SECONDS + self._long_delays.get(hop, 0)
        if missing.losses >= LOSSES_UNTIL_DOWN and self._clock.now() > missing.since + timeout:
            del self._missing[hop]
            self._topology.remove_link(hop)
