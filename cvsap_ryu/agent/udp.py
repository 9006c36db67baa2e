"""UDP sockets that take bursts, their routes, and reading many datagrams in one system call."""

import contextlib
import ctypes
import math
import mmap
import socket
import struct
from array import array
from ipaddress import IPv4Address
from sys import byteorder

from cvsap_ryu.errors import InputError

Packet = tuple[bytes, int]
"""A datagram's payload, and its source's IPv4 address as an integer."""

ANY_ADDRESS = "0.0.0.0"
HEADERS = 28
LARGEST_DATAGRAM = 65535 - HEADERS
BATCH = 256
RECEIVE_BUFFER = 16 << 20
# Enough reads to empty a full buffer of the smallest datagrams; a flood cannot prolong them.
BATCHES_IN_BUFFER = 2 * RECEIVE_BUFFER // 512 // BATCH

_SO_RCVBUFFORCE, _SO_MEMINFO, _IP_MTU = 33, 55, 14
_DROPS_IN_MEMINFO = struct.Struct("32xI")
_BUFFER_BYTES_PER_DATAGRAM = 4096
_ROUTE_FRESH_SECONDS = 1.0
# Room for any datagram. A power of two would put them all in the same cache sets.
_STRIDE = 65536 + 1088


def listen(address: str, port: int) -> socket.socket:
    """A bound, non-blocking socket with as much of RECEIVE_BUFFER as the system allows."""
    sock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        sock.bind(resolve(address, port))
    except OSError as error:
        sock.close()
        raise InputError(f"cannot listen on UDP {address}:{port}: {error.strerror}") from None
    except InputError:
        sock.close()
        raise
    enlarge_buffer(sock)
    sock.setblocking(False)
    return sock


def enlarge_buffer(sock: socket.socket) -> None:
    try:
        sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, RECEIVE_BUFFER)
    except PermissionError:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER)


def buffer_room() -> int:
    """How many full datagrams a socket from `listen` holds, with plenty to spare."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        enlarge_buffer(probe)
        return probe.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // _BUFFER_BYTES_PER_DATAGRAM


def overruns(sock: socket.socket) -> int:
    """How many datagrams the kernel has dropped because the socket's buffer was full."""
    try:
        info = sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _DROPS_IN_MEMINFO.size)
        return int(_DROPS_IN_MEMINFO.unpack(info)[0])
    except (OSError, struct.error):
        return 0


def reassembly_failures() -> int:
    """How often this host has given up on putting a datagram together from IP fragments."""
    try:
        with open("/proc/net/snmp") as table:
            names, counts = table.readline().split(), table.readline().split()
        return int(counts[names.index("ReasmFails")])
    except (OSError, ValueError, IndexError):
        return 0


class Route:
    """What this host's routing table says of a destination. Asking sends nothing."""

    def __init__(self, address: str, port: int) -> None:
        self._destination = address, port
        self._payload = 1500 - HEADERS
        self._stale_at = -math.inf

    def payload(self, now: float) -> int:
        """The most that a datagram holds without being fragmented here."""
        if now >= self._stale_at:
            self._stale_at = now + _ROUTE_FRESH_SECONDS
            with contextlib.suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
                probe.connect(self._destination)
                self._payload = probe.getsockopt(socket.IPPROTO_IP, _IP_MTU) - HEADERS
        return self._payload

    def source(self) -> IPv4Address | None:
        with contextlib.suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.connect(self._destination)
            return IPv4Address(probe.getsockname()[0])
        return None


def resolve(host: str, port: int) -> tuple[str, int]:
    if not 0 <= port <= 65535:
        raise InputError(f"port {port} is not from 0 to 65535")
    try:
        return socket.gethostbyname(host), port
    except (OSError, UnicodeError, TypeError):
        raise InputError(f"{host!r} is not an IPv4 address or the name of one") from None


def parse_endpoint(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (host and port.isdecimal() and len(port) <= 5 and 1 <= int(port) <= 65535):
        raise InputError(f"{text!r} is not HOST:PORT with a port from 1 to 65535")
    return resolve(host, int(port))


class _IoVector(ctypes.Structure):
    _fields_ = (("base", ctypes.c_void_p), ("length", ctypes.c_size_t))


class _Header(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_void_p),
        ("name_length", ctypes.c_uint32),
        ("vectors", ctypes.c_void_p),
        ("vector_count", ctypes.c_size_t),
        ("control", ctypes.c_void_p),
        ("control_length", ctypes.c_size_t),
        ("flags", ctypes.c_int),
    )


class _Message(ctypes.Structure):
    _fields_ = (("header", _Header), ("received", ctypes.c_uint))


class Batch:
    """The datagrams of one recvmmsg(2), which the socket module lacks. It serves any socket."""

    def __init__(self) -> None:
        self._recvmmsg = ctypes.CDLL(None).recvmmsg
        # Pages that no datagram has touched take no memory.
        self._payloads = mmap.mmap(-1, BATCH * _STRIDE, flags=mmap.MAP_PRIVATE)
        self._offsets = list(range(0, BATCH * _STRIDE, _STRIDE))
        self._names = (ctypes.c_uint32 * 4 * BATCH)()
        self._vectors = (_IoVector * BATCH)()
        self.messages = (_Message * BATCH)()
        self._count = 0
        base = ctypes.addressof(ctypes.c_char.from_buffer(self._payloads))
        for message, vector, name, offset in zip(
            self.messages, self._vectors, self._names, self._offsets, strict=True
        ):
            vector.base, vector.length = base + offset, _STRIDE
            message.header = _Header(
                ctypes.addressof(name), ctypes.sizeof(name), ctypes.addressof(vector), 1
            )
        words = memoryview(self.messages).cast("B").cast("I")
        self._lengths = words[_Message.received.offset // 4 :: ctypes.sizeof(_Message) // 4]
        self._sources = memoryview(self._names).cast("B").cast("I")[1::4]
        self._ports = memoryview(self._names).cast("B").cast("H")[1::8]

    def __len__(self) -> int:
        return self._count

    def read(self, sock: socket.socket) -> int:
        """Replace the batch with up to BATCH queued datagrams of a non-blocking IPv4 socket."""
        self._count = max(self._recvmmsg(sock.fileno(), self.messages, BATCH, 0, None), 0)
        return self._count

    def packet(self, place: int) -> Packet:
        start = self._offsets[place]
        data = self._payloads[start : start + self._lengths[place]]
        return data, socket.ntohl(self._sources[place])

    def port(self, place: int) -> int:
        return socket.ntohs(self._ports[place])

    def packets(self) -> list[Packet]:
        count = self._count
        sources = array("I", self._sources[:count].tobytes())
        if byteorder == "little":
            sources.byteswap()
        payloads = self._payloads
        return [
            (payloads[offset : offset + length], source)
            for offset, length, source in zip(
                self._offsets, self._lengths[:count].tolist(), sources, strict=False
            )
        ]
