"""Notices links that fail without a word, and tells them from links that are only congested.

A probe counts as lost only when both switches have answered a barrier sent after it. A slow
switch or a busy controller therefore delays the verdict, and never causes it. And it does not
count while the link keeps carrying packets.

Packets the other way may be to blame too, where both directions share a send buffer. But then
probes are lost in both. So a link has failed if probes sent back amid the lost ones all pass.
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
"""Packets the other way, or from a bridge's hosts, prove less: some probe must pass in the end."""
FEWEST_WITNESSES, CLEAR_SHARE = 3, 0.9
LONG_DELAY, LONGEST_DELAY = 0.2, 1.0
QUIET_SECONDS = 0.5


@dataclass(slots=True)
class _Silence:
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
            self.sent_back >= FEWEST_WITNESSES and self.heard_back >= CLEAR_SHARE * self.sent_back
        )


class Liveness:
    def __init__(
        self, clock: Clock, topology: Topology, switches: Switches, probe: Callable[[Hop], None]
    ) -> None:
        self._clock = clock
        self._topology = topology
        self._switches = switches
        self._probe = probe
        self._silences: dict[Hop, _Silence] = {}
        self._long_delays: dict[Hop, float] = {}

    def expect(self, hops: Iterable[Hop]) -> None:
        now = self._clock.now()
        for hop in hops:
            self._silences.setdefault(hop, _Silence(now))

    def heard(self, hop: Hop, delay: float) -> None:
        self._silences.pop(hop, None)
        if self._silences and (opposite := self._silences.get(hop.reversed())):
            opposite.heard_back += 1
        if delay > LONG_DELAY:
            self._long_delays[hop] = min(delay, LONGEST_DELAY)
        elif self._long_delays:
            self._long_delays.pop(hop, None)

    def check(self) -> None:
        by_switch: dict[int, dict[Hop, _Silence]] = defaultdict(dict)
        for hop, silence in list(self._silences.items()):
            if hop.target not in self._topology.peers(hop.source):
                del self._silences[hop]
            elif not silence.checking:
                silence.checking = True
                by_switch[hop.source.switch][hop] = silence
        # A controller that lags finds every link silent, so this first step must cost little.
        for switch, silences in by_switch.items():
            self._switches.connections[switch].barrier(partial(self._count, silences))

    def _count(self, silences: dict[Hop, _Silence]) -> None:
        for hop, silence in silences.items():
            if self._silences.get(hop) is silence and self._topology.is_up(hop.target):
                self._repeat(hop, silence)
                for delay in REPEATS_AFTER:
                    self._clock.later(delay, partial(self._repeat, hop, silence))
                conclude = partial(self._conclude, hop, silence)
                self._read(hop.source, silence, partial(self._read, hop.target, silence, conclude))

    def _repeat(self, hop: Hop, silence: _Silence) -> None:
        if self._silences.get(hop) is silence:
            self._probe(hop)
            if silence.heard_back:
                silence.sent_back += 1
                self._probe(hop.reversed())
                self._probe(hop)

    def _read(self, port: Port, silence: _Silence, then: Callable[[], None]) -> None:
        def note(reply: bytes | None) -> None:
            silence.busy.discard(port)
            if (received := decoding.received_packets(reply)) is not None:
                before = silence.received.get(port, received)
                silence.received[port] = received
                if received > before + OWN_PACKETS:
                    silence.busy.add(port)
            then()

        if connection := self._switches.connections.get(port.switch):
            connection.ask(ofp.OFPMP_PORT_STATS, encoding.id_filter(port.number), note)
            connection.give_up_on_ignored_requests()

    def _conclude(self, hop: Hop, silence: _Silence) -> None:
        if self._silences.get(hop) is not silence:
            return
        silence.checking = False
        silence.checks += 1
        is_proven = hop.target in silence.busy and not self._topology.is_bridged(hop.target)
        is_in_doubt = hop.target in silence.busy or (silence.busy and not silence.is_clear_back)
        is_excused = is_proven or (is_in_doubt and silence.checks <= MOST_CHECKS_IN_DOUBT)
        silence.losses = 1 if is_excused else silence.losses + 1
        patience = QUIET_SECONDS + self._long_delays.get(hop, 0)
        if silence.losses >= LOSSES_UNTIL_DOWN and self._clock.now() > silence.since + patience:
            del self._silences[hop]
            self._topology.remove_link(hop)
