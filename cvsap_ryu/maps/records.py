"""What a format's reader delivers: nodes and links as they are written, each with its place."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from cvsap_ryu.textfile import refuse_past

MAX_LINES = 500_000
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_LISTED = 5
_LARGEST = 1e18


class FieldName(str):
    """Compares as the plain form of a name, and shows in messages as the file has it."""

    written: str

    def __repr__(self) -> str:
        return repr(self.written)


@dataclass(slots=True)
class Record:
    """A node has the field `id`. A link has `source`, `target` and perhaps `directed`."""

    where: str
    fields: dict[str, Any] = field(default_factory=dict)

    def set(self, name: str, value: Any) -> None:
        if isinstance(value, str):
            value = tidy(value)
        if value in (None, ""):
            return
        key = field_name(name)
        if self.fields.get(key, value) != value:
            # Of `Cost` and `cost` the later counts. The other stays, to be named as not used.
            earlier = written(next(other for other in self.fields if other == key))
            if earlier != key.written:
                self.fields[_spelt(f"({earlier})", earlier)] = self.fields.pop(key)
        self.fields[key] = value

    def first(self, names: Iterable[str]) -> str | None:
        """The first of these fields that the record has."""
        return next((name for name in names if name in self.fields), None)


@dataclass
class Records:
    nodes: list[Record] = field(default_factory=list)
    links: list[Record] = field(default_factory=list)
    graph: Record = field(default_factory=lambda: Record("the graph"))
    directed: bool = False
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    unused_fields: list[str] = field(default_factory=list)
    """Columns that a table has, and that were not put into the records."""
    link_fields_are: str = "Attributes of links"

    def coordinate(self, record: Record, name: str) -> float | None:
        """The field's value, or None and a fault."""
        value = record.fields[name]
        number = as_number(value)
        if number is not None and abs(number) <= _LARGEST:
            return number
        hint = "; write it with a decimal point" if re.fullmatch(r"-?\d+,\d+", str(value)) else ""
        self.faults.append(f"{record.where}: {name}: {value!r:.60} is not a coordinate{hint}")
        return None

    def name_nodes_by_links(self) -> None:
        """For a format that lists only links."""
        ends = (link.fields.get(end) for link in self.links for end in ("source", "target"))
        names = [name for name in dict.fromkeys(ends) if name is not None]
        refuse_past(MAX_LINES, "nodes", len(names))
        self.nodes = [Record("", {"id": name}) for name in names]


def refuse_long_text(text: str) -> None:
    refuse_past(MAX_LINES, "lines", text.count("\n"))


def components(links: Iterable[tuple[str, str]]) -> list[list[str]]:
    """The connected parts, each as its nodes."""
    part_of: dict[str, list[str]] = {}
    for a, b in links:
        small, large = sorted((part_of.setdefault(a, [a]), part_of.setdefault(b, [b])), key=len)
        if small is not large:
            large += small
            part_of.update(dict.fromkeys(small, large))
    return list({id(part): part for part in part_of.values()}.values())


def as_number(value: Any) -> float | None:
    text = str(value).replace("\N{MINUS SIGN}", "-")
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


def tidy(text: str) -> str:
    """Text as a person reads it: composed, without invisible characters or spare blanks."""
    if text.isascii() and text.isprintable() and "  " not in text:
        return text.strip()
    visible = "".join(c for c in text if c.isprintable() or c.isspace())
    return " ".join(unicodedata.normalize("NFC", visible).split())


@lru_cache(maxsize=1024)
def field_name(name: str) -> FieldName:
    """`Capacity (Mbps)` and `capacity_mbps` are the same field."""
    return _spelt(re.sub(r"[\W_]+", "", tidy(name).casefold()), tidy(name))


def _spelt(plain: str, spelling: str) -> FieldName:
    name = FieldName(plain)
    name.written = spelling
    return name


def written(name: str) -> str:
    return name.written if isinstance(name, FieldName) else name


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def some(names: Iterable[str], listed: int = _LISTED) -> str:
    """The first few, for a message."""
    distinct = list(dict.fromkeys(names))
    rest = f" and {len(distinct) - listed} more" if len(distinct) > listed else ""
    return ", ".join(distinct[:listed]) + rest
