"""Turns each change of the network into a review of just the requests that it touches."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from cvsap_ryu.clock import Coalesced
from cvsap_ryu.control.context import Context
from cvsap_ryu.control.ledger import Resource
from cvsap_ryu.control.planner import Planner
from cvsap_ryu.control.request import Request
from cvsap_ryu.control.terms import Terms
from cvsap_ryu.network.topology import Event, Hop, HostChanged, LinkDown, LinkUp, Port, SwitchUp

HOLD_DOWN, LONGEST_HOLD_DOWN = 1.0, 60.0
"""A link must stay up this long before trees move back onto it. Each flap doubles the time."""
FLAPS_FORGOTTEN_AFTER = 120.0


@dataclass
class _Outage:
    since: float
    """When the link first went missing; trees solved before that have already weighed it."""
    latest: float
    flaps: int = 0


class Reactions:
    def __init__(self, context: Context, planner: Planner, requests: Mapping[str, Request]) -> None:
        self.last_growth = -math.inf
        self._context = context
        self._planner = planner
        self._requests = requests
        self._outages: dict[Port, _Outage] = {}
        self._absences: list[tuple[float, float]] = []
        self._arrivals: set[str | None] = set()
        """The hosts that have just been found. None stands for a link, which may help anyone."""
        self._heal_soon = Coalesced(context.clock, 0.002, self._heal)
        self._reconsider_soon = Coalesced(context.clock, 0.2, self._reconsider)
        context.topology.subscribe(self._on_event)
        context.agents.on_change = self._agent_changed

    def network_file_changed(self) -> None:
        self.evict_overbooked()
        for request in list(self._requests.values()):
            self._planner.optimiser.reconsider(request)

    def evict_overbooked(self) -> None:
        """Where capacity has shrunk, the newest requests give way."""
        kept: Counter[Resource] = Counter()
        for request in self._requests.values():
            newest, terms = request.rollout.newest, Terms(self._context, request.spec, request.id)
            # An older tree is the newest again if the one after it is abandoned.
            for tree in request.rollout.deployments():
                tree.condemned |= any(
                    (limit := terms.limit(key)) is not None and kept[key] + amount > limit
                    for key, amount in tree.demand.items()
                    if key[0] != "site" or request.spec.sites is None
                )
            if newest and not newest.condemned:
                kept.update(newest.demand)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, LinkDown):
            self._link_down(event.hop)
        elif isinstance(event, LinkUp):
            self._link_up(event.hop)
        elif isinstance(event, HostChanged) and event.before:
            self._host_moved(event.ip)
        elif isinstance(event, SwitchUp) and len(self._context.topology.switches) == 1:
            for request in self._planner.incomplete:
                request.born = self._context.clock.now()  # only now can its hosts be asked for
        if isinstance(event, HostChanged) and self._context.agents.is_up(event.ip):
            self._agent_changed(event.ip)
        if isinstance(event, LinkUp | SwitchUp):
            self.last_growth = self._context.clock.now()
        if isinstance(event, LinkUp | HostChanged):
            self._arrivals.add(event.ip if isinstance(event, HostChanged) else None)
            self._heal_soon()

    def _link_down(self, hop: Hop) -> None:
        now, ledger = self._context.clock.now(), self._context.ledger
        outage = self._outages.setdefault(min(hop), _Outage(now, now))
        outage.flaps = outage.flaps + 1 if now - outage.latest < FLAPS_FORGOTTEN_AFTER else 1
        outage.since, outage.latest = min(outage.since, now), now
        affected = [
            self._requests[id] for id in ledger.holders(hop) | ledger.holders(hop.reversed())
        ]
        for request in sorted(affected, key=lambda each: each.record.serial):
            self._planner.review(request)

    def _link_up(self, hop: Hop) -> None:
        outage = self._outages.setdefault(min(hop), _Outage(-math.inf, -math.inf))
        hold = min(LONGEST_HOLD_DOWN, HOLD_DOWN * 2 ** min(max(outage.flaps - 1, 0), 10))
        clock = self._context.clock
        clock.later(hold, partial(self._link_held, outage, outage.latest, clock.now()))

    def _link_held(self, outage: _Outage, latest_then: float, returned: float) -> None:
        if outage.latest == latest_then:
            self._absences.append((outage.since, returned))
            outage.since = math.inf
            self._reconsider_soon()

    def _reconsider(self) -> None:
        since, until = min(each[0] for each in self._absences), max(e[1] for e in self._absences)
        self._absences.clear()
        for request in list(self._requests.values()):
            if since <= request.modelled_at <= until:
                self._planner.optimiser.reconsider(request)

    def _heal(self) -> None:
        arrivals, self._arrivals = self._arrivals, set()
        for request in list(self._planner.incomplete):
            if None in arrivals or not request.missing.isdisjoint(arrivals):
                self._planner.review(request)

    def _host_moved(self, ip: str) -> None:
        for request in list(self._requests.values()):
            record = request.record
            if ip == request.spec.root or ip in record.terminals or ip in record.members:
                self._planner.review(request)
        self._review_site(ip)

    def _agent_changed(self, ip: str) -> None:
        self._review_site(ip)
        if self._context.agents.is_up(ip) and ip in self._context.topology.hosts:
            for request in list(self._requests.values()):
                terms = Terms(self._context, request.spec, request.id)
                if not terms.is_multicast and terms.offers_site(ip):
                    request.obstacles.agents.pop(ip, None)
                    self._planner.optimiser.reconsider(request)

    def _review_site(self, ip: str) -> None:
        for id in sorted(self._context.ledger.holders(("site", ip))):
            self._planner.review(self._requests[id])
