"""A request's packets, as the switches count them."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial
from weakref import WeakKeyDictionary

from cvsap_ryu.clock import Action, Clock
from cvsap_ryu.control.fabric import Fabric
from cvsap_ryu.control.rollout.deployment import Deployment
from cvsap_ryu.control.rollout.trees import Trees
from cvsap_ryu.rules.compiler import TreeRules
from cvsap_ryu.rules.entries import Flow, Match

FRESH_SECONDS = 0.5
FLOWING_SECONDS = 5.0
"""A stream is flowing if a packet entered its tree within this time."""


@dataclass
class Reading:
    """Packets since the tree took over."""

    inherited: dict[tuple[int, Match], int] | None = None
    """What its flows had counted for the trees before it. None until that is known."""
    entered: int = 0
    delivered: Counter[str] = field(default_factory=Counter)
    asked_at: float = -math.inf
    awaited: int = 0
    counted_at: float = -math.inf
    """When all gates were last counted."""
    last_packet: tuple[float, float] = (-math.inf, -math.inf)
    """The latest packet entered between these two times."""

    def flowing(self, now: float) -> bool | None:
        """None where the readings are too old, or too far apart, to tell."""
        earliest, latest = self.last_packet
        if now - earliest <= FLOWING_SECONDS:
            return True
        is_current = now - self.counted_at <= 2 * FRESH_SECONDS
        return False if is_current and now - latest > FLOWING_SECONDS else None

    def count(self, entered: int, now: float) -> None:
        # A gate that a switch lost and got back counts from 0.
        if entered not in (0, self.entered):
            self.last_packet = (self.counted_at, now)
        self.entered, self.counted_at = entered, now


class Counters:
    def __init__(self, clock: Clock, fabric: Fabric) -> None:
        self._clock = clock
        self._fabric = fabric
        self._readings: WeakKeyDictionary[TreeRules, Reading] = WeakKeyDictionary()

    def last(self, deployment: Deployment | None) -> Reading:
        return (self._readings.get(deployment.rules) if deployment else None) or Reading()

    def flowing(self, deployment: Deployment | None) -> bool | None:
        return self.last(deployment).flowing(self._clock.now()) if deployment else False

    def follow(self, before: Trees, after: Trees) -> None:
        """Once a tree's predecessor has drained, notes what the flows that it kept have counted."""
        has_drained = len(after.retiring) < len(before.retiring)
        if has_drained and after.live and after.live.rules not in self._readings:
            self.refresh(after.live)

    def refresh(self, deployment: Deployment) -> Reading:
        """Ask the switches unless that was just done. The reading is updated as they answer."""
        rules, now = deployment.rules, self._clock.now()
        reading = self._readings.setdefault(
            rules, Reading(None if deployment.tree.next_label else {})
        )
        if reading.awaited or now < reading.asked_at + FRESH_SECONDS:
            return reading
        packets: dict[tuple[int, Match], int] = {}
        last_flows = {flow for _, flow in rules.last_flows}.difference(rules.gates)

        def since_takeover(flow: Flow) -> int:
            key = flow.switch, flow.match
            count, inherited = packets.get(key, 0), (reading.inherited or {}).get(key, 0)
            return count - inherited if count >= inherited else count

        def all_answered() -> None:
            if reading.inherited is None:
                reading.inherited = {key: count for key, count in packets.items() if count}
                # The stream may have flowed on the tree before this one until just now.
                reading.last_packet = (-math.inf, now)
            if all((gate.switch, gate.match) in packets for gate in rules.gates):
                reading.count(sum(map(since_takeover, rules.gates)), now)
            reading.delivered = Counter()
            for ip, flow in rules.last_flows:
                reading.delivered[ip] += since_takeover(flow)

        def gates_answered() -> None:
            # Where nothing has ever entered, nothing is inherited further down either.
            self._read(last_flows if any(packets.values()) else (), reading, packets, all_answered)

        if reading.inherited is None:
            self._read(rules.gates, reading, packets, gates_answered)
        else:
            reading.asked_at = now
            self._read([*rules.gates, *last_flows], reading, packets, all_answered)
        return reading

    def _read(
        self,
        flows: Collection[Flow],
        reading: Reading,
        packets: dict[tuple[int, Match], int],
        done: Action,
    ) -> None:
        switches: dict[int, list[Flow]] = defaultdict(list)
        for flow in flows:
            switches[flow.switch].append(flow)

        def answered(switch: int, counts: dict[Match, int]) -> None:
            packets.update(((switch, match), count) for match, count in counts.items())
            reading.awaited -= 1
            if not reading.awaited:
                done()

        reading.awaited = len(switches)
        for switch, own in switches.items():
            self._fabric.read_counters(switch, own, partial(answered, switch))
        if not switches:
            done()
