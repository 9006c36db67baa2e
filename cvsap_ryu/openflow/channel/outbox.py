"""Sends to a switch without ever blocking the caller.

Ryu's own queue blocks at 16 messages, which would let other threads in mid-change. It also wakes a
thread for each switch, so what fits the socket at once is written from here.
"""

from typing import Any, ClassVar

from ryu.lib import hub

from cvsap_ryu.openflow.channel.ryu_internals import write_if_idle
from cvsap_ryu.openflow.green_clock import GreenClock

_CLOCK = GreenClock()


class Outbox:
    _due: ClassVar[list["Outbox"]] = []

    def __init__(self, datapath: Any) -> None:
        self._datapath = datapath
        self._messages: list[bytes] = []
        self._is_writing = False
        self._is_open = True

    def post(self, message: bytes) -> None:
        """It leaves, with the others, once the caller has yielded."""
        self._messages.append(message)
        if not self._is_writing:
            self._is_writing = True
            self._due.append(self)
            if len(self._due) == 1:
                _CLOCK.later(0, self._write_all)

    def close(self) -> None:
        self._is_open = False

    @classmethod
    def _write_all(cls) -> None:
        due, cls._due = cls._due, []
        for outbox in due:
            outbox._write()

    def _write(self) -> None:
        data, self._messages = b"".join(self._messages), []
        rest = data[write_if_idle(self._datapath, data) :] if self._is_open else b""
        if len(rest) == len(data) > 0:
            hub.spawn(self._write_by_ryu, rest)
            return
        if rest:
            # Nothing may come between the halves of a message. The queue is empty, so this
            # does not block.
            self._datapath.send(rest)
        self._is_writing = False

    def _write_by_ryu(self, data: bytes) -> None:
        try:
            while data and self._is_open:
                self._datapath.send(data)
                data, self._messages = b"".join(self._messages), []
        finally:
            self._is_writing = False
