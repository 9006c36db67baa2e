"""Tells each change of the network to just the requests that it touches."""

import logging
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from cvsap_ryu.clock import Clock, Coalesced
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.capacity.ledger import Resource
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.deciding.loop import Loop
from cvsap_ryu.control.state.facts import EntryRefused, Evicted, Offered
from cvsap_ryu.network.addresses import in_vlan, names_of
from cvsap_ryu.network.topology import (
    Event,
    Hop,
    HostChanged,
    LinkDown,
    LinkUp,
    Port,
    StreamMoved,
    SwitchUp,
    switch_name,
)
from cvsap_ryu.rules.entries import BASE_COOKIE, Entry

LOG = logging.getLogger("cvsap")

HOLD_DOWN, LONGEST_HOLD_DOWN = 1.0, 60.0
"""A link must stay up this long before trees move back onto it. Each flap doubles the time."""
FLAPS_FORGOTTEN_AFTER = 120.0


@dataclass
class _Outage:
    since: float
    """When the link first went missing; trees solved before that have already weighed it."""
    latest: float
    flaps: int = 0


class Triggers:
    def __init__(
        self,
        clock: Clock,
        inventory: Inventory,
        loop: Loop,
        requests_for: Callable[[str, str], list[str]],
    ) -> None:
        self._requests_for = requests_for
        self._clock = clock
        self._inventory = inventory
        self._loop = loop
        self._outages: dict[Port, _Outage] = {}
        self._absences: list[tuple[float, float]] = []
        self._arrivals: set[str | None] = set()
        """The hosts that have just been found. None stands for a link, which may help anyone."""
        self._logged_refusals: set[Entry] = set()
        """A refused base flow is sent again and again, and logged once."""
        self._heal_soon = Coalesced(clock, 0.002, self._heal)
        self._reconsider_soon = Coalesced(clock, 0.2, self._reconsider)

    def network_file_changed(self) -> None:
        with self._loop.gathering():
            self.evict_overbooked()
            self._loop.post_all(self._loop.requests, Offered())

    def evict_overbooked(self) -> None:
        """Where capacity has shrunk, the lowest and newest requests give way."""
        kept: Counter[Resource] = Counter()
        evicted, contested = [], self._contested()
        for request in sorted(self._loop.requests.values(), key=lambda each: -each.spec.priority):
            if request.id not in contested:
                continue
            offer, newest = Offer(self._inventory, request.spec, request.id), request.trees.newest
            staying = newest if newest and not newest.condemned else None
            # An older tree is the newest again if the one after it is abandoned.
            for each in request.trees.installed():
                if any(
                    (limit := offer.limit(key)) is not None and kept[key] + amount > limit
                    for key, amount in each.demand.items()
                    if key[0] != "site" or request.spec.sites is None
                ):
                    evicted.append((request.id, Evicted(each.tree)))
                    staying = None if each is staying else staying
            kept.update(staying.demand if staying else {})
        self._loop.post_each(evicted)

    def _contested(self) -> set[str]:
        """The requests that hold some of an overbooked resource. Only they can be evicted."""
        inventory, requests = self._inventory, self._loop.requests.values()
        contested: set[str] = set()
        # A limit depends only on the mode, once the requests with sites of their own are left out.
        for spec in {(r.spec.mode, r.spec.sites is None): r.spec for r in requests}.values():
            offer = Offer(inventory, spec, None)
            for key, used in inventory.ledger.used.items():
                is_judged = key[0] != "site" or spec.sites is None
                if is_judged and (limit := offer.limit(key)) is not None and used > limit:
                    contested |= inventory.ledger.holders(key)
        return contested

    def entry_refused(self, entry: Entry, cause: str) -> None:
        switch, kind = switch_name(entry.switch), type(entry).__name__.lower()
        cause = f"switch {switch} refused a {kind} entry: {cause}"
        if entry.cookie != BASE_COOKIE:
            owners = (
                each.id for each in self._loop.requests.values() if each.cookie == entry.cookie
            )
            self._loop.post_all(list(owners), EntryRefused(entry, cause))
        elif entry not in self._logged_refusals:
            self._logged_refusals.add(entry)
            LOG.error("%s", cause)

    def agent_changed(self, ip: str) -> None:
        host = self._inventory.topology.names.named.get(ip)
        for site in {ip, in_vlan(ip, host.vlan)} if host else {ip}:
            self._site_changed(site)

    def _site_changed(self, ip: str) -> None:
        inventory, loop = self._inventory, self._loop
        loop.post_all(inventory.ledger.holders(("site", ip)))
        if inventory.has_agent(ip) and ip in inventory.topology.names.named:
            aggregations = (r for r in loop.requests.values() if r.spec.mode == "aggregation")
            users = [r.id for r in aggregations if Offer(inventory, r.spec, r.id).has_site(ip)]
            loop.post_all(users, Offered(ip))

    def topology_changed(self, event: Event) -> None:
        inventory, now = self._inventory, self._clock.now()
        if isinstance(event, LinkUp | SwitchUp):
            inventory.grown_at = now
        if isinstance(event, LinkDown):
            self._link_down(event.hop, now)
        elif isinstance(event, LinkUp):
            self._link_up(event.hop, now)
        elif isinstance(event, HostChanged):
            self._host_changed(event)
        elif isinstance(event, StreamMoved):
            ids = self._requests_for(event.sender, event.group)
            self._loop.post_all(self._loop.incomplete.intersection(ids), Offered())
            self._loop.post_all(ids)
        elif isinstance(event, SwitchUp) and len(inventory.topology.switches) == 1:
            inventory.connected_at = now

    def _link_down(self, hop: Hop, now: float) -> None:
        outage = self._outages.setdefault(min(hop), _Outage(now, now))
        outage.flaps = outage.flaps + 1 if now - outage.latest < FLAPS_FORGOTTEN_AFTER else 1
        outage.since, outage.latest = min(outage.since, now), now
        ledger = self._inventory.ledger
        self._loop.post_all(ledger.holders(hop) | ledger.holders(hop.reversed()))

    def _link_up(self, hop: Hop, now: float) -> None:
        outage = self._outages.setdefault(min(hop), _Outage(-math.inf, -math.inf))
        hold = min(LONGEST_HOLD_DOWN, HOLD_DOWN * 2 ** min(max(outage.flaps - 1, 0), 10))
        self._clock.later(hold, partial(self._link_held, outage, outage.latest, now))
        self._arrivals.add(None)
        self._heal_soon()

    def _link_held(self, outage: _Outage, latest_then: float, returned: float) -> None:
        if outage.latest == latest_then:
            self._absences.append((outage.since, returned))
            outage.since = math.inf
            self._reconsider_soon()

    def _reconsider(self) -> None:
        since, until = min(each[0] for each in self._absences), max(e[1] for e in self._absences)
        self._absences.clear()
        modelled = self._loop.solves.modelled_at
        self._loop.post_all([id for id, at in modelled.items() if since <= at <= until], Offered())

    def _host_changed(self, event: HostChanged) -> None:
        names = set(names_of(event.ip))
        if event.before or names & self._inventory.topology.names.shared:
            self._loop.post_all(
                [
                    request.id
                    for request in self._loop.requests.values()
                    if request.spec.root in names
                    or not names.isdisjoint(request.record.terminals + request.record.members)
                ]
            )
        for name in names:
            if event.before or self._inventory.has_agent(name):
                self._site_changed(name)
        self._arrivals |= names
        self._heal_soon()

    def _heal(self) -> None:
        arrivals, self._arrivals = self._arrivals, set()
        waiting = [self._loop.requests[id] for id in self._loop.incomplete]
        rooted = [
            r.id
            for r in waiting
            if r.spec.root in arrivals and r.spec.root in self._inventory.hosts_for(r.spec)
        ]
        self._loop.post_all(rooted, Offered())
        self._loop.post_all(
            [r.id for r in waiting if None in arrivals or not arrivals.isdisjoint(r.cut_off)]
        )
