"""The leader's store in etcd.

The controller may not yield in a commit, so a commit only queues its records. One green thread
writes whatever has gathered. Two things wait for it: the answer to a call that changed something,
and every change to a switch. So nothing is promised or installed that a successor would not find.

The store also holds every record. If etcd turns out to have lost some, it writes them all again.
"""

import logging
import math
from collections import deque
from collections.abc import Sequence

from cvsap_ryu.clock import Action, Clock, pause
from cvsap_ryu.control.errors import StorageError
from cvsap_ryu.control.state.record import Record
from cvsap_ryu.control.storage.head_start import HeadStart
from cvsap_ryu.control.storage.sqlite_file import RECORD
from cvsap_ryu.control.storage.store import Condition
from cvsap_ryu.network.avoid import Avoid
from cvsap_ryu.standby import layout
from cvsap_ryu.standby.election import CALL_SECONDS, DeposedError, Tenure, WentBackError
from cvsap_ryu.standby.etcd import EtcdError, FullError
from cvsap_ryu.standby.known_network import KnownNetwork
from cvsap_ryu.standby.memory import Memory
from cvsap_ryu.standby.mirror import LOAD_SECONDS, Mirror

LOG = logging.getLogger("cvsap")

PATIENCE_SECONDS = 4.0
"""Long enough for etcd to get over the loss of a member."""
RETRY_SECONDS = 0.1
FULL_RETRY_SECONDS = 0.5
AUDIT_SECONDS = 0.5
JUST_NOW_SECONDS = 0.02
"""After a write this recent, `require_writable` need not ask etcd."""
_DEPOSED = "this controller no longer leads"


