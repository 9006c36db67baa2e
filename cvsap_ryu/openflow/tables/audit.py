"""One switch's entries: writing them, reading them when it connects, and auditing them.

An audit lists the entries and sums up the hashes of their bytes in batches. Only a batch whose sum
has changed, or to which we have written, is compared with what the switch should hold. And only an
entry that is not listed byte for byte as we write it is decoded.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from functools import partial

from cvsap_ryu.network.topology import switch_name
from cvsap_ryu.openflow.channel import decoding, encoding
from cvsap_ryu.openflow.channel.connection import Connection
from cvsap_ryu.openflow.tables.meters import Meters, NoMeterError
from cvsap_ryu.openflow.tables.reader import Listing, TableReader
from cvsap_ryu.rules.changes import Change, is_same
from cvsap_ryu.rules.entries import TRANSIENT_COOKIE, Count, Entry, Flow, Group, Key, Meter
from cvsap_ryu.rules.reconciler import Reconciler, Refusals

LOG = logging.getLogger("cvsap")

Differences = dict[Key, Entry | None]

_FLOW_BATCH_BITS = 4
_GROUP_BATCH_BITS = 16
_METER_BATCH = 0


class Tables:
    def __init__(
        self, connection: Connection, reader: TableReader, meters: Meters, reconciler: Reconciler
    ) -> None:
        self._connection = connection
        self._switch = connection.switch
        self._meters = meters
        self._reconciler = reconciler
        self._reader = reader
        self.count_foreign_packets = reader.count_foreign_packets
        self._kinds: set[type] = {Flow}
        """What an audit asks for: the kinds of entry that we have had here."""
        self._sums: dict[int, int] = {}
        self._written: set[int] = set()
        self._refused: set[Key] = set()
        self._has_listed_flows = False
        self._can_audit = False
        self._is_due = False

    def apply(self, stages: list[list[Change]], done: Callable[[Refusals], None]) -> None:
        refusals: Refusals = []
        meant: dict[int, Change] = {}
        """By the identity of a change that had to be translated: the change as it was given."""
        translated: list[list[Change]] = [[] for _ in stages]
        for stage, sent in zip(stages, translated, strict=True):
            for change in stage:
                entry = change.entry
                if self._refused:
                    self._refused.discard(entry.key)
                if isinstance(entry, Flow) and entry.meter is None:
                    self._written.add(entry.cookie >> _FLOW_BATCH_BITS)
                    sent.append(change)
                    continue
                self._written.add(_batch(entry))
                try:
                    if outward := self._meters.outward(change):
                        self._kinds.add(type(entry))
                        meant[id(outward)] = change
                        sent.append(outward)
                except NoMeterError as error:
                    refusals.append((change, str(error)))

        def confirmed(by_switch: Refusals) -> None:
            refusals.extend((meant.get(id(change), change), cause) for change, cause in by_switch)
            for change, _ in refusals:
                self._meters.refused(change)
                self._refused.add(change.entry.key)
            done(refusals)

        self._connection.apply([stage for stage in translated if stage], confirmed)

    def read(self, is_stale_route: Callable[[Flow], bool]) -> None:
        """Tell the reconciler, which expects the switch, what it holds."""

        def compare(listing: Listing) -> None:
            if not self._connection.is_open:
                return
            self._sums = _sums(listing)
            desired = self._reconciler.believed(self._switch).values()
            missing, other = self._unmatched(listing, desired, self._sums)
            self._kinds.update(map(type, other), [Group] if listing.groups else [])
            routes = (f for f in listing.flows if f[0] == TRANSIENT_COOKIE)
            decoded = (decoding.decode_flow(self._switch, route) for route in routes)
            other += (route for route in decoded if route and is_stale_route(route))
            self._reconciler.attach(self._switch, self, other, [entry.key for entry in missing])
            self._reconciler.after([self._switch], self._release)

        self._list({Flow, Group, Meter}, compare)

    def audit(self, repaired: Differences | None = None) -> None:
        """Put back what was removed or changed. `repaired` is what the last audit found."""
        if not self._can_audit and repaired is None:
            self._is_due = True
            return
        if not self._connection.is_open:
            return
        self._can_audit = self._is_due = False
        compare = partial(self._compare, repaired or {})
        self._reconciler.pause(self._switch, lambda: self._list(self._kinds, compare))

    def count_packets(
        self, entries: list[Flow | Meter], done: Callable[[dict[Key, Count]], None]
    ) -> None:
        flows = [entry for entry in entries if isinstance(entry, Flow)]
        meters = [entry.id for entry in entries if isinstance(entry, Meter)]
        self._reader.count_packets(flows, {id: self._meters.on_switch(id) for id in meters}, done)

    def _list(self, kinds: set[type], done: Callable[[Listing], None]) -> None:
        kinds = kinds if self._meters.count else kinds - {Meter}
        self._reader.read(kinds, lambda: self._reconciler.believed(self._switch).values(), done)

    def _compare(self, repaired: Differences, listing: Listing) -> None:
        if not self._connection.is_open:
            return
        differences = self._unexpected(listing)
        name = switch_name(self._switch)
        self._has_listed_flows |= bool(listing.flows)
        if repaired and not self._has_listed_flows:
            LOG.warning("switch %s does not list its flows, so it is not audited", name)
            self._reconciler.resume(self._switch, {})
            return
        # An entry that is listed the same after being rewritten is in the switch's own wording.
        differences = {k: e for k, e in differences.items() if e is None or repaired.get(k) != e}
        self._reconciler.resume(self._switch, differences)
        count = len(differences.keys() - self._refused)
        if count and not repaired:
            LOG.warning("switch %s: putting right %d entries that changed behind us", name, count)
            self._reconciler.after([self._switch], partial(self.audit, differences))
        else:
            self._release()

    def _unexpected(self, listing: Listing) -> Differences:
        sums, before = _sums(listing), self._sums
        changed = self._written
        # After an answer with gaps, the next one is compared in full.
        self._sums, self._written = sums, (changed | before.keys() if listing.unlisted else set())
        if sums != before:
            changed |= {batch for batch, _ in sums.items() ^ before.items()}
        if not changed:
            return {}
        believed = self._reconciler.believed(self._switch)
        expected = [entry for entry in believed.values() if _batch(entry) in changed]
        missing, other = self._unmatched(listing, expected, changed)
        differences: Differences = {
            entry.key: None
            for entry in missing
            if entry.key not in listing.unasked and type(entry) not in listing.unlisted
        }
        for entry in other:
            if entry.key in believed and is_same(entry, believed[entry.key]):
                differences.pop(entry.key, None)
            else:
                differences[entry.key] = entry
        return differences

    def _unmatched(
        self, listing: Listing, expected: Iterable[Entry], batches: Collection[int]
    ) -> tuple[list[Entry], list[Entry]]:
        """The expected entries that are not listed as we write them, and the rest of the listing.

        An entry that the switch words in its own way is in both.
        """
        switch, flows = self._switch, set(listing.flows)
        groups = {
            n: each for n, each in listing.groups.items() if n >> _GROUP_BATCH_BITS in batches
        }
        missing: list[Entry] = []
        encoded = self._reconciler.take_encoded(switch)
        for entry in expected:
            known = encoded.get(id(entry))
            data = known[1] if known else encoding.entry_bytes(entry)
            # A meter may have another id on the switch, so what uses one is always decoded.
            if isinstance(entry, Flow) and entry.meter is None:
                listed = entry.cookie, entry.match.priority, data
                if listed in flows:
                    flows.remove(listed)
                    continue
            elif isinstance(entry, Group) and _describes(groups.get(entry.id), data):
                del groups[entry.id]
                continue
            missing.append(entry)
        other: list[Entry] = []
        for listed in flows:
            if listed[0] >> _FLOW_BATCH_BITS in batches and listed[0] != TRANSIENT_COOKIE:
                if flow := decoding.decode_flow(switch, listed):
                    other.append(flow)
                else:
                    match = decoding.padded_match(listed[2])
                    self._connection.send(encoding.remove_flow(listed[1], match))
        other += (decoding.decode_group(switch, each) for each in groups.values() if each)
        if _METER_BATCH in batches:
            other += (decoding.decode_meter(switch, each) for each in listing.meters.values())
        return missing, self._meters.inward(other, self._reconciler.believed(switch))

    def _release(self) -> None:
        self._can_audit = True
        if self._is_due:
            self.audit()


def _describes(listed: bytes | None, group: bytes) -> bool:
    """Empty bytes say only that the group exists."""
    return listed is not None and (not listed or listed[2:] == group)


def _batch(entry: Entry) -> int:
    if isinstance(entry, Flow):
        return entry.cookie >> _FLOW_BATCH_BITS
    return entry.id >> _GROUP_BATCH_BITS if isinstance(entry, Group) else _METER_BATCH


def _sums(listing: Listing) -> dict[int, int]:
    sums: dict[int, int] = defaultdict(int)
    for listed in listing.flows:
        if listed[0] != TRANSIENT_COOKIE:
            sums[listed[0] >> _FLOW_BATCH_BITS] += hash(listed)
    for group in listing.groups.items():
        sums[group[0] >> _GROUP_BATCH_BITS] += hash(group)
    if listing.meters:
        sums[_METER_BATCH] = sum(map(hash, listing.meters.values()))
    return sums
