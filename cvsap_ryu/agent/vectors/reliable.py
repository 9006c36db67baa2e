"""Runs a reliable delivery on a socket: in the user's thread while it sends, else in another."""

import select
import socket
import time
from collections.abc import Callable

from cvsap_ryu.agent.udp import BATCH
from cvsap_ryu.agent.vectors.background import Background
from cvsap_ryu.agent.vectors.delivery import Delivery
from cvsap_ryu.agent.vectors.polls import ChunkId

# Looking for answers costs a system call, so a busy sender does it only now and then.
_SERVE_EVERY = 32


class ReliableLink:
    def __init__(
        self,
        sock: socket.socket,
        destination: tuple[str, int],
        terminal_id: int | None,
        timeout: float,
    ) -> None:
        self._socket = sock
        self._destination = destination
        self._answers = select.poll()
        self._answers.register(sock, select.POLLIN)
        self._delivery = Delivery(self._transmit, terminal_id, timeout)
        self._added = 0
        self._refusal: str | None = None
        self._background = Background(self._serve)
        self._background.start()

    def add(self, chunk: ChunkId, packet: bytes) -> None:
        delivery = self._delivery
        with self._background.lock:
            delivery.add(chunk, packet, time.monotonic())
            if not self._added % _SERVE_EVERY:
                self._serve()
            self._added += 1
            if delivery.is_full:
                self._serve_while(lambda: delivery.is_full)

    def raise_failures(self) -> None:
        with self._background.lock:
            error = self._delivery.take_error()
        if error:
            if self._refusal:
                error.args = (f"{error}; sending failed with: {self._refusal}",)
            raise error

    def flush(self) -> None:
        delivery = self._delivery
        with self._background.lock:
            delivery.is_flushing = True
            try:
                self._serve_while(lambda: not delivery.is_done)
            finally:
                delivery.is_flushing = False
        self.raise_failures()

    def close(self) -> None:
        self._background.stop()
        self._delivery.say_goodbye()

    def _serve_while(self, condition: Callable[[], bool]) -> None:
        while condition():
            self._answers.poll(1000 * max(self._delivery.deadline() - time.monotonic(), 0))
            self._serve()

    def _serve(self) -> None:
        for _ in range(BATCH):
            if not self._answers.poll(0):
                break
            try:
                data = self._socket.recv(2048, socket.MSG_DONTWAIT)
            except OSError:
                break
            self._delivery.hear(data, time.monotonic())
        self._delivery.tick(time.monotonic())

    def _transmit(self, packet: bytes) -> None:
        try:
            self._socket.sendto(packet, self._destination)
        except OSError as error:  # a link that is down or a filter: one more way to lose a packet
            self._refusal = error.strerror
