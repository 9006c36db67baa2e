"""What one host wants of one group, as its IGMP or MLD reports say (RFC 3376, section 6.4)."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple


class RecordType(IntEnum):
    IS_INCLUDE = 1
    IS_EXCLUDE = 2
    TO_INCLUDE = 3
    TO_EXCLUDE = 4
    ALLOW = 5
    BLOCK = 6


class Record(NamedTuple):
    """Before version 3 a report is IS_EXCLUDE, and a leave TO_INCLUDE, without sources."""

    type: RecordType
    group: str
    sources: frozenset[str] = frozenset()
    version: int = 3
    """Of IGMP. MLD 1 works as IGMP 2 does, and MLD 2 as IGMP 3."""


@dataclass(frozen=True)
class SourceFilter:
    """Each wish has its own deadline, since a long list of sources comes in several reports."""

    included: dict[str, float] = field(default_factory=dict)
    all_until: float | None = None
    """While this is set, the host wants every source but the excluded ones."""
    excluded: frozenset[str] = frozenset()
    version: int = 3

    @property
    def is_empty(self) -> bool:
        return self.all_until is None and not self.included

    def wants(self, source: str) -> bool:
        if self.all_until is None:
            return source in self.included
        return source not in self.excluded

    def after(self, record: Record, deadline: float) -> "SourceFilter":
        kind, sources = record.type, record.sources
        if kind in (RecordType.IS_EXCLUDE, RecordType.TO_EXCLUDE):
            return SourceFilter({}, deadline, sources, record.version)
        if kind is RecordType.BLOCK:
            kept = {each: until for each, until in self.included.items() if each not in sources}
            excluded = self.excluded if self.all_until is None else self.excluded | sources
            return SourceFilter(kept, self.all_until, excluded)
        named = dict.fromkeys(sources, deadline)
        if kind is RecordType.TO_INCLUDE and (self.all_until is not None or not sources):
            return SourceFilter(named)
        # IS_INCLUDE ends no other wish: it also answers a query for just some sources.
        return SourceFilter(self.included | named, self.all_until, self.excluded - sources)

    def at(self, now: float) -> "SourceFilter":
        """Without the wishes that have run out."""
        kept = {source: until for source, until in self.included.items() if until > now}
        if self.all_until is None or self.all_until <= now:
            return SourceFilter(kept)
        return SourceFilter(kept, self.all_until, self.excluded, self.version)
