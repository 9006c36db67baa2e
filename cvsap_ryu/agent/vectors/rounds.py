"""The vector functions inside an agent. Chunks are merged in native/vector_merger.hpp."""

import ctypes
import math
from collections.abc import Callable, Iterable
from ipaddress import IPv4Address

from cvsap_ryu.agent.compiled import Compiled, new_vectors
from cvsap_ryu.agent.function import MAX_PAYLOAD, Function, Packet, SendTrain
from cvsap_ryu.agent.protocol import Task
from cvsap_ryu.agent.udp import Batch, Route, buffer_room
from cvsap_ryu.agent.vectors import pieces, wire
from cvsap_ryu.errors import InputError

MAX_HELD_BYTES = 96 << 20
MAX_OPEN_CHUNKS = 16_384


class _Site(ctypes.Structure):
    _fields_ = (
        ("window", ctypes.c_double),
        *((name, ctypes.c_uint32) for name in ("operation", "children", "terminals")),
        *((name, ctypes.c_uint32) for name in ("total_terminals", "height", "root_address")),
        *((name, ctypes.c_uint32) for name in ("own_address", "most_chunks", "most_bytes")),
        ("share", ctypes.c_uint32),
    )


class VectorFunction(Function):
    def __init__(self, task: Task, send: Callable[[bytes], None]) -> None:
        super().__init__(task, send)
        if not 0 < task.total_terminals <= wire.MAX_TERMINALS:
            raise InputError(f"{task.function} needs 1 to {wire.MAX_TERMINALS} terminals")
        self._route = Route(task.root, task.root_port)
        root = IPv4Address(task.root)
        site = _Site(
            *(self.window, wire.OPERATIONS[task.function].code),
            *(task.children, task.terminals, task.total_terminals, task.height),
            *(int(root), int(root if root.is_loopback else self._route.source() or root)),
            *(MAX_OPEN_CHUNKS, MAX_HELD_BYTES, max(buffer_room() // max(task.terminals, 1), 1)),
        )
        self._chunks = Compiled(new_vectors(ctypes.byref(site)), self._send_fitted, self.counters)
        self._joiner = pieces.Joiner()

    def receive(self, packets: Iterable[Packet], now: float) -> None:
        self._fit_route(now)
        for data, source in packets:
            if not self._chunks.receive(data, source, now):
                self._join(data, source, now)

    def deadline(self) -> float | None:
        return None if self._chunks.deadline == math.inf else self._chunks.deadline

    def flush(self, now: float) -> None:
        self._chunks.flush(now)

    def _receive_batch(self, batch: Batch, now: float, send_train: SendTrain) -> None:
        self._fit_route(now)
        for place in self._chunks.receive_batch(batch, now, send_train):
            self._join(*batch.packet(place), now)

    def _fit_route(self, now: float) -> None:
        self._chunks.payload = min(self._route.payload(now), MAX_PAYLOAD)

    def _join(self, piece: bytes, source: int, now: float) -> None:
        try:
            if packet := self._joiner.add(piece, source):
                self._chunks.receive(packet, source, now)
        except wire.PacketError as error:
            self.counters[error.args[0]] += 1

    def _send_fitted(self, packet: bytes) -> None:
        for piece in pieces.fit(packet, self._chunks.payload):
            self.send(piece)
