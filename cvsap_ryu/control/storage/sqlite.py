"""A lone controller's store: an SQLite file, which it keeps equal to what it holds in memory."""

import fcntl
import os
import sqlite3
import time
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from pathlib import Path

from cvsap_ryu.control.errors import StorageError
from cvsap_ryu.control.state.record import Record
from cvsap_ryu.control.storage import sqlite_file
from cvsap_ryu.control.storage.head_start import HeadStart
from cvsap_ryu.control.storage.sqlite_file import FILE_NAME
from cvsap_ryu.control.storage.store import Condition
from cvsap_ryu.errors import InputError
from cvsap_ryu.network.avoid import Avoid

CHECK_SECONDS = 0.5

_Stamp = tuple[int, int, int] | None
"""A file's inode, size and time of change, if it is there."""


class SqliteStore:
    """Opening checks the whole file before it writes anything. It opens on a full disk."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / FILE_NAME
        self._watched = [str(each) for each in sqlite_file.files(self.path)[:2]]
        self.head_start = HeadStart()
        self.condition = Condition()
        self._db: sqlite3.Connection | None = None
        self._unsaved: set[int] = set()
        try:
            self._lock: int | None = _lock(directory)
        except OSError as error:
            raise InputError(f"state_dir: cannot open {self.path}: {_cause(error)}") from None
        try:
            records, self._last_serial, self.drains = sqlite_file.read(self.path)
            self._held = {record.serial: record for record in records}
            self._stamps = self._stamp()
            self._open()
        except InputError:
            self.close()
            raise

    def take_records(self) -> list[Record]:
        return [self._held[serial] for serial in sorted(self._held)]

    def last_serial(self) -> int:
        return self._last_serial

    def skip_serials(self, last: int) -> None:
        """Count them as used, from the next commit on."""
        self._last_serial = max(self._last_serial, last)

    def commit(
        self,
        saved: Sequence[Record] = (),
        deleted: Sequence[Record] = (),
        drains: Avoid | None = None,
    ) -> None:
        if self._lock is None:
            raise StorageError("the store is closed")
        changed = {serial: self._held[serial] for serial in self._unsaved}
        changed.update((record.serial, record) for record in saved)
        try:
            if self._stamp() != self._stamps:
                self._write_anew()
            self._write(changed.values(), deleted, drains)
        except (OSError, sqlite3.Error) as error:
            cause = f"the store {self.path} cannot be written: {_cause(error)}"
            self.condition.fail(cause)
            raise StorageError(f"{cause}; nothing was changed") from None
        self._hold(saved)
        self.drains = drains or self.drains
        for record in deleted:
            self._held.pop(record.serial, None)
        self._unsaved.clear()
        self.condition.recover()

    def save(self, records: Sequence[Record]) -> None:
        self._hold(records)
        self._unsaved.update(record.serial for record in records)
        with suppress(StorageError):
            self.commit()

    def check(self) -> None:
        """Call it every `CHECK_SECONDS`. It repeats what failed, and notices a replaced file."""
        if self.condition.error or self._stamp() != self._stamps:
            self.save(())

    def close(self) -> None:
        if self._lock is not None and self._db:
            self.check()
        self._disconnect()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _open(self) -> None:
        try:
            self._write((), ())
        except sqlite3.Error as error:
            cause = f"the store {self.path} cannot be written: {error}"
            if not sqlite_file.lacks_room(self.path, error):
                raise InputError(cause) from None
            self.condition.fail(cause)

    def _hold(self, records: Sequence[Record]) -> None:
        for record in records:
            self._held[record.serial] = record
            self.skip_serials(record.serial)

    def _write(
        self, saved: Iterable[Record], deleted: Iterable[Record], drains: Avoid | None = None
    ) -> None:
        try:
            self._db = self._db or sqlite_file.connect(self.path)
            sqlite_file.write(self._db, saved, deleted, self._last_serial, drains)
        finally:
            self._stamps = self._stamp()

    def _write_anew(self) -> None:
        """Somebody has removed or replaced the file. What lies in its place is kept beside it."""
        self._lock_again()
        draft, aside = (
            self.path.with_name(f"{FILE_NAME}.{end}")
            for end in ("new", time.strftime("found-%Y%m%d-%H%M%S"))
        )
        while aside.exists():
            aside = aside.with_name(f"{aside.name}+")
        for each in sqlite_file.files(draft):
            each.unlink(missing_ok=True)
        with closing(sqlite_file.connect(draft)) as db:
            sqlite_file.write(db, self._held.values(), (), self._last_serial, self.drains)
            db.execute("PRAGMA wal_checkpoint(TRUNCATE)")  # closing would hide a full disk
        (file, log), (_, log_path, index_path) = self._stamp(), sqlite_file.files(self.path)
        if file:
            # Before the connection closes, since closing would write our log into that other file.
            self.path.rename(aside)
            if log and log != self._stamps[1]:
                log_path.rename(sqlite_file.files(aside)[1])
        self._disconnect()
        log_path.unlink(missing_ok=True)
        index_path.unlink(missing_ok=True)
        draft.rename(self.path)
        fate = f"was replaced or changed (what lay there is now {aside.name})"
        self.condition.rewritten(f"{self.path} {fate if file else 'was removed'}", len(self._held))

    def _lock_again(self) -> None:
        assert self._lock is not None
        folder = self.path.parent
        if not (folder.exists() and os.path.samestat(folder.stat(), os.fstat(self._lock))):
            earlier, self._lock = self._lock, _lock(folder)
            os.close(earlier)

    def _disconnect(self) -> None:
        db, self._db = self._db, None
        if db:
            db.close()

    def _stamp(self) -> tuple[_Stamp, ...]:
        return tuple(map(_stamp, self._watched))


def _stamp(path: str) -> _Stamp:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def _lock(directory: Path) -> int:
    """On the folder and not the file, which a backup must be able to read."""
    directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(descriptor)
        raise
    return descriptor


def _cause(error: Exception) -> str:
    if isinstance(error, BlockingIOError):
        return "it is in use by another controller"
    return getattr(error, "strerror", None) or str(error)
