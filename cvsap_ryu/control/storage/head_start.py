"""What follows from the stored requests alone: their rules, and what they have reserved.

A standby keeps it up to date, so that a takeover need not work it out. A restart does so at once.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import repeat
from typing import NamedTuple

from cvsap_ryu.control.capacity.ledger import Ledger
from cvsap_ryu.control.rollout.deployment import deploy
from cvsap_ryu.control.rollout.trees import Trees
from cvsap_ryu.control.state.record import Record
from cvsap_ryu.control.state.request import Closed, Request, Restoring
from cvsap_ryu.rules.entries import Entry, Key
from cvsap_ryu.rules.reconciler import Encoded

Encoder = Callable[[Entry], bytes]


class _Prepared(NamedTuple):
    stored: Record
    without_trees: Record
    trees: Trees


class HeadStart:
    def __init__(self, encode: Encoder | None = None) -> None:
        self.ledger = Ledger()
        self.entries: dict[int, dict[Key, Entry]] = defaultdict(dict)
        """What each switch should hold."""
        self.encoded: dict[int, Encoded] = defaultdict(dict)
        self.switches: frozenset[int] = frozenset()
        """Those that were up a moment ago. Their links are known, so nothing else is awaited."""
        self._encode = encode
        self._prepared: dict[int, _Prepared] = {}

    def put(self, record: Record) -> None:
        self.drop(record.serial)
        rate = record.spec.bits_per_second
        # A crash may have left the switches on any of its trees, so the current one enters again.
        trees = Trees(
            entering=deploy(record.current, rate) if record.current else None,
            retiring=tuple(map(deploy, record.earlier, record.earlier_rates or repeat(rate))),
        )
        without_trees = replace(record, current=None, earlier=(), earlier_rates=())
        self._prepared[record.serial] = _Prepared(record, without_trees, trees)
        self.ledger.book(record.id, {**trees.traffic_demand(), **trees.rule_demand()}, {})
        for entry in trees.entries().values():
            self.entries[entry.switch][entry.key] = entry
            if self._encode:
                self.encoded[entry.switch][id(entry)] = entry, self._encode(entry)
        if trees.current:
            _ = trees.current.tree.all_hops, trees.current.tree.hosts  # fills their caches

    def drop(self, serial: int) -> None:
        if prepared := self._prepared.pop(serial, None):
            self.ledger.book(prepared.stored.id, {}, {})
            for entry in prepared.trees.entries().values():
                self.encoded[entry.switch].pop(id(entry), None)
                # A later request may have taken its place.
                if self.entries[entry.switch].get(entry.key) is entry:
                    del self.entries[entry.switch][entry.key]

    def take_requests(self, records: list[Record], now: float) -> list[Request]:
        """Call it once. The ledger and the entries are then those of exactly these records."""
        for serial in self._prepared.keys() - {record.serial for record in records}:
            self.drop(serial)
        requests = []
        for record in records:
            known = self._prepared.get(record.serial)
            if known is None or known.stored is not record:
                self.put(record)
            _, without_trees, trees = self._prepared.pop(record.serial)
            phase = Restoring() if record.failure is None else Closed(False)
            requests.append(Request(without_trees, phase, now, trees))
        return requests
