"""A request's packets, as the switches count them."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from weakref import WeakKeyDictionary

from cvsap_ryu.clock import Action, Clock
from cvsap_ryu.control.fabric import Fabric
from cvsap_ryu.control.rollout.deployment import Deployment
from cvsap_ryu.control.rollout.trees import Trees
from cvsap_ryu.rules.compiler import TreeRules
from cvsap_ryu.rules.entries import Count, Flow, Key, Meter, Place

Counts = Mapping[int, Mapping[Key, Count]]
"""By switch."""

FRESH_SECONDS = 0.5
FLOWING_SECONDS = 5.0
"""A stream is flowing if a packet entered its tree within this time."""


@dataclass
class Reading:
    """Packets since the tree took over."""

    inherited: dict[Place, int] | None = None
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

    def take(self, rules: TreeRules, counts: Counts, now: float) -> None:
        def packets(flow: Flow) -> int | None:
            count = counts[flow.switch].get(flow.match) if flow.switch in counts else None
            return count[0] if count else None

        def since_takeover(flow: Flow) -> int:
            count = packets(flow) or 0
            inherited = self.inherited.get((flow.switch, flow.match), 0) if self.inherited else 0
            return count - inherited if count >= inherited else count

        if self.inherited is None:
            flows = (*rules.gates, *(flow for _, flow in rules.last_flows))
            self.inherited = {(f.switch, f.match): n for f in flows if (n := packets(f))}
            # The stream may have flowed on the tree before this one until just now.
            self.last_packet = (-math.inf, now)
        if None not in map(packets, rules.gates):
            self.count(sum(map(since_takeover, rules.gates)), now)
        if not self.delivered or all(packets(flow) is not None for _, flow in rules.last_flows):
            self.delivered = Counter()
            for ip, flow in rules.last_flows:
                self.delivered[ip] += since_takeover(flow)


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

    def note(self, deployment: Deployment, counts: Counts, asked_at: float) -> None:
        """Takes counts that were read anyway."""
        is_known = deployment.rules in self._readings or not deployment.tree.next_label
        reading = self._reading(deployment) if is_known else None
        if reading and reading.inherited is not None and reading.counted_at < asked_at:
            reading.take(deployment.rules, counts, asked_at)

    def refresh(self, deployment: Deployment) -> Reading:
        """Ask the switches unless that was just done. The reading is updated as they answer."""
        rules, now, reading = deployment.rules, self._clock.now(), self._reading(deployment)
        if reading.awaited or now < reading.asked_at + FRESH_SECONDS:
            return reading
        counts: dict[int, dict[Key, Count]] = defaultdict(dict)
        last_flows = {flow for _, flow in rules.last_flows}.difference(rules.gates)
        all_answered = partial(reading.take, rules, counts, now)

        def gates_answered() -> None:
            # Where nothing has ever entered, nothing is inherited further down either.
            has_counted = any(counts[g.switch].get(g.match, (0, 0))[0] for g in rules.gates)
            self._read(last_flows if has_counted else (), reading, counts, all_answered)

        if reading.inherited is None:
            self._read(rules.gates, reading, counts, gates_answered)
        else:
            reading.asked_at = now
            self._read([*rules.gates, *last_flows], reading, counts, all_answered)
        return reading

    def _reading(self, deployment: Deployment) -> Reading:
        if (reading := self._readings.get(deployment.rules)) is None:
            inherited: dict[Place, int] | None = None if deployment.tree.next_label else {}
            reading = self._readings[deployment.rules] = Reading(inherited)
        return reading

    def _read(
        self,
        flows: Collection[Flow],
        reading: Reading,
        counts: dict[int, dict[Key, Count]],
        done: Action,
    ) -> None:
        switches: dict[int, list[Flow | Meter]] = defaultdict(list)
        for flow in flows:
            switches[flow.switch].append(flow)

        def answered(switch: int, own: dict[Key, Count]) -> None:
            counts[switch].update(own)
            reading.awaited -= 1
            if not reading.awaited:
                done()

        reading.awaited = len(switches)
        for switch, entries in switches.items():
            self._fabric.read_counters(switch, entries, partial(answered, switch))
        if not switches:
            done()
