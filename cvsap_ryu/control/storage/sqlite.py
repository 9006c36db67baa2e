"""Requests and their trees in SQLite."""

import sqlite3
from collections.abc import Sequence
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from cvsap_ryu.control.errors import StorageError
from cvsap_ryu.control.state.record import Record
from cvsap_ryu.control.storage.store import HeadStart
from cvsap_ryu.errors import InputError

FILE_NAME = "requests.sqlite3"
FORMAT_VERSION = 2
"""Version 2 only added fields to a record, so a record of version 1 reads as it is."""
APPLICATION_ID = 0x43565341  # "CVSA"

_SMALLEST_DATABASE = 512
RECORD = TypeAdapter(Record)
_SCHEMA = f"""
BEGIN;
CREATE TABLE requests (serial INTEGER PRIMARY KEY AUTOINCREMENT, record TEXT NOT NULL);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_MIGRATION = f"BEGIN IMMEDIATE; PRAGMA user_version = {FORMAT_VERSION}; COMMIT;"


class SqliteStore:
    """Opening reads and checks everything before it writes anything."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / FILE_NAME
        self.head_start = HeadStart()
        try:
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._db = sqlite3.connect(
                self.path, isolation_level=None, timeout=1, check_same_thread=False
            )
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"state_dir: cannot open {self.path}: {error}") from None
        try:
            self._restored = self._open()
        except (sqlite3.Error, ValueError) as error:
            self._db.close()
            raise InputError(
                f"{self.path} {_diagnosis(error)}. It is left as it is; "
                "to start without its requests, move it away or set another state_dir."
            ) from None

    def take_records(self) -> list[Record]:
        """What the store held when it was opened, oldest first."""
        records, self._restored = self._restored, []
        return records

    def last_serial(self) -> int:
        row = self._db.execute("SELECT seq FROM sqlite_sequence").fetchone()
        return int(row[0]) if row else 0

    def skip_serials(self, last: int) -> None:
        """Count them as used."""
        if last > self.last_serial():
            with self._db:
                self._db.execute("BEGIN")
                self._db.execute("INSERT INTO requests VALUES (?, '')", (last,))
                self._db.execute("DELETE FROM requests WHERE serial = ?", (last,))

    def commit(self, saved: Sequence[Record] = (), deleted: Sequence[Record] = ()) -> None:
        rows = [(record.serial, RECORD.dump_json(record).decode()) for record in saved]
        gone = [(record.serial,) for record in deleted]
        try:
            with self._db:
                self._db.execute("BEGIN")
                self._db.executemany("INSERT OR REPLACE INTO requests VALUES (?, ?)", rows)
                self._db.executemany("DELETE FROM requests WHERE serial = ?", gone)
        except sqlite3.Error as error:
            raise StorageError(f"the store cannot be written: {error}") from None

    def close(self) -> None:
        self._db.close()

    def _open(self) -> list[Record]:
        # SQLite takes a file too short for a header to be empty, and would write over it.
        if 0 < self.path.stat().st_size < _SMALLEST_DATABASE:
            raise sqlite3.DatabaseError("it is cut short")
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        application, version = self._pragma("application_id"), self._pragma("user_version")
        is_new = not (application or version or self._pragma("schema_version"))
        records = [] if is_new else self._read(application, version)
        # A write-ahead log outlives kill -9 without a disk flush for every change.
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = NORMAL")
        self._db.executescript(_SCHEMA if is_new else _MIGRATION)
        return records

    def _read(self, application: object, version: object) -> list[Record]:
        if application != APPLICATION_ID:
            raise InputError("is not a cvsap-ryu store")
        if version not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"has format version {version}, from a newer release; "
                f"this one reads up to version {FORMAT_VERSION}"
            )
        if (verdict := self._pragma("integrity_check")) != "ok":
            raise sqlite3.DatabaseError(str(verdict).splitlines()[-1])
        rows = self._db.execute("SELECT record FROM requests ORDER BY serial")
        return [RECORD.validate_json(text) for (text,) in rows]

    def _pragma(self, name: str) -> object:
        return self._db.execute(f"PRAGMA {name}").fetchone()[0]


def _diagnosis(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, ValidationError):
        return "is damaged (a request in it cannot be read)"
    if "locked" in str(error):
        return "is in use by another controller"
    return f"is damaged or cannot be read ({error})"
