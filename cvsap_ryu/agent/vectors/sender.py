"""A terminal's end of a vector tree."""

import socket
import time
from contextlib import AbstractContextManager

from numpy.typing import ArrayLike

from cvsap_ryu.agent.outbox import BURST
from cvsap_ryu.agent.udp import resolve
from cvsap_ryu.agent.vectors.wire import check_integer, terminal_packets
from cvsap_ryu.errors import InputError


class Sender(AbstractContextManager["Sender"]):
    """Sends a terminal's vectors to the root's address and port.

    A terminal is known by its source address, whatever the port or the process. Give each a
    `terminal_id` only where several share an address. Bursts are spread out to
    `packets_per_second`; None sends at full speed.
    """

    def __init__(
        self,
        root: str,
        port: int,
        *,
        terminal_id: int | None = None,
        packets_per_second: float | None = 2000.0,
    ) -> None:
        check_integer("the port", port, 1, 65535)
        if packets_per_second is not None and not packets_per_second >= 1:
            raise InputError(f"packets a second must be at least 1, not {packets_per_second}")
        self._destination = resolve(root, port)
        self._terminal_id = terminal_id
        self._interval = 1 / packets_per_second if packets_per_second else 0.0
        self._paid_until = 0.0
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)

    def send(self, round: int, values: ArrayLike) -> int:
        """Send this terminal's vector for a round, and return the number of packets.

        Sending a round again is safe: it counts once.
        """
        packets = terminal_packets(round, values, self._terminal_id)
        for packet in packets:
            now = time.monotonic()
            self._paid_until = max(self._paid_until, now) + self._interval
            if (ahead := self._paid_until - now - BURST * self._interval) > 0:
                time.sleep(ahead)
            self._socket.sendto(packet, self._destination)
        return len(packets)

    def close(self) -> None:
        self._socket.close()

    def __exit__(self, *_: object) -> None:
        self.close()
