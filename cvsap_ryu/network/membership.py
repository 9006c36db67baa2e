"""Which host wants which senders of which group, as IGMP reports say (RFC 3376)."""

from collections import Counter
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

MAX_GROUPS_PER_HOST = 1024
MAX_SOURCES = 1024


class RecordType(IntEnum):
    IS_INCLUDE = 1
    IS_EXCLUDE = 2
    TO_INCLUDE = 3
    TO_EXCLUDE = 4
    ALLOW = 5
    BLOCK = 6


class Record(NamedTuple):
    """A version 2 report is IS_EXCLUDE, and a leave TO_INCLUDE, without sources."""

    type: RecordType
    group: str
    sources: frozenset[str] = frozenset()


class _Filter(NamedTuple):
    excluding: bool
    sources: frozenset[str]

    def after(self, record: Record) -> "_Filter":
        if record.type not in (RecordType.ALLOW, RecordType.BLOCK):
            excluding = record.type in (RecordType.IS_EXCLUDE, RecordType.TO_EXCLUDE)
            return _Filter(excluding, record.sources)
        if (record.type is RecordType.BLOCK) == self.excluding:
            return _Filter(self.excluding, self.sources | record.sources)
        return _Filter(self.excluding, self.sources - record.sources)


_NOT_A_MEMBER = _Filter(False, frozenset())


class Membership:
    """Every host is tracked by itself, so a leave needs no query for other listeners."""

    def __init__(self) -> None:
        self.on_change: Callable[[str], None] = lambda group: None
        self._filters: dict[str, dict[str, _Filter]] = {}
        self._heard: dict[tuple[str, str], float] = {}
        self._groups_of: Counter[str] = Counter()

    def listeners(self, group: str, sender: str) -> frozenset[str]:
        return frozenset(
            host
            for host, wish in self._filters.get(group, {}).items()
            if (sender in wish.sources) != wish.excluding and host != sender
        )

    def report(self, host: str, record: Record, now: float) -> None:
        before = self._filters.get(record.group, {}).get(host, _NOT_A_MEMBER)
        after = before.after(record)
        is_new = before == _NOT_A_MEMBER
        if after == _NOT_A_MEMBER:
            if not is_new:
                self._forget(record.group, host)
            return
        too_many = is_new and self._groups_of[host] >= MAX_GROUPS_PER_HOST
        if too_many or len(after.sources) > MAX_SOURCES:
            return
        self._groups_of[host] += is_new
        self._filters.setdefault(record.group, {})[host] = after
        self._heard[record.group, host] = now
        if after != before:
            self.on_change(record.group)

    def expire(self, silent_since: float) -> None:
        for group, host in [key for key, heard in self._heard.items() if heard < silent_since]:
            self._forget(group, host)

    def _forget(self, group: str, host: str) -> None:
        del self._heard[group, host], self._filters[group][host]
        if not self._filters[group]:
            del self._filters[group]
        self._groups_of[host] -= 1
        if not self._groups_of[host]:
            del self._groups_of[host]
        self.on_change(group)
