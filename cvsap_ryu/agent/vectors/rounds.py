"""The vector functions inside an agent. Each chunk of each round is merged on its own.

A chunk that lacks children leaves `height` windows after its oldest value reached any agent.
Packets say how many windows they have waited already, so timeouts do not add up along a path,
and a parent always outwaits its children if the terminals send within one window.
"""

import math
from collections import OrderedDict, defaultdict, deque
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

_Parts = dict[_Child, bytes]
"""Each child's header and values."""

_OpenChunk = tuple[_Parts, int, float]
"""The parts, the length of each in bytes, and the deadline."""


@dataclass(frozen=True)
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
        self._patience = self.window * task.height
        chunk_bytes = _PART_BYTES * max(task.children, 1) + 4 * task.terminals
        self._most_open = max(1, min(MAX_OPEN_CHUNKS, MAX_HELD_BYTES // chunk_bytes))
        self._open: OrderedDict[bytes, _OpenChunk] = OrderedDict()
        # Deadlines ahead of those in `_open`: a sorted queue for each number of windows waited.
        self._hastened: dict[int, deque[tuple[float, bytes]]] = {}
        self._leaving: list[_OpenChunk] = []
        self._opened = Claims()
        self._joiner = pieces.Joiner()
        self._sound_trailers: dict[bytes, int] = {}
        self._recipes: dict[tuple[frozenset[_Child], int], _Recipe] = {}

    def receive(self, packets: Iterable[Packet], now: float) -> None:
        self._gather(packets, now)
        self._send_leaving(waited=0)

    def deadline(self) -> float | None:
        if not self._open:
            return None
        hastened = (queue[0][0] for queue in self._hastened.values() if queue)
        return min([self._oldest_deadline(), *hastened])

    def flush(self, now: float) -> None:
        for queue in self._hastened.values():
            while queue and queue[0][0] <= now:
                if chunk := self._open.pop(queue.popleft()[1], None):
                    self._leaving.append(chunk)
        while self._open and self._oldest_deadline() <= now:
            self._leaving.append(self._open.popitem(last=False)[1])
        self.counters["timed_out"] += len(self._leaving)
        self._send_leaving(waited=0 if now == math.inf else self.task.height)

    def _oldest_deadline(self) -> float:
        return next(iter(self._open.values()))[2]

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
        waited = self._check_trailer(data[end:]) if len(data) != end else 0
        # The last chunk claims the rest of its round's span, so that rounds in a row join up.
        span = number * wire.MAX_CHUNKS
        is_last = (index + 1) * wire.CHUNK_VALUES >= length
        if not self._opened.claim(span + index, span + (wire.MAX_CHUNKS if is_last else index + 1)):
            raise wire.PacketError("late")
        if len(self._open) >= self._most_open:
            self.counters["evicted"] += 1
            self._leaving.append(self._open.popitem(last=False)[1])
        if waited:
            queue = self._hastened.setdefault(waited, deque(maxlen=self._most_open))
            queue.append((now + self._patience - waited * self.window, header))
        chunk: _OpenChunk = {}, end, now + self._patience
        self._open[header] = chunk
        return chunk

    def _check_trailer(self, trailer: bytes) -> int:
        """Refuse a bad trailer. Return the windows that its packet has waited."""
        if (waited := self._sound_trailers.get(trailer)) is not None:
            return waited
        origin = wire.read_trailer(trailer, self._operation)
        if len(origin.terminals) > self.task.terminals:
            raise wire.PacketError("mismatched")
        if len(self._sound_trailers) > self.task.children + _SPARE_CACHE_ENTRIES:
            self._sound_trailers.clear()
        waited = self._sound_trailers[trailer] = min(origin.waited, self.task.height - 1)
        return waited

    def _send_leaving(self, waited: int) -> None:
        groups: defaultdict[tuple[frozenset[_Child], int], list[_Parts]] = defaultdict(list)
        for parts, end, _ in self._leaving:
            groups[frozenset(parts), end].append(parts)
        self._leaving.clear()
        for (children, end), chunks in groups.items():
            recipe = self._recipes.get((children, waited)) or self._make_recipe(children, waited)
            self.counters["duplicate"] += recipe.duplicates * len(chunks)
            packets = self._merge(chunks, end, recipe)
            if len(packets[0]) > MAX_PAYLOAD:
                packets = [piece for packet in packets for piece in pieces.split(packet)]
            for packet in packets:
                self.send(packet)

    def _merge(self, chunks: list[_Parts], end: int, recipe: _Recipe) -> list[bytes]:
        """One packet for each chunk. All are merged in a single NumPy call."""
        rows = b"".join([parts[child] for parts in chunks for child in recipe.children])
        table = np.frombuffer(rows, np.uint8).reshape(len(chunks), -1, end)
        with np.errstate(all="ignore"):
            merged = self._operation.merge.reduce(table[..., _HEADER_BYTES:].view(wire.VALUE), 1)
        output = np.empty((len(chunks), end + len(recipe.trailer)), np.uint8)
        output[:, :_HEADER_BYTES] = table[:, 0, :_HEADER_BYTES]
        output[:, _HEADER_BYTES:end] = merged.astype(wire.VALUE, copy=False).view(np.uint8)
        output[:, end:] = memoryview(recipe.trailer)
        packets: list[bytes] = output.view(f"V{output.shape[1]}").ravel().tolist()
        return packets

    def _make_recipe(self, children: frozenset[_Child], waited: int) -> _Recipe:
        parts: DisjointParts[_Child] = DisjointParts()
        duplicates, longest_wait = 0, waited
        for child in children:
            if isinstance(child, int):
                origin = wire.Origin(frozenset([child]))
            else:
                origin = wire.read_trailer(child, self._operation)
            longest_wait = max(longest_wait, origin.waited)
            if len(parts.terminals) + len(origin.terminals) <= wire.MAX_TERMINALS:
                duplicates += parts.add(origin.terminals, child)
        trailer = wire.write_trailer(
            parts.terminals, self._operation.code, self.task.total_terminals, longest_wait
        )
        if len(self._recipes) > _SPARE_CACHE_ENTRIES:
            self._recipes.clear()
        recipe = self._recipes[children, waited] = _Recipe(parts.in_order(), trailer, duplicates)
        return recipe
