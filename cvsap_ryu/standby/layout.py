"""How our data lies in etcd, below the prefix.

    data/requests/SERIAL    a request, as in the SQLite store
    data/serial             the highest serial so far
    data/drains             the links and switches that calls have drained
    data/network            what the leader knows of the network
    parts/NAME/WRITE/N      the pieces of a value that did not fit its transaction

A value is its format version, a colon, and JSON compressed with zlib. One in parts has their
folder and their number in place of the JSON, after a plus sign.
"""

import zlib
from collections.abc import Iterator, Mapping

from cvsap_ryu.control.storage.sqlite_file import FORMAT_VERSION
from cvsap_ryu.errors import InputError
from cvsap_ryu.standby.election import Tenure, put
from cvsap_ryu.standby.etcd import Json

REQUESTS, SERIAL, NETWORK = "data/requests/", "data/serial", "data/network"
DRAINS = "data/drains"
TRANSACTION_BYTES = 500_000
"""A third of what etcd takes by default."""
_OTHER_VALUES_VERSION = 2
"""Of all but the requests, since their format is unchanged. An older standby checks only the
requests before it stands for election, so it must be able to read the rest."""
# etcd takes 128 operations, less those of the transaction around them.
_INNER_OPERATIONS, _INNER_TRANSACTIONS = 64, 60
_MOST_VALUES = _INNER_OPERATIONS * _INNER_TRANSACTIONS // 2


def request_key(serial: int) -> str:
    return f"{REQUESTS}{serial:012d}"


def unpack(name: str, pairs: Mapping[str, bytes]) -> bytes:
    """Raises InputError for a value that is damaged, or from a newer release."""
    version, _, packed = pairs[name].partition(b":")
    if version.isdigit() and int(version) > FORMAT_VERSION:
        raise InputError(
            f"{name} in etcd has format version {int(version)}, from a newer release; "
            f"this one reads up to version {FORMAT_VERSION}"
        )
    try:
        if packed.startswith(b"+"):
            folder, count = packed[1:].decode().split()
            packed = b"".join(pairs[f"{folder}{number}"] for number in range(int(count)))
        return zlib.decompress(packed)
    except (KeyError, ValueError, zlib.error):
        raise InputError(f"{name} in etcd is damaged") from None


def names_with_parts(pairs: Mapping[str, bytes]) -> set[str]:
    folders = (key.rsplit("/", 2)[0] for key in pairs if key.startswith("parts/"))
    return {folder.removeprefix("parts/") for folder in folders}


def write(tenure: Tenure, values: Mapping[str, bytes | None], with_parts: set[str]) -> None:
    """None deletes. Up to 1,920 values change atomically, however large they are.

    `with_parts` is kept up to date: the names that may have parts in etcd.
    """
    names = list(values)
    for start in range(0, len(names), _MOST_VALUES):
        _write(tenure, {n: values[n] for n in names[start : start + _MOST_VALUES]}, with_parts)


def _write(tenure: Tenure, values: Mapping[str, bytes | None], with_parts: set[str]) -> None:
    etcd, room, operations, whole = tenure.etcd, TRANSACTION_BYTES, [], set()
    parts: dict[str, bytes] = {}
    for name, value in values.items():
        packed = b"" if value is None else zlib.compress(value, 1)
        earlier_parts = etcd.key(f"parts/{name}/")
        if len(packed) <= room:
            room -= len(packed)
            whole.add(name)
        else:
            folder = f"parts/{name}/{tenure.revision:020d}-{tenure.writes:020d}/"
            starts = range(0, len(packed), TRANSACTION_BYTES)
            for number, start in enumerate(starts):
                parts[f"{folder}{number}"] = packed[start : start + TRANSACTION_BYTES]
            packed = f"+{folder} {len(starts)}".encode()
            earlier_parts["range_end"] = etcd.key(folder)["key"]
            with_parts.add(name)
        if value is None:
            operations.append({"request_delete_range": etcd.key(name)})
        else:
            version = FORMAT_VERSION if name.startswith(REQUESTS) else _OTHER_VALUES_VERSION
            operations.append(put(etcd, name, b"%d:%s" % (version, packed)))
        if name in with_parts:
            operations.append({"request_delete_range": earlier_parts})
    for some in _by_size(parts):
        tenure.write([put(etcd, name, parts[name]) for name in some])
    tenure.write(operations if len(operations) <= _INNER_OPERATIONS else _nested(operations))
    with_parts -= whole


def _by_size(parts: Mapping[str, bytes]) -> Iterator[list[str]]:
    names: list[str] = []
    size = 0
    for name, part in parts.items():
        if names and (size + len(part) > TRANSACTION_BYTES or len(names) == _INNER_OPERATIONS):
            yield names
            names, size = [], 0
        names.append(name)
        size += len(part)
    if names:
        yield names


def _nested(operations: list[Json]) -> list[Json]:
    starts = range(0, len(operations), _INNER_OPERATIONS)
    return [{"request_txn": {"success": operations[at : at + _INNER_OPERATIONS]}} for at in starts]
