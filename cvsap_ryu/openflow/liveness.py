"""Notices links that fail without a word, and tells them from links that are only congested.

A probe counts as lost only when both switches have answered a barrier sent after it. A slow
switch or a busy controller therefore delays the verdict, and never causes it. And it does not
count while the far port keeps receiving packets.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from ryu.ofproto import ofproto_v1_3_parser as parser

from cvsap_ryu.clock import Clock
from cvsap_ryu.network.topology import Hop, Topology
from cvsap_ryu.openflow.switches import Switches

LOSSES_UNTIL_DOWN = 3
PROBES_BETWEEN_CHECKS = 2
"""So many packets at the far port may be our own."""
MOST_CHECKS_OF_A_BRIDGE = 60
"""What a bridge's port receives may come from its hosts, so some probe must pass in the end."""
LONG_DELAY, LONGEST_DELAY = 0.2, 1.0
QUIET_SECONDS = 0.5


@dataclass(slots=True)
class _Silence:
    since: float
    checking: bool = False
    checks: int = 0
    losses: int = 0
    received: int | None = None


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
            far = self._switches.connections.get(hop.target.switch)
            if far and self._silences.get(hop) is silence:
                self._probe(hop)
                request = parser.OFPPortStatsRequest(far.datapath, port_no=hop.target.number)
                far.ask(request, partial(self._conclude, hop, silence))
                far.give_up_on_ignored_questions()

    def _conclude(self, hop: Hop, silence: _Silence, ports: list[Any] | None) -> None:
        if self._silences.get(hop) is not silence:
            return
        before, silence.received = silence.received, ports[0].rx_packets if ports else None
        silence.checking = False
        silence.checks += 1
        is_busy = before is not None and (silence.received or 0) > before + PROBES_BETWEEN_CHECKS
        if self._topology.is_bridged(hop.target) and silence.checks > MOST_CHECKS_OF_A_BRIDGE:
            is_busy = False
        silence.losses = 1 if is_busy else silence.losses + 1
        patience = QUIET_SECONDS + self._long_delays.get(hop, 0)
        if silence.losses >= LOSSES_UNTIL_DOWN and self._clock.now() > silence.since + patience:
            del self._silences[hop]
            self._topology.remove_link(hop)
