"""The packets of the vector functions. docs/agent-protocols.md describes them byte by byte."""

import struct
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cvsap_ryu.errors import InputError

CHUNK_VALUES = 128
MAX_CHUNKS = 8192
MAX_LENGTH = CHUNK_VALUES * MAX_CHUNKS
MAX_ROUND = 2**64 - 1
MAX_TERMINALS = 2**16 - 1
MAX_WAITED = 255
# Ids up to here lie in 0.0.0.0/8, so they never clash with a source address.
MAX_TERMINAL_ID = 2**24 - 1

MAGIC = b"CVV\x01"
REPEAT_MAGIC, URGENT_MAGIC = b"CVR\x01", b"CVU\x01"
_CHUNK_MAGICS = frozenset([MAGIC, REPEAT_MAGIC, URGENT_MAGIC])
HEADER = struct.Struct("<4sIQQ")
VALUE = np.dtype("<f8")
_TRAILER = struct.Struct("<BBHH")


class Operation(NamedTuple):
    code: int
    merge: np.ufunc


# A mean travels as a sum, and the collector divides.
OPERATIONS = {
    "sum": Operation(1, np.add),
    "min": Operation(2, np.minimum),
    "max": Operation(3, np.maximum),
    "mean": Operation(4, np.add),
}
FROM_TERMINAL = 0


class PacketError(ValueError):
    """A packet that must be dropped. Its argument is the counter that it goes under."""


class Origin(NamedTuple):
    """Whose values a packet holds. Only agents know `total_terminals`."""

    terminals: frozenset[int]
    total_terminals: int = 0
    waited: int = 0
    """Windows that its oldest value has spent in agents that timed out."""


def chunk_count(length: int) -> int:
    return -(-length // CHUNK_VALUES)


def read_header(data: bytes) -> tuple[int, int, int, int]:
    """The round, the vector's length, the chunk, and the offset at which the values end."""
    if len(data) < HEADER.size:
        raise PacketError("malformed")
    magic, length, number, chunk = HEADER.unpack_from(data)
    left = length - chunk * CHUNK_VALUES
    end = HEADER.size + 8 * (left if left < CHUNK_VALUES else CHUNK_VALUES)
    if magic not in _CHUNK_MAGICS or length > MAX_LENGTH or left <= 0 or len(data) < end:
        raise PacketError("malformed")
    return number, length, chunk, end


def read_trailer(trailer: bytes, operation: Operation) -> Origin:
    if len(trailer) < _TRAILER.size:
        raise PacketError("malformed")
    function, waited, total, count = _TRAILER.unpack_from(trailer)
    if len(trailer) != _TRAILER.size + 4 * count:
        raise PacketError("malformed")
    terminals = frozenset(struct.unpack_from(f"<{count}I", trailer, _TRAILER.size))
    if function == FROM_TERMINAL:
        sound = count == 1 and total == waited == 0
    else:
        sound = 0 < count == len(terminals) and total > 0
    if not sound:
        raise PacketError("malformed")
    if function not in (FROM_TERMINAL, operation.code):
        raise PacketError("mismatched")
    return Origin(terminals, total, waited)


def write_trailer(
    terminals: Collection[int], function: int, total_terminals: int, waited: int = 0
) -> bytes:
    ids = struct.pack(f"<{len(terminals)}I", *sorted(terminals))
    return _TRAILER.pack(function, min(waited, MAX_WAITED), total_terminals, len(terminals)) + ids


def as_repeat(packet: bytes, is_urgent: bool) -> bytes:
    """Agents pass a repeat on if its chunk has left them, and an urgent one in any case."""
    return (URGENT_MAGIC if is_urgent else REPEAT_MAGIC) + packet[len(MAGIC) :]


def check_integer(name: str, value: int, low: int, high: int) -> None:
    if not isinstance(value, int | np.integer) or not low <= value <= high:
        raise InputError(f"{name} must be an integer from {low} to {high}, not {value!r}")


def terminal_packets(number: int, values: ArrayLike, terminal_id: int | None = None) -> list[bytes]:
    """The datagrams in which a terminal sends its vector for a round."""
    check_integer("the round", number, 0, MAX_ROUND)
    trailer = b""
    if terminal_id is not None:
        check_integer("a terminal's id", terminal_id, 0, MAX_TERMINAL_ID)
        trailer = write_trailer([terminal_id], FROM_TERMINAL, 0)
    try:
        given = np.atleast_1d(values)
        vector = given.astype(VALUE, casting="unsafe" if given.dtype == object else "same_kind")
    except (TypeError, ValueError, OverflowError):
        raise InputError("a vector must hold real numbers") from None
    if vector.ndim != 1 or not 1 <= vector.size <= MAX_LENGTH:
        raise InputError(
            f"a vector must be flat and hold 1 to {MAX_LENGTH} numbers; its shape is {vector.shape}"
        )
    if (bad := np.flatnonzero(~np.isfinite(vector))).size:
        raise InputError(
            f"value {bad[0] + 1} of the vector is {vector[bad[0]]}, not a finite number"
        )
    return [
        HEADER.pack(MAGIC, vector.size, number, chunk)
        + vector[chunk * CHUNK_VALUES : (chunk + 1) * CHUNK_VALUES].tobytes()
        + trailer
        for chunk in range(chunk_count(vector.size))
    ]
