"""The leader's store in etcd.

The controller may not yield in a commit, so a commit only queues its records. One green thread
writes whatever has gathered. Two things wait for it: the answer to a call that changed something,
and every change to a switch. So nothing is promised or installed that a successor would not find.
"""

import math
from collections import deque
from collections.abc import Sequence

from cvsap_ryu.clock import Action, Clock, pause
from cvsap_ryu.control.errors import StorageError
from cvsap_ryu.control.state.record import Record
from cvsap_ryu.control.storage.sqlite_file import RECORD
from cvsap_ryu.control.storage.store import Condition, HeadStart
from cvsap_ryu.standby import layout
from cvsap_ryu.standby.election import DeposedError, Tenure
from cvsap_ryu.standby.etcd import EtcdError
from cvsap_ryu.standby.known_network import KnownNetwork
from cvsap_ryu.standby.mirror import Mirror

PATIENCE_SECONDS = 4.0
"""Long enough for etcd to get over the loss of a member."""
RETRY_SECONDS = 0.1
JUST_NOW_SECONDS = 0.02
"""A write that succeeded this recently shows as well as a question that etcd takes writes."""
_DEPOSED = "this controller no longer leads"


class EtcdStore:
    def __init__(
        self, clock: Clock, tenure: Tenure, mirror: Mirror, is_fresh: bool = False
    ) -> None:
        """`is_fresh`: the last leader has only just gone, so its picture of the network holds."""
        self.network = mirror.network() if is_fresh else KnownNetwork()
        self.head_start = HeadStart(mirror.trees, self.network.switches)
        self.condition = Condition()
        self._clock = clock
        self._tenure = tenure
        self._restored = mirror.records()
        self._last_serial = mirror.last_serial()
        self._with_parts = layout.names_with_parts(mirror.pairs)
        self._queued: dict[str, Record | bytes | None] = {}
        self._commits = self._stored = 0
        self._is_writing = False
        self._written_at = -math.inf
        self._waiting: deque[tuple[int, Action]] = deque()

    def take_records(self) -> list[Record]:
        records, self._restored = self._restored, []
        return records

    def last_serial(self) -> int:
        return self._last_serial

    def commit(self, saved: Sequence[Record] = (), deleted: Sequence[Record] = ()) -> None:
        if self._tenure.is_lost:
            raise StorageError(_DEPOSED)
        self._queued.update((layout.request_key(record.serial), None) for record in deleted)
        self.save(saved)

    def save(self, records: Sequence[Record]) -> None:
        for record in records:
            if record.serial > self._last_serial:
                self._last_serial = record.serial
                self._queued[layout.SERIAL] = b"%d" % record.serial
            self._queued[layout.request_key(record.serial)] = record
        self._commits += 1
        self._start_writing()

    def publish_network(self, description: bytes) -> None:
        self._queued[layout.NETWORK] = description
        self._start_writing()

    def once_stored(self, action: Action) -> None:
        """Run it when all commits so far are in etcd and we surely lead. That may be at once."""
        self._waiting.append((self._commits, action))
        self.release()

    def release(self) -> None:
        while self._waiting and self._waiting[0][0] <= self._stored and self._tenure.is_certain:
            self._waiting.popleft()[1]()

    def require_writable(self) -> None:
        """Ask etcd before a change is made, so that a refusal leaves no trace. It yields."""
        # Only what has just begun is worth waiting out.
        is_new = self._tenure.is_certain
        if (
            is_new
            and not self.condition.error
            and self._clock.now() < self._written_at + JUST_NOW_SECONDS
        ):
            return
        deadline = self._clock.now() + (PATIENCE_SECONDS if is_new else 0)
        while True:
            try:
                self._tenure.confirm(self._tenure.etcd)
                cause = self.condition.error
            except EtcdError as error:
                cause = str(error)
            except DeposedError:
                raise StorageError(f"{_DEPOSED}; nothing was changed") from None
            if cause is None:
                return
            if self._clock.now() >= deadline:
                raise StorageError(f"{cause}; nothing was changed")
            pause(self._clock, RETRY_SECONDS)

    def wait_until_stored(self, seconds: float = PATIENCE_SECONDS) -> None:
        mark, tenure = self._commits, self._tenure
        self._clock.wait_until(lambda: self._stored >= mark or tenure.is_lost, seconds)
        if self._stored < mark:
            cause = _DEPOSED if tenure.is_lost else self.condition.error or "etcd is slow"
            raise StorageError(f"{cause}; the change may or may not hold, so repeat it")

    def _start_writing(self) -> None:
        if not self._is_writing:
            self._is_writing = True
            self._clock.later(0, self._write)

    def _write(self) -> None:
        batch, self._queued, mark = self._queued, {}, self._commits
        delay = RETRY_SECONDS
        try:
            layout.write(self._tenure, encoded(batch), self._with_parts)
            batch, self._stored, delay = {}, mark, 0
            self.condition.recover()
            self._written_at = self._clock.now()
        except EtcdError as error:
            self.condition.fail(str(error))
        except DeposedError:
            pass
        finally:
            self._queued = batch | self._queued
            self._is_writing = bool(self._queued or self._stored < self._commits)
            if self._is_writing and not self._tenure.is_lost:
                self._clock.later(delay, self._write)
        self.release()


def encoded(values: dict[str, Record | bytes | None]) -> dict[str, bytes | None]:
    return {
        name: RECORD.dump_json(value) if isinstance(value, Record) else value
        for name, value in values.items()
    }
