"""What the controller needs of a place to keep its requests."""

from collections.abc import Sequence
from typing import Protocol

from cvsap_ryu.control.state.record import Record


class Store(Protocol):
    def take_records(self) -> list[Record]:
        """What the store held when it was opened, oldest first."""

    def last_serial(self) -> int:
        """The highest that it has ever held."""

    def commit(self, saved: Sequence[Record] = (), deleted: Sequence[Record] = ()) -> None:
        """All or nothing. Raises `StorageError`, and lets no other green thread run."""
