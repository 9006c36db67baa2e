"""What the controller needs of a place to keep its requests."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timezone
from typing import Protocol

from cvsap_ryu.control.state.record import Record
from cvsap_ryu.control.storage.head_start import HeadStart
from cvsap_ryu.network.avoid import Avoid

LOG = logging.getLogger("cvsap")


@dataclass
class Condition:
    """A store's errors and rewrites, for the log, the health and the metrics."""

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
    drains: Avoid
    """The links and switches that calls have drained."""

    def take_records(self) -> list[Record]:
        """What the store holds, oldest first."""

    def last_serial(self) -> int:
        """The highest that it has ever held."""

    def commit(
        self,
        saved: Sequence[Record] = (),
        deleted: Sequence[Record] = (),
        drains: Avoid | None = None,
    ) -> None:
        """All or nothing. Raises `StorageError`, and lets no other green thread run."""

    def save(self, records: Sequence[Record]) -> None:
        """For changes that cannot be refused. If it fails, the store repeats it until it holds."""
