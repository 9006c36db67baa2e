"""A request's packets, as the switches count them."""

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from weakref import WeakKeyDictionary

from cvsap_ryu.control.context import Context
from cvsap_ryu.control.deployment import Deployment
from cvsap_ryu.rules.entries import Match

FRESH_SECONDS = 0.5


@dataclass
class Reading:
    """Packets since the tree took over."""

    entered: int = 0
    delivered: Counter[str] = field(default_factory=Counter)
    asked_at: float = -math.inf
    awaited: int = 0


class Counters:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._readings: WeakKeyDictionary[Deployment, Reading] = WeakKeyDictionary()

    def last(self, deployment: Deployment | None) -> Reading:
        return (self._readings.get(deployment) if deployment else None) or Reading()

    def refresh(self, deployment: Deployment) -> Reading:
        """Ask the switches unless that was just done. The reading is updated as they answer."""
        reading, now = self._readings.setdefault(deployment, Reading()), self._context.clock.now()
        if reading.awaited or now < reading.asked_at + FRESH_SECONDS:
            return reading
        rules = deployment.rules
        switches = {flow.switch for flow in (*rules.gates, *(flow for _, flow in rules.last_flows))}
        packets: dict[int, dict[Match, int]] = {}

        def answered(switch: int, counts: dict[Match, int]) -> None:
            packets[switch] = counts
            reading.awaited -= 1
            if not reading.awaited:
                reading.entered = sum(packets[f.switch].get(f.match, 0) for f in rules.gates)
                reading.delivered = Counter()
                for ip, flow in rules.last_flows:
                    reading.delivered[ip] += packets[flow.switch].get(flow.match, 0)

        reading.asked_at, reading.awaited = now, len(switches)
        for switch in switches:
            done = partial(answered, switch)
            self._context.fabric.read_counters(switch, deployment.tree.cookie, done)
        return reading
