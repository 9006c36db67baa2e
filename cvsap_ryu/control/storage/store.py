"""What the controller needs of a place to keep its requests."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timezone
from typing import Protocol

from cvsap_ryu.control.rollout.trees import Trees
from cvsap_ryu.control.state.record import Record

LOG = logging.getLogger("cvsap")


@dataclass(frozen=True)
class HeadStart:
    """What a standby has that a restarted controller lacks."""

    trees: dict[int, Trees] = field(default_factory=dict)
    """The `stored_trees` by serial."""
    switches: frozenset[int] = frozenset()
    """Those that were up a moment ago. Their links come with them, so nothing else is awaited."""


@dataclass
class Condition:
    """How a store fares, for the log, the health and the metrics."""

    error: str | None = None
    """Why the last write failed."""
    rewrites: int = 0
    last_rewrite: str | None = None

    def fail(self, error: str) -> None:
        if self.error is None:
            LOG.error("%s; what is unsaved is tried again until it holds", error)
        self.error = error

    def recover(self) -> None:
        if self.error:
            LOG.info("the store takes writes again, and all is saved")
        self.error = None

    def rewritten(self, cause: str, requests: int) -> None:
        news = f"{cause}, so all requests ({requests}) were written again"
        LOG.warning("%s", news)
        self.rewrites += 1
        self.last_rewrite = f"{datetime.now(timezone.utc):%Y-%m-%d %H:%M:%S} UTC: {news}"


class Store(Protocol):
    head_start: HeadStart
    condition: Condition

    def take_records(self) -> list[Record]:
        """What the store holds, oldest first."""

    def last_serial(self) -> int:
        """The highest that it has ever held."""

    def commit(self, saved: Sequence[Record] = (), deleted: Sequence[Record] = ()) -> None:
        """All or nothing. Raises `StorageError`, and lets no other green thread run."""

    def save(self, records: Sequence[Record]) -> None:
        """For changes that cannot be refused. If it fails, the store repeats it until it holds."""
