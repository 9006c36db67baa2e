"""Carrying a packet in pieces, when a long list of terminals or a small MTU calls for it."""

import struct
import zlib
from collections import OrderedDict

from cvsap_ryu.agent.function import MAX_PAYLOAD
from cvsap_ryu.agent.vectors import wire

MAGIC = b"CVP\x01"
MAX_HELD = 4096
_HEADER = struct.Struct("<4sIHH")


def fit(packet: bytes, payload: int) -> list[bytes]:
    """Datagrams of at most `payload` bytes. Only merged chunks go in pieces."""
    is_too_long = len(packet) > payload and packet.startswith(wire.MAGIC)
    return split(packet, payload) if is_too_long else [packet]


def split(packet: bytes, payload: int = MAX_PAYLOAD) -> list[bytes]:
    room = payload - _HEADER.size
    starts = range(0, len(packet), room)
    checksum = zlib.crc32(packet)
    return [
        _HEADER.pack(MAGIC, checksum, index, len(starts)) + packet[start : start + room]
        for index, start in enumerate(starts)
    ]


class Joiner:
    """Holds at most MAX_HELD pieces, and forgets the oldest packet first."""

    def __init__(self) -> None:
        self._packets: OrderedDict[tuple[int, int, int], dict[int, bytes]] = OrderedDict()
        self._held = 0

    def add(self, data: bytes, source: int) -> bytes | None:
        """The whole packet, if this piece was the last to come."""
        if not _HEADER.size < len(data) <= MAX_PAYLOAD:
            raise wire.PacketError("malformed")
        _, checksum, index, count = _HEADER.unpack_from(data)
        if index >= count:
            raise wire.PacketError("malformed")
        pieces = self._packets.setdefault((source, checksum, count), {})
        if index in pieces:
            raise wire.PacketError("duplicate")
        pieces[index] = data[_HEADER.size :]
        self._held += 1
        if len(pieces) < count:
            if self._held > MAX_HELD:
                self._held -= len(self._packets.popitem(last=False)[1])
            return None
        self._held -= len(self._packets.pop((source, checksum, count)))
        packet = b"".join(pieces[index] for index in range(count))
        if zlib.crc32(packet) != checksum or not packet.startswith(wire.MAGIC):
            raise wire.PacketError("malformed")
        return packet
