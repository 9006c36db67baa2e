"""Our meters on a switch that has fewer ids than our range needs, or no meters at all.

The rest of the controller knows only the ids of `METER_IDS`. A small switch gets its highest free
ids in their place. There a meter is ours only if we made it or one of our flows uses it.
"""

from collections.abc import Iterable, Mapping

from cvsap_ryu.rules.changes import Change
from cvsap_ryu.rules.entries import METER_IDS, PORT_METER_IDS, Entry, Flow, Key, Meter


class NoMeterError(Exception):
    pass


class Meters:
    def __init__(self, count: int, has_bursts: bool = True) -> None:
        self.count = count
        self._has_bursts = has_bursts
        self._has_our_range = count >= METER_IDS[-1]
        self._on_switch: dict[int, int] = {}
        self._ours: dict[int, int] = {}
        """The same pairs of ids, the other way round."""
        self._foreign: set[int] = set()

    def on_switch(self, id: int) -> int | None:
        return id if self._has_our_range else self._on_switch.get(id)

    def outward(self, change: Change) -> Change | None:
        """The change in the switch's terms, if any is left of it."""
        verb, entry = change
        if isinstance(entry, Meter) and not self._has_bursts:
            entry = entry._replace(burst_kbits=0)
        if self._has_our_range:
            return change if entry is change.entry else Change(verb, entry)
        if isinstance(entry, Flow) and entry.meter is not None and verb != "remove":
            if self.count and entry.meter not in self._on_switch:
                raise NoMeterError("its meter is missing")
            return Change(verb, entry._replace(meter=self._on_switch.get(entry.meter)))
        if not isinstance(entry, Meter):
            return change
        if verb == "remove" or not self.count:
            id = self._release(entry.id)
            return None if id is None else Change(verb, entry._replace(id=id))
        if entry.id not in self._on_switch:
            self._pair(entry.id, self._free_id())
        return Change(verb, entry._replace(id=self._on_switch[entry.id]))

    def refused(self, change: Change) -> None:
        """The id may be another app's, whose meter we must not remove."""
        is_new_meter = change.verb == "add" and isinstance(change.entry, Meter)
        if is_new_meter and (id := self._release(change.entry.id)):  # type: ignore[union-attr]
            self._foreign.add(id)

    def inward(self, listed: Iterable[Entry], believed: Mapping[Key, Entry]) -> list[Entry]:
        """What is ours of a switch's entries, in our terms. Flows must come before meters."""
        held: list[Entry] = []
        for entry in listed:
            if isinstance(entry, Flow) and not self._has_our_range:
                entry = self._flow_inward(entry, believed.get(entry.key))
            elif isinstance(entry, Meter):
                meter = self._meter_inward(entry, believed)
                if meter is None:
                    continue
                entry = meter
            held.append(entry)
        if not self.count:
            held += (entry for entry in believed.values() if isinstance(entry, Meter))
        return held

    def _flow_inward(self, flow: Flow, wanted: Entry | None) -> Flow:
        meter = wanted.meter if isinstance(wanted, Flow) else None
        if not self.count:
            return flow._replace(meter=meter)
        if flow.meter is None:
            return flow
        if flow.meter in self._foreign:
            return flow._replace(meter=0)  # no meter has this id, so the flow is written again
        if flow.meter not in self._ours:
            # A meter that no tree wants gets an id that none has, and so is removed.
            is_wanted = meter is not None and meter not in self._on_switch
            self._pair(meter if meter and is_wanted else -flow.meter, flow.meter)
        return flow._replace(meter=self._ours[flow.meter])

    def _meter_inward(self, meter: Meter, believed: Mapping[Key, Entry]) -> Meter | None:
        if self._has_our_range:
            if meter.id not in METER_IDS and meter.id not in PORT_METER_IDS:
                return None
        elif meter.id in self._ours:
            meter = meter._replace(id=self._ours[meter.id])
        else:
            self._foreign.add(meter.id)
            return None
        wanted = believed.get(meter.id)
        if not self._has_bursts and isinstance(wanted, Meter):
            return meter._replace(burst_kbits=wanted.burst_kbits)
        return meter

    def _free_id(self) -> int:
        # Some switches count their meters from 0, so the id that equals the count is left out.
        for id in range(max(self.count - 1, 1), 0, -1):
            if id not in self._ours and id not in self._foreign:
                return id
        raise NoMeterError(f"it has no meter left of its {self.count}")

    def _pair(self, ours: int, on_switch: int) -> None:
        self._on_switch[ours], self._ours[on_switch] = on_switch, ours

    def _release(self, ours: int) -> int | None:
        id = self._on_switch.pop(ours, None)
        if id is not None:
            del self._ours[id]
        return id
