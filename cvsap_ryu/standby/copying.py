"""Copies all requests and drains from one store to an empty one."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from cvsap_ryu.control.state.record import Record
from cvsap_ryu.control.storage import sqlite_file
from cvsap_ryu.control.storage.sqlite import SqliteStore
from cvsap_ryu.control.storage.sqlite_file import FILE_NAME, Contents
from cvsap_ryu.errors import InputError
from cvsap_ryu.standby import layout
from cvsap_ryu.standby.election import DeposedError, Tenure, campaign, read_standing
from cvsap_ryu.standby.etcd import Access, Etcd, EtcdError
from cvsap_ryu.standby.memory import UNFINISHED
from cvsap_ryu.standby.mirror import Mirror
from cvsap_ryu.standby.store import encoded, encoded_drains

COPY_SECONDS = 60
_BEING_REWRITTEN = "etcd has lost requests that the controllers are writing again; try again soon"

Place = Path | Access
"""A `state_dir`, or an etcd."""


def copy_store(source: Place, target: Place) -> int:
    """How many requests it copied. Raises `InputError` and `EtcdError`."""
    records, last_serial, drains = _read(source)
    if isinstance(target, Path):
        with closing(SqliteStore(target)) as store:
            _require_empty(str(store.path), len(store.take_records()))
            store.skip_serials(last_serial)
            store.commit(saved=records, drains=drains)
        return len(records)
    with closing(Etcd(target)) as etcd, _as_leader(etcd) as tenure:
        mirror = Mirror(etcd)
        _require_empty(f"etcd, below {target.prefix}", mirror.request_count)
        values: dict[str, Record | bytes | None] = {
            layout.SERIAL: b"%d" % max(last_serial, mirror.last_serial()),
            layout.DRAINS: encoded_drains(drains),
        }
        values.update((layout.request_key(record.serial), record) for record in records)
        layout.write(tenure, encoded(values), layout.names_with_parts(mirror.pairs))
    return len(records)


def _read(source: Place) -> Contents:
    if isinstance(source, Path):
        if not (source / FILE_NAME).is_file():
            raise InputError(f"{source} is no state_dir: it has no {FILE_NAME}")
        return sqlite_file.read(source / FILE_NAME)
    with closing(Etcd(source)) as etcd:
        standing, mirror = read_standing(etcd), Mirror(etcd)
    # An empty backup of the wrong place would look like a good one.
    if not mirror.pairs:
        raise InputError(f"no controller has ever used this etcd with the prefix {source.prefix}")
    if mirror.mark.store == UNFINISHED or standing.is_outbid:
        raise InputError(_BEING_REWRITTEN)
    return Contents(mirror.records(), mirror.last_serial(), mirror.drains())


def _require_empty(place: str, requests: int) -> None:
    if requests:
        raise InputError(f"{place} holds {requests} requests already; nothing was copied")


@contextmanager
def _as_leader(etcd: Etcd) -> Iterator[Tenure]:
    """The copy leads, so that no controller starts on half of it."""
    standing = read_standing(etcd)
    if standing.is_outbid:
        raise InputError(f"{_BEING_REWRITTEN}, or stop every controller first")
    tenure = None if standing.leader else campaign(etcd, standing, "", COPY_SECONDS)
    if tenure is None:
        leader = standing.url or "another program"
        raise InputError(f"{leader} leads on this etcd; stop every controller first")
    try:
        yield tenure
    except DeposedError:
        raise EtcdError("the copy was cut short: another program has taken the lead") from None
    finally:
        tenure.resign()
