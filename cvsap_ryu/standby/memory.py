"""How a controller tells that etcd has lost something, and what it then writes back.

Neither etcd's revisions nor its cluster id tell one history from another, so we mark our own.
"""

from typing import NamedTuple

from cvsap_ryu.control.state.record import Record
from cvsap_ryu.network.avoid import Avoid

UNFINISHED = "-"
"""In place of a store's id, while that store is being written again."""


class Mark(NamedTuple):
    """One state of one store."""

    store: str = ""
    """A random id. An empty etcd has none, nor has one that only older releases have used."""
    write: int = 0

    @property
    def has_id(self) -> bool:
        return self.store not in ("", UNFINISHED)

    def is_lost_in(self, other: "Mark") -> bool:
        """Whether `other` is older, empty, unfinished, or another store altogether."""
        return self.write > other.write or (self.has_id and self.store != other.store)


class Memory(NamedTuple):
    mark: Mark
    records: list[Record]
    last_serial: int
    drains: Avoid
