"""What a format's reader delivers: nodes and links as they are written, each with its place."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_LISTED = 5
_LARGEST = 1e18


@dataclass
class Record:
    """A node has the field `id`. A link has `source`, `target` and perhaps `directed`."""

    where: str
    fields: dict[str, Any] = field(default_factory=dict)

    def set(self, name: str, value: Any) -> None:
        if isinstance(value, str):
            value = tidy(value)
        if value not in (None, ""):
            self.fields[field_name(name)] = value

    def first(self, names: Iterable[str]) -> str | None:
        """The first of these fields that the record has."""
        return next((name for name in names if name in self.fields), None)


@dataclass
class Records:
    nodes: list[Record] = field(default_factory=list)
    links: list[Record] = field(default_factory=list)
    directed: bool = False
    notes: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def number(
        self, record: Record, name: str, *, signed: bool = False, largest: float = _LARGEST
    ) -> float | None:
        """The field's value, or None and a fault."""
        value = record.fields[name]
        number = as_number(value)
        least = -_LARGEST if signed else 0
        if number is not None and least <= number <= largest:
            return number
        expected = f"a number from {least:g} to {largest:g}"
        hint = "; write it with a decimal point" if re.fullmatch(r"-?\d+,\d+", str(value)) else ""
        self.faults.append(f"{record.where}: {name}: {value!r:.60} is not {expected}{hint}")
        return None


def as_number(value: Any) -> float | None:
    text = str(value).replace("\N{MINUS SIGN}", "-")
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


def tidy(text: str) -> str:
    """Text as a person reads it: composed, without invisible characters or spare blanks."""
    visible = "".join(c for c in text if c.isprintable() or c.isspace())
    return " ".join(unicodedata.normalize("NFC", visible).split())


def field_name(name: str) -> str:
    """`Capacity (Mbps)` and `capacity_mbps` are the same field."""
    return re.sub(r"[\W_]+", "", tidy(name).casefold())


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def some(names: Iterable[str]) -> str:
    """The first few, for a message."""
    distinct = list(dict.fromkeys(names))
    rest = f" and {len(distinct) - _LISTED} more" if len(distinct) > _LISTED else ""
    return ", ".join(distinct[:_LISTED]) + rest
