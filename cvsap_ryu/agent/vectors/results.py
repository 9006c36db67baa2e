"""Putting the parts that reach the root together into one result a round."""

import math
from collections import Counter, OrderedDict, deque

from cvsap_ryu.agent.udp import buffer_room
from cvsap_ryu.agent.vectors import pieces, polls, wire
from cvsap_ryu.agent.vectors.once import Claims
from cvsap_ryu.agent.vectors.open_round import OpenRound, Result
from cvsap_ryu.agent.vectors.receipts import Receipts, Senders
from cvsap_ryu.errors import InputError

MAX_HELD_BYTES = 256 << 20
MAX_FINISHED_BYTES = 256 << 20
MAX_OPEN_ROUNDS = 16_384
# What Python spends on keeping a part, and on each terminal in it.
_PART_OVERHEAD = 800
_TERMINAL_OVERHEAD = 150


def _bytes_of(result: Result) -> int:
    return _PART_OVERHEAD + 2 * result.values.nbytes + _TERMINAL_OVERHEAD * result.terminals


class Assembler:
    """The collector without its socket. Each round enters `finished` once."""

    def __init__(self, function: str, terminals: int | None, timeout: float) -> None:
        if function not in wire.OPERATIONS:
            raise InputError(f"function {function!r} is not one of {', '.join(wire.OPERATIONS)}")
        if terminals is not None:
            wire.check_integer("the number of terminals", terminals, 1, wire.MAX_TERMINALS)
        if not 0 < timeout < math.inf:
            raise InputError(f"the timeout must be a positive number of seconds, not {timeout}")
        self.finished: deque[Result] = deque()
        self.counters: Counter[str] = Counter()
        self.senders = Senders()
        self._finished_bytes = 0
        self._function = function
        self._terminals = terminals or 0
        self._timeout = timeout
        self._open: OrderedDict[int, OpenRound] = OrderedDict()
        self._opened = Claims()
        self._joiner = pieces.Joiner()
        self._held_bytes = 0
        self._receipts = Receipts()
        self._room = buffer_room()
        self._last_expected = terminals or 1

    @property
    def backlog(self) -> float:
        """The results that wait to be taken, as a share of the most that may."""
        return self._finished_bytes / MAX_FINISHED_BYTES

    def take(self) -> Result:
        result = self.finished.popleft()
        self._finished_bytes -= _bytes_of(result)
        return result

    def add(self, data: bytes, source: int, now: float) -> None:
        self.counters["received"] += 1
        try:
            packet = self._joiner.add(data, source) if data.startswith(pieces.MAGIC) else data
            if packet is not None:
                self._add_packet(packet, source, now)
        except wire.PacketError as error:
            self.counters[error.args[0]] += 1

    def answer(self, poll: polls.Poll, now: float) -> polls.Answer:
        self.senders.note(poll, now)
        terminal = poll.terminal
        states = bytes([self._state_of(number, index, terminal) for number, index in poll.asked])
        window = max(min(self._room // self._last_expected, poll.window), 1)
        if self.backlog > 0.5 or self._is_far_ahead(terminal):
            window = 0
        return polls.Answer(poll.session, poll.serial, window, states)

    def abandon_open_rounds(self) -> None:
        self._open.clear()
        self._held_bytes = 0

    def deadline(self) -> float:
        return next(iter(self._open.values())).deadline if self._open else math.inf

    def expire_one(self, now: float) -> bool:
        """Finish the round that has waited longest, if its time is up.

        One at a time, since a result can be thousands of times larger than its packets.
        """
        for _ in range(len(self._open)):
            number, state = next(iter(self._open.items()))
            if state.deadline > now:
                break
            if not self.senders.may_yet_deliver(state.everywhere(), state.progressed, now):
                self._finish(number)
                return True
            state.deadline = now + self._timeout
            self._open.move_to_end(number)
        return False

    def _state_of(self, number: int, index: int, terminal: int) -> int:
        if self._receipts.holds(number, terminal):
            return polls.FINISHED
        if state := self._open.get(number):
            chunk = state.chunks.get(index & ~polls.IN_AN_AGENT)
            if chunk and terminal in chunk.terminals:
                return polls.HELD
        elif number in self._opened:
            return polls.TOO_LATE
        return polls.WAITING if index & polls.IN_AN_AGENT else polls.MISSING

    def _is_far_ahead(self, terminal: int) -> bool:
        """Half the room is taken, and the round idle longest waits for somebody else."""
        is_crowded = 2 * self._held_bytes > MAX_HELD_BYTES or 2 * len(self._open) > MAX_OPEN_ROUNDS
        return is_crowded and terminal in next(iter(self._open.values())).everywhere()

    def _add_packet(self, packet: bytes, source: int, now: float) -> None:
        number, length, index, end = wire.read_header(packet)
        origin = wire.Origin(frozenset([source]))
        if len(packet) > end:
            origin = wire.read_trailer(packet[end:], wire.OPERATIONS[self._function])
        if number not in self._open:
            if not self._opened.claim(number, number + 1):
                raise wire.PacketError("late")
            self._open[number] = OpenRound(length, self._terminals)
        state = self._open[number]
        if length != state.length:
            raise wire.PacketError("mismatched")
        # While terminals join or leave, agents disagree, and the higher number is the safe one.
        state.expected = max(state.expected, origin.total_terminals)
        self._last_expected = state.expected or 1

        chunk = state.chunks[index]
        before = len(chunk.terminals)
        if dropped := chunk.add(origin.terminals, packet[wire.HEADER.size : end]):
            self.counters["duplicate"] += dropped
        if gained := len(chunk.terminals) - before:
            cost = end + _PART_OVERHEAD + gained * _TERMINAL_OVERHEAD
            state.contributions += gained
            state.held_bytes += cost
            self._held_bytes += cost
            state.progressed, state.deadline = now, now + self._timeout
            self._open.move_to_end(number)
        if state.is_complete():
            self._finish(number)
        elif self._held_bytes > MAX_HELD_BYTES or len(self._open) > MAX_OPEN_ROUNDS:
            self.counters["evicted"] += 1
            self.expire_one(math.inf)

    def _finish(self, number: int) -> None:
        state = self._open.pop(number)
        self._held_bytes -= state.held_bytes
        everywhere = state.everywhere()
        self._receipts.add(number, everywhere)
        self.finished.append(state.result(number, self._function, everywhere))
        self._finished_bytes += _bytes_of(self.finished[-1])
