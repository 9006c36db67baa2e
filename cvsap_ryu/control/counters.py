"""A request's packets, as the switches count them."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import partial
from weakref import WeakKeyDictionary

from cvsap_ryu.control.context import Context
from cvsap_ryu.control.deployment import Deployment
from cvsap_ryu.rules.entries import Flow, Match

FRESH_SECONDS = 0.5
FLOWING_SECONDS = 5.0
"""A stream is flowing if a packet entered its tree within this time."""


@dataclass
class Reading:
    """Packets since the tree took over."""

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
        # A gate that was written again counts from 0.
        if entered not in (0, self.entered):
            self.last_packet = (self.counted_at, now)
        self.entered, self.counted_at = entered, now


class Counters:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._readings: WeakKeyDictionary[Deployment, Reading] = WeakKeyDictionary()

    def last(self, deployment: Deployment | None) -> Reading:
        return (self._readings.get(deployment) if deployment else None) or Reading()

    def flowing(self, deployment: Deployment | None) -> bool | None:
        return self.last(deployment).flowing(self._context.clock.now()) if deployment else False

    def refresh(self, deployment: Deployment) -> Reading:
        """Ask the switches unless that was just done. The reading is updated as they answer."""
        reading, now = self._readings.setdefault(deployment, Reading()), self._context.clock.now()
        if reading.awaited or now < reading.asked_at + FRESH_SECONDS:
            return reading
        rules = deployment.rules
        switches: dict[int, list[Flow]] = defaultdict(list)
        for flow in {*rules.gates, *(flow for _, flow in rules.last_flows)}:
            switches[flow.switch].append(flow)
        packets: dict[int, dict[Match, int]] = {}

        def answered(switch: int, counts: dict[Match, int]) -> None:
            packets[switch] = counts
            reading.awaited -= 1
            if reading.awaited:
                return
            if all(gate.match in packets[gate.switch] for gate in rules.gates):
                reading.count(sum(packets[gate.switch][gate.match] for gate in rules.gates), now)
            reading.delivered = Counter()
            for ip, flow in rules.last_flows:
                reading.delivered[ip] += packets[flow.switch].get(flow.match, 0)

        reading.asked_at, reading.awaited = now, len(switches)
        for switch, flows in switches.items():
            self._context.fabric.read_counters(switch, flows, partial(answered, switch))
        return reading
