"""What is measured of one request. It carries over from tree to tree where the flows stay."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from cvsap_ryu.control.measuring.counters import Counts
from cvsap_ryu.control.measuring.loss import Deficit
from cvsap_ryu.control.measuring.rate import Rate
from cvsap_ryu.control.rollout.deployment import Deployment
from cvsap_ryu.network.topology import Hop
from cvsap_ryu.rules.crossings import Crossing, Flows, crossings
from cvsap_ryu.rules.entries import Flow, Meter, Place
from cvsap_ryu.rules.tree import Endpoint

WELL_ABOVE, STILL_ABOVE = 1.15, 1.05
"""Times its rate. A sender is named from the first, and until it falls below the second."""
CURRENT_SECONDS, LONGEST_INTERVAL = 10.0, 100.0
"""A rate holds for the first, or for three intervals where readings are further apart."""
POINT_SECONDS, POINTS = 5.0, 60


class Point(NamedTuple):
    at: float
    mbps: float | None
    worst_loss: float | None


class Stream:
    def __init__(self) -> None:
        self.deployment: Deployment | None = None
        self.is_flowing = False
        self.suspicion = 0.0
        """Above 0 if some link may have begun to lose its packets."""
        self.crossings: list[tuple[Crossing, Deficit]] = []
        self.routes: dict[str, list[int]] = {}
        self.senders: dict[str, Rate] = {}
        self.too_fast: set[str] = set()
        self.shadowed: dict[str, Flow] = {}
        """By sender, the gate whose packets another app's flow takes."""
        self.history: deque[Point] | tuple[()] = ()
        self._at_root = Rate()
        self._root_flows: Flows = ()
        self._gates: dict[str, Flows] = {}
        self._entries: list[Flow | Meter] | None = None
        self._dropped: dict[int, int] = {}
        """By switch, what its meter had dropped at the last reading."""
        self._read_at = self._current_until = -math.inf

    def follow(self, deployment: Deployment) -> None:
        before, self.deployment = self.deployment, deployment
        if before and before.rules is deployment.rules:
            return
        tree, rules, old_gates = deployment.tree, deployment.rules, self._gates
        if tree.group:
            self._gates, root_flows = {tree.root.ip: rules.gates}, rules.gates
        else:
            tails = (path.tail for path in tree.paths if isinstance(path.tail, Endpoint))
            senders = (tail.host.ip for tail in tails if not tail.agent_port)
            self._gates = {ip: (gate,) for ip, gate in zip(senders, rules.gates, strict=True)}
            root_flows = tuple(flow for ip, flow in rules.last_flows if ip == tree.root.ip)
        self.senders = {
            ip: self.senders[ip] if _places(old_gates.get(ip, ())) == _places(gates) else Rate()
            for ip, gates in self._gates.items()
        }
        self.too_fast &= self.senders.keys()
        self.shadowed = {
            ip: gate
            for ip, old in self.shadowed.items()
            for gate in self._gates.get(ip, ())
            if _places((gate,)) == _places((old,))
        }
        if _places(root_flows) != _places(self._root_flows):
            self._at_root = Rate()
        self._root_flows, self._entries = root_flows, None

    def entries(self) -> tuple[Flow, ...] | list[Flow | Meter]:
        """What is to be read. While nothing flows, the gates are enough."""
        assert self.deployment
        tree, rules = self.deployment.tree, self.deployment.rules
        if not self.is_flowing:
            return rules.gates if tree.group else rules.gates + self._root_flows
        if self._entries is None:
            known = {_identity(crossing): deficit for crossing, deficit in self.crossings}
            found, self.routes = crossings(tree, rules)
            self.crossings = [(each, known.get(_identity(each)) or Deficit()) for each in found]
            self._entries = [e for e in rules.entries() if isinstance(e, Flow | Meter)]
        return self._entries

    def note(self, now: float, counts: Counts, counting: set[int], rate_mbps: float) -> None:
        """`counting` are the switches that have counted a probe since they were last read."""
        if self.is_flowing and self._entries:
            self._note_crossings(counts, counting)
        answered = []
        for ip, gates in self._gates.items():
            if (octets := _total(counts, gates, 1)) is not None:
                answered.append(self.senders[ip].note(now, octets))
                if self.shadowed and self.senders[ip].has_just_moved:
                    self.shadowed.pop(ip, None)
                limit = rate_mbps * (STILL_ABOVE if ip in self.too_fast else WELL_ABOVE)
                is_too_fast = answered[-1] and self.senders[ip].is_above(limit)
                (self.too_fast.add if is_too_fast else self.too_fast.discard)(ip)
        if (octets := _total(counts, self._root_flows, 1)) is not None:
            self._at_root.note(now, octets)
            interval = min(now - self._read_at, LONGEST_INTERVAL)
            self._read_at, self._current_until = now, now + max(CURRENT_SECONDS, 3 * interval)
        self.is_flowing = any(answered) if answered else self.is_flowing
        self.suspicion *= self.is_flowing
        if self.is_flowing and not self.history:
            self.history = deque([Point(now, self.mbps(now), None)], POINTS)
        elif self.history and now >= self.history[-1].at + POINT_SECONDS:
            worst = max(self.loss(now).values(), default=None)
            self.history.append(Point(now, self.mbps(now), worst))

    def _note_crossings(self, counts: Counts, counting: set[int]) -> None:
        limiting = set(self._limiting_switches(counts))
        self.suspicion = 0.0
        before, received = None, None
        for (hop, sending, receiving), deficit in self.crossings:
            sent = received if sending is before else _total(counts, sending, 0)
            before, received = receiving, _total(counts, receiving, 0)
            if sent is None or received is None:
                continue
            # A gate counts the packets that its meter then drops.
            if limiting and sending[0].meter and hop.source.switch in limiting:
                deficit.start_over(sent, received)
            elif suspicion := deficit.note(sent, received, hop.target.switch in counting):
                self.suspicion = max(self.suspicion, suspicion * (not deficit.is_confirmed))

    def _limiting_switches(self, counts: Counts) -> Iterator[int]:
        """Those whose meter has dropped packets since the last reading, or will not say."""
        assert self.deployment
        if self.deployment.tree.meter_kbps is None:
            return
        for gate in {gate.switch: gate for gate in self.deployment.rules.gates}.values():
            count = counts.get(gate.switch, {}).get(gate.meter or 0)
            if count is None or count[0] != self._dropped.get(gate.switch, 0):
                yield gate.switch
            if count:
                self._dropped[gate.switch] = count[0]

    def silent_gates(self) -> list[tuple[str, Flow]]:
        silent = (ip for ip, rate in self.senders.items() if not rate.has_just_moved)
        return [(ip, gate) for ip in silent for gate in self._gates[ip]]

    def mbps(self, now: float) -> float | None:
        return self._at_root.mbps if now < self._current_until else None

    def loss(self, now: float) -> dict[str, float]:
        """By terminal, where every link of its route has been measured."""
        if not (self.is_flowing and self._entries) or self.mbps(now) is None:
            return {}
        shares, losses = [deficit.share for _, deficit in self.crossings], {}
        if shares.count(0) == len(shares):
            return dict.fromkeys(self.routes, 0.0)
        for ip, route in self.routes.items():
            arriving = math.prod(1 - (shares[index] or 0) for index in route)
            # Behind a link that loses everything, there is nothing to measure.
            if arriving < 0.5 or all(shares[index] is not None for index in route):
                losses[ip] = round(1 - arriving, 4)
        return losses

    def verdicts(self) -> tuple[dict[Hop, float], set[Hop]]:
        """The links that are confirmed to lose its packets, with the share, and the sound ones."""
        lossy, sound = {}, set()
        for crossing, deficit in self.crossings if self.is_flowing and self._entries else ():
            if deficit.is_confirmed:
                lossy[crossing.hop] = deficit.share or 0.0
            elif deficit.share == 0:
                sound.add(crossing.hop)
        return lossy, sound - lossy.keys()


def loss_by_link(streams: Mapping[str, Stream]) -> dict[Hop, float]:
    """Of the packets that the trees put on each link, the share that does not come off it."""
    sent, lost = defaultdict[Hop, float](float), defaultdict[Hop, float](float)
    for stream in streams.values():
        for crossing, deficit in stream.crossings if stream.is_flowing else ():
            if deficit.share is not None and (packets := deficit.packets_a_reading):
                sent[crossing.hop] += packets
                lost[crossing.hop] += packets * deficit.share
    return {hop: round(lost[hop] / packets, 4) for hop, packets in sent.items()}


def _places(flows: Flows) -> tuple[Place, ...]:
    return tuple([(flow.switch, flow.match) for flow in flows])


def _identity(crossing: Crossing) -> object:
    """A flow that is rewritten in place keeps its counters."""
    return _places(crossing.sending), _places(crossing.receiving)


def _total(counts: Counts, flows: Flows, field: int) -> int | None:
    total = 0
    try:
        for flow in flows:
            total += counts[flow.switch][flow.match][field]
    except KeyError:
        return None
    return total
