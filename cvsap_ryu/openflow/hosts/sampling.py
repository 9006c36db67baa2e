"""Tells a bond from a loop. Both bring one card's stream in at a second port.

For a moment the stream's gates also send their packets to the controller. Packets that are seen at
both places are copies.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import partial

from cvsap_ryu.clock import Clock
from cvsap_ryu.network.topology import Host, Port
from cvsap_ryu.openflow.packets.frames import Frame
from cvsap_ryu.openflow.packets.ip import IpPacket
from cvsap_ryu.openflow.switches import Switches
from cvsap_ryu.rules.compiler import gate_matches, output
from cvsap_ryu.rules.entries import (
    CONTROLLER,
    CONTROLLER_MAC,
    TRANSIENT_COOKIE,
    Action,
    Flow,
    Match,
    Rank,
)
from cvsap_ryu.rules.reconciler import Reconciler

TICK = 0.05
LONGEST_LOOP_SECONDS = 0.3
"""Until then, a packet at the second port may be a copy of one that we have not sampled."""
PATIENCE_SECONDS = 4
PACKETS_OF_A_MOVE = 3
MOST_SAMPLES, MOST_AT_ONCE = 4000, 64


class Verdict(Enum):
    COPIES = auto()
    DISTINCT = auto()
    MOVED = auto()
    """The gates get nothing."""
    ALIKE = auto()
    """The sender's own packets cannot be told apart."""
    UNKNOWN = auto()


@dataclass(eq=False)
class _Sample:
    newcomer: Host
    group: str
    ingress: tuple[Host, ...]
    done: Callable[[Verdict], None]
    deadline: float
    taps: dict[tuple[int, Match], Flow] = field(default_factory=dict)
    began: float | None = None
    at_gates: list[int] = field(default_factory=list)
    at_newcomer: list[int] = field(default_factory=list)
    is_ripe: bool = False
    is_ending: bool = False


class Sampling:
    def __init__(self, clock: Clock, switches: Switches, reconciler: Reconciler) -> None:
        self._clock = clock
        self._switches = switches
        self._reconciler = reconciler
        self._samples: dict[tuple[str, str], _Sample] = {}

    def compare(
        self, newcomer: Host, group: str, ingress: tuple[Host, ...], done: Callable[[Verdict], None]
    ) -> bool:
        """False if the port must wait for its turn."""
        if (newcomer.ip, group) not in self._samples and len(self._samples) < MOST_AT_ONCE:
            deadline = self._clock.now() + PATIENCE_SECONDS
            sample = _Sample(newcomer, group, ingress, done, deadline)
            self._samples[newcomer.ip, group] = sample
            self._tick(sample)
        running = self._samples.get((newcomer.ip, group))
        return running is not None and running.newcomer.port == newcomer.port

    def takes(self, source: Host, frame: Frame, packet: IpPacket) -> bool:
        """Whether the packet has served its purpose as a sample."""
        is_tapped = frame.destination == CONTROLLER_MAC
        sample = self._samples.get((source.ip, packet.destination))
        if sample is None or sample.began is None:
            return is_tapped
        # IPv4's identification, and what no switch or wire changes on the way.
        mark = hash((frame.payload[4:6], packet.payload or frame.payload[20:]))
        if source.port != sample.newcomer.port:
            if any(source.port == each.port for each in sample.ingress):
                sample.at_gates.append(mark)
            return is_tapped
        if not sample.is_ending:
            sample.at_newcomer.append(mark)
            sample.is_ripe = self._clock.now() > sample.began + LONGEST_LOOP_SECONDS
        return True

    def _tick(self, sample: _Sample) -> None:
        has_enough = sample.at_gates or len(sample.at_newcomer) >= PACKETS_OF_A_MOVE
        is_full = max(len(sample.at_gates), len(sample.at_newcomer)) >= MOST_SAMPLES
        if (sample.is_ripe and has_enough) or (is_full and sample.at_newcomer):
            # The gates' last samples may still be on their way.
            sample.is_ending = True
            self._once_answered(sample, partial(self._end, sample, None))
            self._clock.later(PATIENCE_SECONDS, partial(self._end, sample, Verdict.UNKNOWN))
        elif is_full or self._clock.now() > sample.deadline:
            self._end(sample, Verdict.UNKNOWN)
        else:
            self._tap(sample)
            self._clock.later(TICK, partial(self._tick, sample))

    def _tap(self, sample: _Sample) -> None:
        """A tap does what its gate does, so it must follow when the tree changes."""
        gates = [
            gate
            for place in sample.ingress
            for match in {
                *gate_matches(place, sample.group),
                *gate_matches(place, sample.group, True),
            }
            if isinstance(gate := self._reconciler.wanted(place.port.switch, match), Flow)
        ]
        tapped = {Port(gate.switch, gate.match.in_port or 0) for gate in gates}
        if len(tapped) < len(sample.ingress):
            return
        is_first = not sample.taps
        for gate in gates:
            # The address marks it as forwarded already. Each way out of a gate overwrites it.
            actions = (Action("eth_dst", CONTROLLER_MAC), *output(CONTROLLER), *gate.actions)
            match = gate.match._replace(priority=Rank.SAMPLED_STREAM)
            tap = Flow(gate.switch, match, actions, TRANSIENT_COOKIE)
            connection = self._switches.connections.get(gate.switch)
            if connection and sample.taps.get((tap.switch, match)) != tap:
                sample.taps[tap.switch, match] = tap
                connection.add_flow(tap, PATIENCE_SECONDS + 1)
        if is_first:
            self._once_answered(sample, lambda: setattr(sample, "began", self._clock.now()))

    def _once_answered(self, sample: _Sample, then: Callable[[], None]) -> None:
        awaited = {switch for switch, _ in sample.taps}

        def answered(switch: int) -> None:
            awaited.discard(switch)
            if not awaited:
                then()

        for switch in awaited & self._switches.connections.keys():
            self._switches.connections[switch].barrier(partial(answered, switch))

    def _end(self, sample: _Sample, verdict: Verdict | None) -> None:
        if self._samples.get((sample.newcomer.ip, sample.group)) is not sample:
            return
        del self._samples[sample.newcomer.ip, sample.group]
        for switch, match in sample.taps:
            if connection := self._switches.connections.get(switch):
                connection.remove_flow(match)
        sample.done(verdict or _judge(sample.at_gates, sample.at_newcomer))


def _judge(at_gates: list[int], at_newcomer: list[int]) -> Verdict:
    known = set(at_gates)
    if known.isdisjoint(at_newcomer):
        return Verdict.DISTINCT if known else Verdict.MOVED
    return Verdict.COPIES if len(known) == len(at_gates) else Verdict.ALIKE
