"""Where the costs, capacities and delays of a map's links come from."""

import difflib
import re
from collections.abc import Iterable

from cvsap_ryu.maps import geography, units
from cvsap_ryu.maps.records import Record, Records, count, field_name, some, written

# Light in glass fibre.
KM_PER_MS = 200
# What an instance allows.
_LARGEST = 1e12
_LARGEST_RATE = 1e18
_BYTES_IN_NAME = re.compile(r"[kKMGT]B(ps|/s)")


class Figures:
    """Each method gives a figure for each link, and notes where it came from."""

    def __init__(
        self,
        records: Records,
        links: list[Record],
        ends: list[tuple[str, str]],
        globe: geography.Places,
    ) -> None:
        self._records, self._links = records, links
        self._note = records.notes.append
        self.noted: set[str] = set()
        """The fields that a note names, as used or as unreadable."""
        self._fields = {name: name for link in links for name in link.fields}
        self._lengths = geography.lengths(ends, globe)

    def costs(self, cost_field: str | None) -> list[float]:
        present = self._present(
            units.COST_FIELDS if cost_field is None else [field_name(cost_field)]
        )
        if present:
            name = present[0]
            self._note(f"Costs are the links' {self._described(name)}.")
            self._note_lacking("Cost 1", name)
            return [
                self._number(link, name) if name in link.fields else 1.0 for link in self._links
            ]
        if cost_field is not None:
            self._refuse_cost_field(cost_field)
        elif self._lengths:
            kilometres, guesses = self._lengths
            self._note(
                f"Costs are great-circle distances in whole kilometres, at least 1.{guesses}"
            )
            return [float(max(1, round(length))) for length in kilometres]
        self._note(
            "Every link costs 1: there are no costs, and too few known lengths. "
            "--cost-field can name a field that holds them."
        )
        return [1.0] * len(self._links)

    def capacities(self) -> list[float | None]:
        """In Mbit/s."""
        present = self._present(units.CAPACITY_FIELDS) or self._readable(units.SPEED_FIELDS)
        names = [link.first(present) for link in self._links]
        if used := [name for name in present if name in names]:
            lacking = names.count(None)
            rest = f"; unlimited without it: {count(lacking, 'link')}" if lacking else ""
            self._note(f"Capacities are the links' {', '.join(map(self._described, used))}{rest}.")
        return [
            self._scaled(link, name, _LARGEST_RATE) if name else None
            for link, name in zip(self._links, names, strict=True)
        ]

    def delays(self) -> list[float | None]:
        """In milliseconds: a link's own, or else the time that light takes along it."""
        own = self._readable(units.DELAY_FIELDS)[:1]
        length = self._readable(units.LENGTH_FIELDS)[:1]
        delays: list[float | None] = []
        sources = []
        described = {name: f"the links' {self._described(name)}" for name in own}
        for index, link in enumerate(self._links):
            if name := link.first(own):
                delay = self._scaled(link, name)
                source = ("half of " if name.startswith("rtt") else "") + described[name]
            elif name := link.first(length):
                delay = self._scaled(link, name) / KM_PER_MS
                if name not in described:
                    described[name] = f"the links' {self._described(name)}"
                source = f"{described[name]} at {KM_PER_MS} km a millisecond"
            elif self._lengths:
                delay = self._lengths[0][index] / KM_PER_MS
                source = f"great-circle distances at {KM_PER_MS} km a millisecond"
            else:
                delays.append(None)
                continue
            delays.append(min(round(delay, 6), _LARGEST))
            sources.append(source)
        if sources:
            lacking = delays.count(None)
            rest = f"; 0 for want of that: {count(lacking, 'link')}" if lacking else ""
            self._note(f"Delays are {', or else '.join(dict.fromkeys(sources))}{rest}.")
        return delays

    def _present(self, names: Iterable[str]) -> list[str]:
        return [self._fields[name] for name in names if name in self._fields]

    def _described(self, name: str) -> str:
        """A field that is used, with the unit that had to be assumed."""
        self.noted.add(name)
        if name in units.CAPACITY_FIELDS | units.SPEED_FIELDS and _BYTES_IN_NAME.search(
            written(name)
        ):
            return f"{name!r} (taken as bits, though it may mean bytes)"
        values = (str(link.fields[name]) for link in self._links if name in link.fields)
        if name in units.ASSUMED and not all(units.split_unit(value)[1] for value in values):
            return f"{name!r} (taken as {units.ASSUMED[name]} where it has no unit)"
        return repr(name)

    def _readable(self, names: Iterable[str]) -> list[str]:
        """Most maps serve without these figures, so a field of other values is only noted."""
        readable = []
        for name in self._present(names):
            given = (link for link in self._links if name in link.fields)
            if bad := next((link for link in given if _value(link, name, _LARGEST) is None), None):
                self.noted.add(name)
                self._note(f"{name!r} is not used: {bad.where} has {bad.fields[name]!r:.40}.")
            else:
                readable.append(name)
        return readable

    def _note_lacking(self, what: str, name: str) -> None:
        if lacking := [link.where for link in self._links if name not in link.fields]:
            self._note(
                f"{what} for want of {name!r}: {count(len(lacking), 'link')} ({some(lacking)})."
            )

    def _refuse_cost_field(self, cost_field: str) -> None:
        known = sorted({*self._fields, *self._records.unused_fields} - {"source", "target", ""})
        close = difflib.get_close_matches(field_name(cost_field), known, n=1)
        hint = (
            f"did you mean {close[0]!r}?"
            if close
            else f"they have {some(map(written, known)) or 'none'}"
        )
        self._records.faults.append(f"no link has the cost field {cost_field!r}; {hint}")

    def _scaled(self, link: Record, name: str, largest: float = _LARGEST) -> float:
        return round(self._number(link, name, largest) * units.FIGURES[name].bare, 9)

    def _number(self, link: Record, name: str, largest: float = _LARGEST) -> float:
        if (number := _value(link, name, largest)) is not None:
            return number
        value, hint = link.fields[name], ""
        if re.fullmatch(r"-?\d+,\d+", str(value)):
            hint = "; write it with a decimal point"
        elif name in units.LENGTH_FIELDS:
            hint = ", or a length in km, m, cm, mi, ft or in"
        elif name in units.CAPACITY_FIELDS:
            hint = ", or a rate in bits such as 10G or 100 Mbit/s"
        self._records.faults.append(
            f"{link.where}: {name}: {value!r:.60} is not a number from 0 to {largest:g}{hint}"
        )
        return 0.0


def _value(link: Record, name: str, largest: float) -> float | None:
    number = units.in_own_unit(name, str(link.fields[name]))
    return number if number is not None and 0 <= number <= largest else None
