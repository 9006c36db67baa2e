"""The vector functions inside an agent. Each chunk of each round is merged on its own."""

from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from cvsap_ryu.agent.function import MAX_PAYLOAD, Function, Packet
from cvsap_ryu.agent.protocol import Task
from cvsap_ryu.agent.vectors import pieces, wire
from cvsap_ryu.agent.vectors.once import Claims, DisjointParts
from cvsap_ryu.errors import InputError

MAX_HELD_BYTES = 96 << 20
MAX_OPEN_CHUNKS = 16_384
_PART_BYTES = 1200
_SPARE_CACHE_ENTRIES = 32
_HEADER_BYTES = wire.HEADER.size

_Child = int | bytes
"""A packet's trailer, or its source address if it has none."""

_OpenChunk = tuple[dict[_Child, bytes], int, float]
"""Each child's header and values; their length in bytes; and the deadline."""


@dataclass(frozen=True, eq=False, slots=True)
class _Recipe:
    """How to merge a chunk from a given set of children. Most chunks have the same set."""

    children: list[_Child]
    trailer: bytes
    duplicates: int


class VectorFunction(Function):
    def __init__(self, task: Task, send: Callable[[bytes], None]) -> None:
        super().__init__(task, send)
        if not 0 < task.total_terminals <= wire.MAX_TERMINALS:
            raise InputError(f"{task.function} needs 1 to {wire.MAX_TERMINALS} terminals")
        self._operation = wire.OPERATIONS[task.function]
        # Waiting longer than the agents below lets their partial chunks get in.
        self._patience = self.window * task.height
        chunk_bytes = _PART_BYTES * max(task.children, 1) + 4 * task.terminals
        self._most_open = max(1, min(MAX_OPEN_CHUNKS, MAX_HELD_BYTES // chunk_bytes))
        self._open: OrderedDict[bytes, _OpenChunk] = OrderedDict()
        self._leaving: list[_OpenChunk] = []
        self._opened = Claims()
        self._joiner = pieces.Joiner()
        self._sound_trailers: set[bytes] = set()
        self._recipes: dict[frozenset[_Child], _Recipe] = {}

    def receive(self, packets: Iterable[Packet], now: float) -> None:
        self._gather(packets, now)
        self._send_leaving()

    def deadline(self) -> float | None:
        return next(iter(self._open.values()))[2] if self._open else None

    def flush(self, now: float) -> None:
        while (deadline := self.deadline()) is not None and deadline <= now:
            self.counters["timed_out"] += 1
            self._leaving.append(self._open.popitem(last=False)[1])
        self._send_leaving()

    def _gather(self, packets: Iterable[Packet], now: float) -> None:
        # The agent's hot loop. A header is parsed only when it opens a chunk, and a trailer only
        # when it is new: after that, equal bytes prove them sound.
        find, sound_trailers, children = self._open.get, self._sound_trailers, self.task.children
        child: _Child
        for data, child in packets:
            header = data[:_HEADER_BYTES]
            try:
                chunk = find(header)
                if chunk is None:
                    if header.startswith(pieces.MAGIC):
                        self._join(data, int(child), now)
                        continue
                    chunk = self._open_chunk(header, data, now)
                parts, end, _ = chunk
                if len(data) != end:
                    child, data = data[end:], data[:end]
                    if child not in sound_trailers:
                        self._check_trailer(child)
                if child in parts:
                    raise wire.PacketError("duplicate")
            except wire.PacketError as error:
                self.counters[error.args[0]] += 1
                continue
            parts[child] = data
            if len(parts) >= children:
                self._leaving.append(self._open.pop(header))

    def _join(self, piece: bytes, source: int, now: float) -> None:
        if packet := self._joiner.add(piece, source):
            self._gather([(packet, source)], now)

    def _open_chunk(self, header: bytes, data: bytes, now: float) -> _OpenChunk:
        number, length, index, end = wire.read_header(data)
        if len(data) != end and (trailer := data[end:]) not in self._sound_trailers:
            self._check_trailer(trailer)
        # The last chunk claims the rest of its round's span, so that rounds in a row join up.
        span = number * wire.MAX_CHUNKS
        is_last = (index + 1) * wire.CHUNK_VALUES >= length
        if not self._opened.claim(span + index, span + (wire.MAX_CHUNKS if is_last else index + 1)):
            raise wire.PacketError("late")
        if len(self._open) >= self._most_open:
            self.counters["evicted"] += 1
            self._leaving.append(self._open.popitem(last=False)[1])
        chunk: _OpenChunk = {}, end, now + self._patience
        self._open[header] = chunk
        return chunk

    def _check_trailer(self, trailer: bytes) -> None:
        if len(wire.read_trailer(trailer, self._operation).terminals) > self.task.terminals:
            raise wire.PacketError("mismatched")
        if len(self._sound_trailers) > self.task.children + _SPARE_CACHE_ENTRIES:
            self._sound_trailers.clear()
        self._sound_trailers.add(trailer)

    def _send_leaving(self) -> None:
        """Merge all chunks of one recipe and length in a single NumPy call."""
        groups: defaultdict[tuple[_Recipe, int], list[bytes]] = defaultdict(list)
        for parts, end, _ in self._leaving:
            children = frozenset(parts)
            recipe = self._recipes.get(children) or self._make_recipe(children)
            groups[recipe, end] += map(parts.__getitem__, recipe.children)
        self._leaving.clear()
        for (recipe, end), rows in groups.items():
            width = len(recipe.children)
            table = np.frombuffer(b"".join(rows), wire.VALUE).reshape(-1, width, end // 8)
            with np.errstate(all="ignore"):
                merged = self._operation.merge.reduce(table[:, :, _HEADER_BYTES // 8 :], axis=1)
            values = merged.astype(wire.VALUE, copy=False).tobytes()
            size = end - _HEADER_BYTES
            for start, row in zip(range(0, len(values), size), rows[::width], strict=True):
                packet = row[:_HEADER_BYTES] + values[start : start + size] + recipe.trailer
                if len(packet) <= MAX_PAYLOAD:
                    self.send(packet)
                else:
                    for piece in pieces.split(packet):
                        self.send(piece)
            self.counters["duplicate"] += recipe.duplicates * len(merged)

    def _make_recipe(self, children: frozenset[_Child]) -> _Recipe:
        parts: DisjointParts[_Child] = DisjointParts()
        duplicates = 0
        for child in children:
            if isinstance(child, int):
                terminals = frozenset([child])
            else:
                terminals = wire.read_trailer(child, self._operation).terminals
            if len(parts.terminals) + len(terminals) <= wire.MAX_TERMINALS:
                duplicates += parts.add(terminals, child)
        trailer = wire.write_trailer(
            parts.terminals, self._operation.code, self.task.total_terminals
        )
        if len(self._recipes) > _SPARE_CACHE_ENTRIES:
            self._recipes.clear()
        recipe = self._recipes[children] = _Recipe(parts.in_order(), trailer, duplicates)
        return recipe
