"""The packets in which a reliable sender asks what has arrived, and the collector answers."""

import struct
from collections.abc import Sequence
from itertools import starmap
from typing import NamedTuple

from cvsap_ryu.agent.vectors.wire import MAX_TERMINAL_ID, PacketError

POLL_MAGIC, ANSWER_MAGIC = b"CVQ\x01", b"CVA\x01"
MOST_ASKED = 96
"""So that a poll is no longer than a full chunk."""
MAX_PATIENCE = 65535
NO_ID = 2**32 - 1

IN_AN_AGENT = 0x8000
"""An agent adds this to the index of a chunk that waits in it."""

MISSING, WAITING, HELD, FINISHED, TOO_LATE = range(5)
"""Where a chunk is: nowhere; in an agent; in an open round; in a reported one; left out of it."""

_POLL = struct.Struct("<4sIHHHIQI")
_ASKED = struct.Struct("<QH")
_ANSWER = struct.Struct("<4sQIH")

ChunkId = tuple[int, int]
"""The round, and the chunk's index in it."""


class Poll(NamedTuple):
    address: int
    port: int
    """Where the answer goes. Whoever gets the poll first fills both in; until then they are 0."""
    window: int
    """Each agent lowers it to one terminal's share of its buffer."""
    patience: int
    """The seconds for which the sender keeps trying. 0 says that it has closed."""
    terminal_id: int
    session: int
    serial: int
    asked: Sequence[ChunkId]

    @property
    def terminal(self) -> int:
        return self.address if self.terminal_id == NO_ID else self.terminal_id


class Answer(NamedTuple):
    session: int
    serial: int
    window: int
    """The most chunks that the sender may have under way."""
    states: bytes


def write_poll(poll: Poll) -> bytes:
    return _POLL.pack(POLL_MAGIC, *poll[:-1]) + b"".join(starmap(_ASKED.pack, poll.asked))


def read_poll(data: bytes, source: int, port: int) -> Poll:
    if len(data) < _POLL.size or (len(data) - _POLL.size) % _ASKED.size:
        raise PacketError("malformed")
    poll = Poll._make([*_POLL.unpack_from(data)[1:], list(_ASKED.iter_unpack(data[_POLL.size :]))])
    if MAX_TERMINAL_ID < poll.terminal_id < NO_ID:
        raise PacketError("malformed")
    return poll if poll.port else poll._replace(address=source, port=port)


def write_answer(answer: Answer) -> bytes:
    return _ANSWER.pack(ANSWER_MAGIC, *answer[:-1]) + answer.states


def read_answer(data: bytes) -> Answer | None:
    if len(data) < _ANSWER.size or not data.startswith(ANSWER_MAGIC):
        return None
    return Answer._make([*_ANSWER.unpack_from(data)[1:], data[_ANSWER.size :]])
