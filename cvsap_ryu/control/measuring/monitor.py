"""Reads the switches' counters round after round, without anybody asking.

A round takes 0.75 s or so. In a large network only every few rounds read everything, and those
between read just the trees that may have begun to lose packets.
"""

import heapq
import math
import random
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from cvsap_ryu.clock import Clock
from cvsap_ryu.control.fabric import Fabric
from cvsap_ryu.control.measuring.counters import Counters
from cvsap_ryu.control.measuring.rate import Rate
from cvsap_ryu.control.measuring.rivals import Rivals
from cvsap_ryu.control.measuring.stream import Stream, loss_by_link
from cvsap_ryu.control.rollout.deployment import Deployment
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.network.topology import Hop, Port, Topology
from cvsap_ryu.rules.base import probe_flows
from cvsap_ryu.rules.entries import Count, Flow, Key, Meter

PAUSE_SECONDS = (0.6, 0.9)
"""It varies, or it could keep step with a switch's own updates and turn their lag into a trend."""
PATIENCE_SECONDS = 1.0
FLOWS_A_ROUND, FLOWS_A_TREE, FLOWS_A_SWITCH = 5500, 5, 25
"""The work that one round may take on average, and what a tree and a switch add to it."""
FULL_ROUNDS_BETWEEN_RIVALS = 4
MOST_SUSPECTS, TREES_AT_A_TIME = 4, 50


@dataclass(eq=False)
class _Round:
    began: float
    trees: list[tuple[str, Deployment]]
    awaited: set[int]
    counts: dict[int, dict[Key, Count]] = field(default_factory=dict)
    is_over: bool = False


