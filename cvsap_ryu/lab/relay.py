"""A port on the caller's loopback that leads to one on a sandbox's."""

import contextlib
import socket
import threading

from cvsap_ryu.lab.errors import LabError
from cvsap_ryu.lab.sandbox import Sandbox

LOOPBACK = "127.0.0.1"


class Relay:
    """Port 0 takes any free port. Without `inner_port`, the two have the same number."""

    def __init__(self, sandbox: Sandbox, inner_port: int | None, port: int = 0) -> None:
        self._sandbox = sandbox
        try:
            self._listener = socket.create_server((LOOPBACK, port))
        except OSError as error:
            raise LabError(f"cannot listen on port {port}: {error.strerror}") from None
        self.inner_port: int = inner_port or self._listener.getsockname()[1]
        self.url = f"http://{LOOPBACK}:{self._listener.getsockname()[1]}"
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self._acceptor.start()

    def close(self) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                outer, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(outer,), daemon=True).start()

    def _connect(self) -> socket.socket:
        with self._sandbox.network():
            return socket.create_connection((LOOPBACK, self.inner_port))

    def _serve(self, outer: socket.socket) -> None:
        with contextlib.suppress(OSError, LabError), outer, self._connect() as inner:
            for end in (outer, inner):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            answers = threading.Thread(target=_copy, args=(inner, outer), daemon=True)
            answers.start()
            _copy(outer, inner)
            answers.join()


def _copy(source: socket.socket, sink: socket.socket) -> None:
    with contextlib.suppress(OSError):
        while data := source.recv(65536):
            sink.sendall(data)
    with contextlib.suppress(OSError):
        sink.shutdown(socket.SHUT_WR)
