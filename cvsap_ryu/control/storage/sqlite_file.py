"""The format of the SQLite file, and how it is read and written."""

import os
import sqlite3
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from cvsap_ryu.control.state.record import Record
from cvsap_ryu.errors import InputError
from cvsap_ryu.network.avoid import Avoid

FILE_NAME = "requests.sqlite3"
FORMAT_VERSION = 3
"""Version 2 added optional fields to a record. Version 3 dropped those of a tree's `solution` that
follow from the tree, such as its paths. Reading skips them, so every older record reads whole."""
APPLICATION_ID = 0x43565341  # "CVSA"
RECORD = TypeAdapter(Record)

_SMALLEST_DATABASE = 512
_LITTLE_ROOM_BYTES = 2**17
_TABLE = "requests (serial INTEGER PRIMARY KEY AUTOINCREMENT, record TEXT NOT NULL)"
_SIGNS_OF_DAMAGE = ("no such table", "no such column")


class Contents(NamedTuple):
    records: list[Record]
    """Oldest first."""
    last_serial: int = 0
    drains: Avoid = Avoid()


def files(path: Path) -> list[Path]:
    """The database, its write-ahead log, and that log's index."""
    return [path.with_name(path.name + end) for end in ("", "-wal", "-shm")]


def read(path: Path) -> Contents:
    """As of one moment. Raises `InputError`."""
    try:
        if not path.exists():
            return Contents([])
        # SQLite takes a file too short for a header to be empty, and would write over it.
        if 0 < path.stat().st_size < _SMALLEST_DATABASE:
            raise sqlite3.DatabaseError("it is cut short")
        try:
            return _read(path, "NORMAL")
        except sqlite3.OperationalError as error:
            if not lacks_room(path, error):
                raise
            return _read(path, "EXCLUSIVE")  # which keeps the log's index in memory
    except (OSError, sqlite3.Error, ValueError) as error:
        raise InputError(f"{path} {_diagnosis(path, error)}") from None


def connect(path: Path) -> sqlite3.Connection:
    db = _connect(path)
    try:
        # A write-ahead log outlives kill -9 without a disk flush for every change.
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")
        with db:
            db.execute("BEGIN IMMEDIATE")
            db.execute(f"CREATE TABLE IF NOT EXISTS {_TABLE}")
            db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    except sqlite3.Error as error:
        db.close()
        if lacks_room(path, error):  # SQLite calls some of these an I/O error
            raise sqlite3.OperationalError("the disk is full") from None
        raise
    return db


def write(
    db: sqlite3.Connection,
    saved: Iterable[Record],
    deleted: Iterable[Record],
    last_serial: int,
    drains: Avoid | None,
) -> None:
    """All or nothing. Even with no record it writes, and so shows whether that can be done."""
    rows = ((record.serial, RECORD.dump_json(record).decode()) for record in saved)
    with db:
        db.execute("BEGIN IMMEDIATE")
        db.execute("DELETE FROM sqlite_sequence")
        db.execute("INSERT INTO sqlite_sequence VALUES ('requests', ?)", (last_serial,))
        db.executemany("INSERT OR REPLACE INTO requests VALUES (?, ?)", rows)
        db.executemany("DELETE FROM requests WHERE serial = ?", ((r.serial,) for r in deleted))
        if drains:
            db.execute("CREATE TABLE IF NOT EXISTS drains (id INTEGER PRIMARY KEY, marks TEXT)")
            marks = drains.model_dump_json(by_alias=True)
            db.execute("INSERT OR REPLACE INTO drains VALUES (1, ?)", (marks,))


def lacks_room(path: Path, error: Exception) -> bool:
    if "is full" in str(error):
        return True
    if not isinstance(error, sqlite3.OperationalError) or "locked" in str(error):
        return False
    disk = os.statvfs(path.parent)
    lacks_inodes = disk.f_files > 0 and disk.f_favail == 0
    is_writable = not disk.f_flag & os.ST_RDONLY
    return is_writable and (lacks_inodes or disk.f_bavail * disk.f_frsize < _LITTLE_ROOM_BYTES)


def _connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(path, isolation_level=None, timeout=1, check_same_thread=False)


def _read(path: Path, locking: str) -> Contents:
    with closing(_connect(path)) as db:

        def pragma(name: str) -> object:
            return db.execute(f"PRAGMA {name}").fetchone()[0]

        pragma(f"locking_mode = {locking}")
        db.execute("BEGIN")
        application, version = pragma("application_id"), pragma("user_version")
        if not (application or version or pragma("schema_version")):
            return Contents([])
        if application != APPLICATION_ID:
            raise InputError("is not a cvsap-ryu store")
        if version not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"has format version {version}, from a newer release; "
                f"this one reads up to version {FORMAT_VERSION}"
            )
        if (verdict := pragma("integrity_check")) != "ok":
            raise sqlite3.DatabaseError(str(verdict).splitlines()[-1])
        rows = db.execute("SELECT record FROM requests ORDER BY serial")
        records = [RECORD.validate_json(text) for (text,) in rows]
        last = db.execute("SELECT seq FROM sqlite_sequence").fetchone()
        has_drains = db.execute("SELECT 1 FROM sqlite_master WHERE name = 'drains'").fetchone()
        marks = has_drains and db.execute("SELECT marks FROM drains").fetchone()
        drains = Avoid.model_validate_json(marks[0]) if marks else Avoid()
        return Contents(records, int(last[0]) if last else 0, drains)


def _diagnosis(path: Path, error: Exception) -> str:
    """Only a file that is beyond use is to be moved away."""
    if isinstance(error, InputError):
        return f"{error}. It is left as it is."
    if "locked" in str(error):
        return "is in use by another controller or program"
    is_damaged = any(sign in str(error) for sign in _SIGNS_OF_DAMAGE)
    if isinstance(error, OSError | sqlite3.OperationalError) and not is_damaged:
        if lacks_room(path, error):
            return "cannot be opened, because the disk is full"
        if not all(os.access(each, os.R_OK | os.W_OK) for each in (path, path.parent)):
            return "cannot be opened: this user must be able to read and write it and its folder"
        return f"cannot be opened: {error}"
    cause = "a request in it cannot be read" if isinstance(error, ValidationError) else error
    return (
        f"is damaged ({cause}). It is left as it is; "
        "to start without its requests, move it away or set another state_dir."
    )
