"""StatsD counters from many hosts, and the totals that a plain collector on the root sees."""

import contextlib
import os
import socket
from collections import Counter
from collections.abc import Callable, Iterable

from cvsap_ryu.lab.errors import LabError
from cvsap_ryu.lab.pacing import PacedSender
from cvsap_ryu.lab.sandbox import keep_everything
from cvsap_ryu.lab.waiting import wait_until

FLUSH_SECONDS = 5.0


class Tally(PacedSender):
    """In each turn, every terminal sends a packet that adds 1 to a counter of its own."""

    def __init__(
        self,
        open_socket: Callable[[str], socket.socket],
        root: str,
        port: int,
        terminals: Iterable[str],
        *,
        rate: float,
    ) -> None:
        super().__init__(rate)
        self.marker = f"tally{os.urandom(4).hex()}.".encode()
        self.sent: Counter[str] = Counter()
        self._open_socket = open_socket
        self._destination = (root, port)
        self._totals: Counter[str] = Counter()
        self._packets = 0
        self._senders = {terminal: open_socket(terminal) for terminal in terminals}
        self._collector = open_socket(root)
        keep_everything(self._collector)
        self._collector.bind(self._destination)

    @property
    def totals(self) -> Counter[str]:
        """What the root has counted for each terminal. It is exact if it equals `sent`."""
        self._read()
        return self._totals.copy()

    @property
    def packets(self) -> int:
        """How many packets reached the root."""
        self._read()
        return self._packets

    def add(self, terminal: str) -> None:
        """Let one more terminal send, from the next turn on."""
        self._senders = {**self._senders, terminal: self._open_socket(terminal)}

    def send(self, turns: int) -> Counter[str]:
        """Take so many turns, wait for the agents to flush, and return the totals."""
        self._send_now(turns)
        return self.totals

    def wait_for_delivery(self, count: int = 20, timeout: float = 30.0) -> None:
        """Until the root's total for every terminal has grown by so much."""
        before = self.totals
        wait_until(
            lambda: all(self.totals[host] >= before[host] + count for host in self._senders),
            f"{count} more from every terminal",
            timeout,
        )

    def close(self) -> None:
        self._halt()
        self._read()
        for endpoint in (self._collector, *self._senders.values()):
            endpoint.close()

    def _take_turn(self) -> None:
        for terminal, sender in self._senders.items():
            self.sent[terminal] += 1
            with contextlib.suppress(OSError):
                sender.sendto(self.marker + f"{terminal}:1|c".encode(), self._destination)

    def _settle(self) -> None:
        with contextlib.suppress(LabError):
            wait_until(lambda: self.totals >= self.sent, "the totals", FLUSH_SECONDS)

    def _read(self) -> None:
        with contextlib.suppress(BlockingIOError):
            while self._collector.fileno() >= 0:
                lines = self._collector.recv(65536).splitlines()
                ours = [line for line in lines if line.startswith(self.marker)]
                self._packets += bool(ours)
                for line in ours:
                    terminal, value = line[len(self.marker) :].removesuffix(b"|c").split(b":")
                    self._totals[terminal.decode()] += int(value)