class EtcdStore:
    def __init__(
        self, clock: Clock, tenure: Tenure, source: Mirror | Memory, is_fresh: bool = False
    ) -> None:
        """`is_fresh`: the last leader has only just gone, so its picture of the network holds."""
        self.condition = Condition()
        self._clock = clock
        self._tenure = tenure
        self._queued: dict[str, Record | bytes | None] = {}
        self._commits = self._stored = 0
        self._is_writing = self._is_full = self._must_rewrite = False
        self._written_at = self._audited_at = -math.inf
        self._waiting: deque[tuple[int, Action]] = deque()
        self._published: bytes | None = None
        if isinstance(source, Mirror):
            self.network = source.network() if is_fresh else KnownNetwork()
            self._with_parts = layout.names_with_parts(source.pairs)
            memory = source.memory()
            self.head_start, source.head_start = source.head_start, HeadStart()
            self.head_start.switches = self.network.switches
        else:
            memory = source
            self.network, self.head_start, self._with_parts = KnownNetwork(), HeadStart(), set()
            self._order_rewrite()
        self._held = {layout.request_key(record.serial): record for record in memory.records}
        self._last_serial, self.drains = memory.last_serial, memory.drains

    def take_records(self) -> list[Record]:
        return [self._held[name] for name in sorted(self._held)]

    def last_serial(self) -> int:
        return self._last_serial

    def memory(self) -> Memory:
        return Memory(self._tenure.mark, self.take_records(), self._last_serial, self.drains)

    def commit(
        self,
        saved: Sequence[Record] = (),
        deleted: Sequence[Record] = (),
        drains: Avoid | None = None,
    ) -> None:
        if self._tenure.is_lost:
            raise StorageError(_DEPOSED)
        self.save(saved)
        if drains:
            self.drains, self._queued[layout.DRAINS] = drains, encoded_drains(drains)
        for name in (layout.request_key(record.serial) for record in deleted):
            self._held.pop(name, None)
            self._queued[name] = None

    def save(self, records: Sequence[Record]) -> None:
        for record in records:
            if record.serial > self._last_serial:
                self._last_serial = record.serial
                self._queued[layout.SERIAL] = b"%d" % record.serial
            name = layout.request_key(record.serial)
            self._queued[name] = self._held[name] = record
        self._commits += 1
        self._start_writing()

    def publish_network(self, description: bytes) -> None:
        self._queued[layout.NETWORK] = self._published = description
        self._start_writing()

    def check(self) -> None:
        """Call it several times a second. It notices a loss even while nothing is written."""
        self._release()
        if self._clock.now() >= self._audited_at + AUDIT_SECONDS:
            self._start_writing()

    def once_stored(self, action: Action) -> None:
        """Run it when all commits so far are in etcd and we surely lead. That may be at once."""
        self._waiting.append((self._commits, action))
        self._release()

    def require_writable(self) -> None:
        """Ask etcd before a change is made, so that a refusal leaves no trace. It yields."""
        # Wait out an outage only if it has just begun, which a valid lease shows.
        is_new = self._tenure.is_certain
        is_recent = self._clock.now() < self._written_at + JUST_NOW_SECONDS
        if is_new and is_recent and not self.condition.error:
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
            if self._clock.now() >= deadline or self._is_full:
                raise StorageError(f"{cause}; nothing was changed")
            pause(self._clock, RETRY_SECONDS)

    def wait_until_stored(self, seconds: float = PATIENCE_SECONDS) -> None:
        mark, tenure = self._commits, self._tenure
        self._clock.wait_until(
            lambda: self._stored >= mark or tenure.is_lost or self._is_full, seconds
        )
        if self._stored < mark:
            cause = _DEPOSED if tenure.is_lost else self.condition.error or "etcd is slow"
            raise StorageError(f"{cause}; the change may or may not hold, so repeat it")

    def _start_writing(self) -> None:
        if not self._is_writing:
            self._is_writing = True
            self._clock.later(0, self._write)

    def _release(self) -> None:
        # On a full etcd repairs go ahead unsaved. That is safe, as nobody else can be elected.
        stored = math.inf if self._is_full else self._stored
        while self._waiting and self._waiting[0][0] <= stored and self._tenure.is_certain:
            self._waiting.popleft()[1]()

    def _order_rewrite(self) -> None:
        self._must_rewrite = True
        self.save(())

    def _write(self) -> None:
        batch, self._queued, commits = self._queued, {}, self._commits
        has_news, delay = bool(batch) or self._stored < commits, RETRY_SECONDS
        try:
            if self._must_rewrite:
                self._rewrite()
            elif batch:
                layout.write(self._tenure, encoded(batch), self._with_parts)
            if has_news:
                batch, self._stored, self._is_full = {}, commits, False
                self._written_at = self._clock.now()
                self.condition.recover()
                self._release()
            has_news, delay = False, 0
            if self._clock.now() >= self._audited_at + AUDIT_SECONDS:
                self._audit()
        except WentBackError as error:
            self.condition.fail(str(error))
            self._order_rewrite()
        except EtcdError as error:
            if has_news:
                self.condition.fail(str(error))
                self._is_full = isinstance(error, FullError)
                delay = FULL_RETRY_SECONDS if self._is_full else delay
        except DeposedError:
            pass
        finally:
            self._queued = batch | self._queued
            self._is_writing = bool(self._queued or self._stored < self._commits)
            if self._is_writing and not self._tenure.is_lost:
                self._clock.later(delay, self._write)
        self._release()

    def _audit(self) -> None:
        tenure, self._audited_at = self._tenure, self._clock.now()
        at_least = len(self._held.keys() - self._queued.keys())
        for bid in tenure.inspect().bids:
            # We were elected after etcd lost data, and another controller has later writes.
            if bid.write > tenure.writes and (bid.store == tenure.mark.store or not self._held):
                LOG.warning("another controller remembers what etcd has lost, and is to lead")
                tenure.is_lost = True
        if tenure.etcd.count(layout.REQUESTS, CALL_SECONDS) < at_least:
            raise WentBackError

    def _rewrite(self) -> None:
        tenure = self._tenure
        held: dict[str, Record | bytes | None] = {
            **self._held,
            layout.SERIAL: b"%d" % self._last_serial,
            layout.DRAINS: encoded_drains(self.drains),
            layout.NETWORK: self._published,
        }
        tenure.begin_rewrite()
        found = {pair.key: pair.value for pair in tenure.etcd.read("", LOAD_SECONDS)[0]}
        strays = dict.fromkeys(name for name in found if name.startswith(layout.REQUESTS))
        self._with_parts = layout.names_with_parts(found)
        layout.write(tenure, encoded({**strays, **held}), self._with_parts)
        tenure.end_rewrite()
        self._must_rewrite = False
        cause = "etcd came back older, empty, or with another store"
        self.condition.rewritten(cause, sum(name.startswith(layout.REQUESTS) for name in held))


def encoded_drains(drains: Avoid) -> bytes | None:
    return drains.model_dump_json(by_alias=True).encode() if drains != Avoid() else None


def encoded(values: dict[str, Record | bytes | None]) -> dict[str, bytes | None]:
    return {
        name: RECORD.dump_json(value) if isinstance(value, Record) else value
        for name, value in values.items()
    }