class Monitor:
    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        fabric: Fabric,
        counters: Counters,
        requests: Mapping[str, Request],
    ) -> None:
        self.streams: dict[str, Stream] = {}
        self._clock = clock
        self._topology = topology
        self._fabric = fabric
        self._counters = counters
        self._requests = requests
        self._listeners: list[Callable[[Request, Stream], None]] = []
        self._loads: dict[Port, Rate] = {}
        self._losses: dict[Hop, float] | None = None
        self._probes: dict[int, int] = {}
        self._asked: set[int] = set()
        self._asked_for_ports: set[int] = set()
        self._rivals = Rivals(fabric)
        self._rounds_to_skip = self._full_rounds = 0
        self._random = random.Random(0)
        self._pause()

    def subscribe(self, listener: Callable[[Request, Stream], None]) -> None:
        """It hears of each request that has just been measured."""
        self._listeners.append(listener)

    def rate(self, request: Request) -> float | None:
        stream = self.streams.get(request.id)
        mbps = stream.mbps(self._clock.now()) if stream else None
        return mbps and float(f"{mbps:.4g}")

    def loss(self, request: Request) -> dict[str, float]:
        stream = self.streams.get(request.id)
        return stream.loss(self._clock.now()) if stream else {}

    def link_load(self, hop: Hop) -> float | None:
        """All that its first switch sends into it, trees or not."""
        mbps = self._loads[hop.source].mbps if hop.source in self._loads else None
        return mbps and round(mbps, 2)

    def link_loss(self, hop: Hop) -> float | None:
        if self._losses is None:
            self._losses = loss_by_link(self.streams)
        return self._losses.get(hop)

    def _pause(self) -> None:
        self._clock.later(self._random.uniform(*PAUSE_SECONDS), self._begin)

    def _begin(self) -> None:
        is_full = self._rounds_to_skip == 0
        wanted: dict[int, list[Flow | Meter]] = defaultdict(list)
        round = _Round(self._clock.now(), [], set())
        # Whatever goes wrong below, this ends the round, and so starts the next.
        self._clock.later(PATIENCE_SECONDS, partial(self._end, round))
        for id in self._all() if is_full else self._suspects():
            if live := _steady_tree(self._requests.get(id)):
                stream = self.streams[id]
                stream.follow(live)
                round.trees.append((id, live))
                for entry in stream.entries():
                    wanted[entry.switch].append(entry)
        self._rounds_to_skip -= 1
        if is_full:
            work = sum(map(len, wanted.values())) + FLOWS_A_TREE * len(round.trees)
            work += FLOWS_A_SWITCH * len(self._topology.switches)
            self._rounds_to_skip = max(0, math.ceil(work / FLOWS_A_ROUND) - 1)
        round.awaited = (wanted.keys() & self._topology.switches.keys()) - self._asked
        self._asked |= round.awaited
        # All at once: the closer together two switches are read, the better they compare.
        for switch in list(round.awaited):
            entries = [*wanted[switch], *probe_flows(switch)]
            self._fabric.read_counters(switch, entries, partial(self._answered, round, switch))
        if is_full:
            self._read_ports()
            self._full_rounds += 1
            if self._full_rounds % FULL_ROUNDS_BETWEEN_RIVALS == 0:
                self._rivals.look(list(self.streams.values()))
        if not round.awaited:
            self._end(round)

    def _all(self) -> list[str]:
        placed = [id for id, request in self._requests.items() if request.in_force]
        self.streams = {id: self.streams.get(id) or Stream() for id in placed}
        return placed

    def _suspects(self) -> list[str]:
        """A few are enough, as all trees leave a link that fails one."""
        suspects = [(each.suspicion, id) for id, each in self.streams.items() if each.suspicion]
        return [id for _, id in heapq.nlargest(MOST_SUSPECTS, suspects)]

    def _answered(self, round: _Round, switch: int, counts: dict[Key, Count]) -> None:
        self._asked.discard(switch)
        if not round.is_over:
            round.counts[switch] = counts
            round.awaited.discard(switch)
            if not round.awaited:
                self._end(round)

    def _end(self, round: _Round) -> None:
        if not round.is_over:
            round.is_over = True
            self._pause()
            counting = {each for each in round.counts if self._has_counted_probes(each, round)}
            # Not at once: a switch that is lost leaves the map first.
            self._clock.later(0, partial(self._note, round, counting))

    def _has_counted_probes(self, switch: int, round: _Round) -> bool:
        """That tells a switch at which nothing arrives from one whose counters stand still."""
        counts = [round.counts[switch].get(flow.match) for flow in probe_flows(switch)]
        if None in counts:
            return False
        probes = sum(count[0] for count in counts if count)
        before, self._probes[switch] = self._probes.get(switch, probes), probes
        return probes > before

    def _note(self, round: _Round, counting: set[int]) -> None:
        trees, round.trees = round.trees[:TREES_AT_A_TIME], round.trees[TREES_AT_A_TIME:]
        if round.trees:
            self._clock.later(0, partial(self._note, round, counting))
        self._losses = None
        for id, tree in trees:
            request, stream = self._requests.get(id), self.streams.get(id)
            live = _steady_tree(request)
            if request and stream and live and live.rules is tree.rules:
                stream.note(round.began, round.counts, counting, request.spec.rate_mbps)
                self._counters.note(live, round.counts, round.began)
                for listener in self._listeners:
                    listener(request, stream)

    def _read_ports(self) -> None:
        def answered(switch: int, octets: dict[int, int]) -> None:
            self._asked_for_ports.discard(switch)
            for port in {hop.source for hop in self._topology.hops_from(switch)} if octets else ():
                if port.number in octets:
                    rate = self._loads.get(port) or self._loads.setdefault(port, Rate())
                    rate.note(self._clock.now(), octets[port.number])

        for switch in self._topology.switches.keys() - self._asked_for_ports:
            if self._topology.hops_from(switch):
                self._asked_for_ports.add(switch)
                self._fabric.read_ports(switch, partial(answered, switch))


def _steady_tree(request: Request | None) -> Deployment | None:
    """While the next tree takes over, packets leave this one halfway."""
    if request is None or request.trees.entering:
        return None
    return request.trees.live
