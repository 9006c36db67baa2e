"""Meters that hold other traffic to what the reservations leave of each port.

A port gets a meter with the first unicast route that leaves by it. A flooded frame leaves by every
port, so floods have one meter for the switch, which follows its fullest port.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial

from cvsap_ryu.clock import Clock, Coalesced
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.capacity.ledger import Resource
from cvsap_ryu.network.topology import Event, Hop, HostChanged, Port, SwitchUp, switch_name
from cvsap_ryu.rules.entries import BASE_COOKIE, PORT_METER_IDS, Entry, Meter
from cvsap_ryu.rules.reconciler import Reconciler

LOG = logging.getLogger("cvsap")

UNICAST_SHARE, FLOOD_SHARE = 0.80, 0.08
"""Of what is left. The rest is for headers, ARP and probes, and lets queues empty after a burst."""
LEAST_SHARE = 0.01
"""Of its capacity, a port counts this much as left, so that its hosts stay within reach."""
STEP = 1.02
"""What is left is rounded down to a power of this, so that few reservations rewrite a meter."""
LEAST_KBPS, UNLIMITED_KBPS = 32, 400_000_000
BURST_SECONDS = 0.01
LEAST_BURST_KBITS = 76
"""Six full-size packets, or one jumbo frame. More would crowd streams out of short queues."""
FLOOD_METER = PORT_METER_IDS[0]


class PortLimits:
    def __init__(
        self,
        clock: Clock,
        inventory: Inventory,
        reconciler: Reconciler,
        meter_floods: Callable[[int, int | None], None],
    ) -> None:
        self._inventory = inventory
        self._reconciler = reconciler
        self._meter_floods = meter_floods
        self._meters: dict[int, dict[int, Meter]] = defaultdict(dict)
        self._unconfirmed: set[tuple[int, int]] = set()
        self._reserved_at: dict[int, set[Resource]] = defaultdict(set)
        self._calm: dict[Resource, tuple[float, float]] = {}
        """While what is used of a link lies above the one and up to the other, no meter changes."""
        self._stale: set[int] = set()
        self._review_soon = Coalesced(clock, 0, self._review_stale)
        reconciler.on_read(self._adopt)
        reconciler.subscribe(self._refused)
        inventory.topology.subscribe(self._on_event)
        inventory.ledger.subscribe(self._booked)
        self._booked(inventory.ledger.used)

    def meter_of(self, port: Port, once_there: Callable[[int], None]) -> int | None:
        """If the switch has yet to get that meter, `once_there` is told of it later."""
        switch, meters = port.switch, self._meters[port.switch]
        if FLOOD_METER not in meters:
            return None
        id = PORT_METER_IDS[port.number] if port.number < len(PORT_METER_IDS) else FLOOD_METER
        if id not in meters:
            meters[id] = _meter(switch, id, math.inf)
            self._unconfirmed.add((switch, id))
            self._review(switch)
        if (switch, id) not in self._unconfirmed:
            return id
        self._reconciler.after([switch], partial(self._confirmed, switch, id, once_there))
        return None

    def review_all(self) -> None:
        """Call it when capacities may have changed."""
        self._stale.update(self._inventory.topology.switches)
        self._review_soon()

    def _confirmed(self, switch: int, id: int, then: Callable[[int], None]) -> None:
        self._unconfirmed.discard((switch, id))
        if id in self._meters[switch]:
            then(id)

    def _booked(self, resources: Iterable[Resource]) -> None:
        used = self._inventory.ledger.used
        for resource in resources:
            if calm := self._calm.get(resource):
                if calm[0] < used.get(resource, 0) <= calm[1]:
                    continue
            elif not isinstance(resource, Hop) and resource[0] != "downlink":
                continue
            if port := self._port_of(resource):
                self._reserved_at[port.switch].add(resource)
                self._stale.add(port.switch)
                self._review_soon()

    def _on_event(self, event: Event) -> None:
        if isinstance(event, HostChanged):
            moved: list[Resource] = [
                ("downlink", n) for n in {event.ip, event.ip.partition("%")[0]}
            ]
            for resource in moved:
                self._calm.pop(resource, None)
            self._booked(filter(self._inventory.ledger.used.__contains__, moved))
        elif isinstance(event, SwitchUp):
            self._stale.add(event.switch)
            self._review_soon()

    def _port_of(self, resource: Resource) -> Port | None:
        if isinstance(resource, Hop):
            return resource.source
        host = self._inventory.topology.names.named.get(str(resource[1]))
        return host.port if host else None

    def _review_stale(self) -> None:
        while self._stale:
            self._review(self._stale.pop())

    def _review(self, switch: int) -> None:
        features, meters = self._inventory.topology.switches.get(switch), self._meters[switch]
        if features is None:
            return
        if not features.has_port_meters:
            self._meter_floods(switch, None)
            self._reconciler.drop(self._meters.pop(switch).values())
            return
        left = self._left(switch)
        for id in {FLOOD_METER, *meters}:
            if id == FLOOD_METER:
                bits = FLOOD_SHARE * min(left.values(), default=math.inf)
            else:
                bits = UNICAST_SHARE * left.get(PORT_METER_IDS.index(id), math.inf)
            meters[id] = _meter(switch, id, bits)
            if self._reconciler.wanted(switch, id) != meters[id]:
                self._reconciler.put([meters[id]])
        self._meter_floods(switch, FLOOD_METER)

    def _left(self, switch: int) -> dict[int, float]:
        """In bits a second, for each port with a reservation and a known capacity."""
        inventory, on_port = self._inventory, defaultdict[int, list[Resource]](list)
        for resource in list(self._reserved_at[switch]):
            port = self._port_of(resource)
            if port and port.switch == switch and resource in inventory.ledger.used:
                on_port[port.number].append(resource)
            else:
                self._reserved_at[switch].remove(resource)
                self._calm.pop(resource, None)
        left = {}
        for number, resources in on_port.items():
            known = [bits for each in resources if (bits := self._capacity(each)) is not None]
            if not known:
                continue
            capacity, reserved = min(known), sum(inventory.ledger.used[each] for each in resources)
            exact = max(capacity - reserved, LEAST_SHARE * capacity, 1)
            left[number] = rounded = STEP ** math.floor(math.log(exact, STEP))
            for each in resources:
                calm = max(0, capacity - rounded * STEP), capacity - rounded
                self._calm[each] = calm if len(resources) == 1 else (0, 0)
        return left

    def _capacity(self, resource: Resource) -> int | None:
        if isinstance(resource, Hop):
            return self._inventory.link_terms(resource).bits_per_second
        return self._inventory.access_terms(str(resource[1]))[1]

    def _adopt(self, switch: int, held: list[Entry]) -> None:
        """Routes from before a restart use these meters, and would go with them."""
        meters = self._meters[switch]
        for entry in held:
            if isinstance(entry, Meter) and entry.id in PORT_METER_IDS and entry.id not in meters:
                meters[entry.id] = entry._replace(cookie=BASE_COOKIE)
                self._reconciler.put([meters[entry.id]])
        if FLOOD_METER in meters:
            self._meter_floods(switch, FLOOD_METER)

    def _refused(self, entry: Entry, cause: str) -> None:
        features = self._inventory.topology.switches.get(entry.switch)
        if isinstance(entry, Meter) and entry.id in PORT_METER_IDS and features:
            LOG.warning("switch %s cannot limit other traffic", switch_name(entry.switch))
            features.has_port_meters = False
            self._review(entry.switch)


def _meter(switch: int, id: int, bits_per_second: float) -> Meter:
    kbps = max(LEAST_KBPS, int(min(UNLIMITED_KBPS, bits_per_second / 1000)))
    return Meter(switch, id, kbps, max(LEAST_BURST_KBITS, int(kbps * BURST_SECONDS)), BASE_COOKIE)
