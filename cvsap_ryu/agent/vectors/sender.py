"""A terminal's end of a vector tree."""

import socket
import time
from contextlib import AbstractContextManager

from numpy.typing import ArrayLike

from cvsap_ryu.agent.outbox import BURST
from cvsap_ryu.agent.udp import resolve
from cvsap_ryu.agent.vectors.polls import MAX_PATIENCE
from cvsap_ryu.agent.vectors.reliable import ReliableLink
from cvsap_ryu.agent.vectors.wire import MAX_TERMINAL_ID, check_integer, terminal_packets
from cvsap_ryu.errors import InputError


class Sender(AbstractContextManager["Sender"]):
    """Sends a terminal's vectors to the root's address and port.

    A terminal is known by its source address, whatever the port or the process. Give each a
    `terminal_id` only where several share an address. Bursts are spread out to
    `packets_per_second`; None sends at full speed.

    A `reliable` sender repeats what the collector has not confirmed. If nothing is confirmed for
    `timeout` seconds, or a round came too late, the next `send`, `flush` or `close` raises a
    `DeliveryError` that names the rounds.
    """

    def __init__(
        self,
        root: str,
        port: int,
        *,
        terminal_id: int | None = None,
        packets_per_second: float | None = 2000.0,
        reliable: bool = False,
        timeout: float = 30.0,
    ) -> None:
        check_integer("the port", port, 1, 65535)
        if packets_per_second is not None and not packets_per_second >= 1:
            raise InputError(f"packets a second must be at least 1, not {packets_per_second}")
        if not 0 < timeout <= MAX_PATIENCE:
            raise InputError(
                f"the timeout must be above 0 and at most {MAX_PATIENCE} s, not {timeout}"
            )
        if reliable and terminal_id is not None:
            check_integer("a terminal's id", terminal_id, 0, MAX_TERMINAL_ID)
        self._destination = resolve(root, port)
        self._terminal_id = terminal_id
        self._interval = 1 / packets_per_second if packets_per_second else 0.0
        self._paid_until = 0.0
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._link = (
            ReliableLink(self._socket, self._destination, terminal_id, timeout)
            if reliable
            else None
        )

    def send(self, round: int, values: ArrayLike) -> int:
        """Send this terminal's vector for a round, and return the number of packets.

        Sending a round again is safe: it counts once. A reliable sender returns before the round
        is confirmed, and waits only while too much is unconfirmed.
        """
        packets = terminal_packets(round, values, self._terminal_id)
        if self._link:
            self._link.raise_failures()
        for index, packet in enumerate(packets):
            now = time.monotonic()
            self._paid_until = max(self._paid_until, now) + self._interval
            if (ahead := self._paid_until - now - BURST * self._interval) > 0:
                time.sleep(ahead)
            if self._link:
                self._link.add((int(round), index), packet)
            else:
                self._socket.sendto(packet, self._destination)
        return len(packets)

    def flush(self) -> None:
        """Wait until all that a reliable sender has sent is confirmed."""
        if self._link:
            self._link.flush()

    def close(self) -> None:
        """Flush, and free the socket."""
        try:
            self.flush()
        finally:
            self._release()

    def __exit__(self, kind: object, *_: object) -> None:
        if kind is None:
            self.close()
        else:  # waiting would delay that error, and a DeliveryError would hide it
            self._release()

    def _release(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()
        self._socket.close()
