"""What the controller needs of a place to keep its requests."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from cvsap_ryu.control.rollout.trees import Trees
from cvsap_ryu.control.state.record import Record


@dataclass(frozen=True)
class HeadStart:
    """What a standby has that a restarted controller lacks."""

    trees: dict[int, Trees] = field(default_factory=dict)
    """The `stored_trees` by serial."""
    switches: frozenset[int] = frozenset()
    """Those that were up a moment ago. Their links come with them, so nothing else is awaited."""


class Store(Protocol):
    head_start: HeadStart

    def take_records(self) -> list[Record]:
        """What the store held when it was opened, oldest first."""

    def last_serial(self) -> int:
        """The highest that it has ever held."""

    def commit(self, saved: Sequence[Record] = (), deleted: Sequence[Record] = ()) -> None:
        """All or nothing. Raises `StorageError`, and lets no other green thread run."""
