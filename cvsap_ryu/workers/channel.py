"""Messages over a socket pair, for green and real threads alike.

No socket here ever blocks. The only wait is `select.select`, which eventlet makes green.
"""

import contextlib
import pickle
import select
import socket
import struct
import time
from typing import Any

_LENGTH = struct.Struct("!Q")
_CHUNK = 1 << 16


class Wakeup:
    """Wakes the one thread that waits on it. `set` never blocks or yields."""

    def __init__(self) -> None:
        self._sender, self.socket = socket.socketpair()
        self._sender.setblocking(False)
        self.socket.setblocking(False)
        self._is_set = False

    def set(self) -> None:
        if not self._is_set:
            self._is_set = True
            self._sender.send(b"!")

    def wait(self, timeout: float | None) -> None:
        if _select([self.socket], [], timeout):
            self.clear()

    def clear(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self.socket.recv(_CHUNK)
            self._is_set = False

    def close(self) -> None:
        self._sender.close()
        self.socket.close()


class Channel:
    def __init__(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        self._socket = connection
        self._inbox = bytearray()
        self._outbox = bytearray()
        self.connected = True

    def fileno(self) -> int:
        return self._socket.fileno()

    @property
    def has_backlog(self) -> bool:
        return bool(self._outbox)

    def send(self, message: object) -> None:
        """Queue the message. What the socket does not take now leaves during `receive`."""
        payload = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        self._outbox += _LENGTH.pack(len(payload)) + payload
        self._write()

    def flush(self) -> None:
        while self._outbox:
            _select([], [self._socket], None)
            self._write()

    def receive(self, timeout: float | None, wakeup: Wakeup | None = None) -> list[Any]:
        """Wait for something to happen, and return the messages that are complete, if any."""
        readers = [self._socket, wakeup.socket] if wakeup else [self._socket]
        ready = _select(readers, [self._socket] if self._outbox else [], timeout)
        if wakeup and wakeup.socket in ready:
            wakeup.clear()
        self._write()
        self._read()
        messages = []
        while len(self._inbox) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(self._inbox)[0]
            if len(self._inbox) < end:
                break
            messages.append(pickle.loads(self._inbox[_LENGTH.size : end]))
            del self._inbox[:end]
        return messages

    def close(self) -> None:
        self.connected = False
        self._socket.close()

    def _write(self) -> None:
        try:
            while self._outbox:
                del self._outbox[: self._socket.send(self._outbox)]
        except BlockingIOError:
            pass
        except OSError:
            # The peer has gone. Reading finds that out, after the peer's last words.
            self._outbox.clear()

    def _read(self) -> None:
        try:
            while data := self._socket.recv(_CHUNK):
                self._inbox += data
                if len(data) < _CHUNK:
                    return
        except BlockingIOError:
            return
        except OSError:
            pass
        self.connected = False


def _select(
    readers: list[socket.socket], writers: list[socket.socket], timeout: float | None
) -> list[socket.socket]:
    ready = select.select(readers, writers, [], None if timeout is None else max(timeout, 0))[0]
    # Eventlet wakes a thread once for each socket that was ready. The spare wake-ups must land
    # here, and not in whatever a job's callback waits for next.
    for _ in range(len(readers) + len(writers) - 1):
        time.sleep(0)
    return ready
