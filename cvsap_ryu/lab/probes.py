"""Numbered UDP packets from one host, and an account of what real sockets on others got."""

import contextlib
import ipaddress
import itertools
import os
import socket
import statistics
import struct
import sys
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from cvsap_ryu.errors import InputError
from cvsap_ryu.lab.errors import LabError
from cvsap_ryu.lab.pacing import PacedSender
from cvsap_ryu.lab.sandbox import keep_everything
from cvsap_ryu.lab.waiting import wait_until
from cvsap_ryu.network.addresses import family, without_zone

SO_TIMESTAMPNS = 35
IP_RECVTTL = 12
MOST_UNREAD = 10_000
"""The kernel limits the memory of all UDP sockets together, so a long stream reads as it goes."""
IN_FLIGHT_SECONDS = 1.0
COPY_SECONDS = 0.05
LARGEST_DATAGRAM = 65_507

_HEADER = struct.Struct("!8sQd")  # the stream's marker, the packet's number, when it was sent
_TIMESPEC = struct.Struct("@ll")
_ports = itertools.cycle(range(10_000, 20_000))


class _Options(NamedTuple):
    level: int
    ttl: int
    multicast_ttl: int
    loop: int
    join: int
    tell_ttl: int
    told_ttl: int


_OPTIONS = {
    4: _Options(
        socket.IPPROTO_IP,
        socket.IP_TTL,
        socket.IP_MULTICAST_TTL,
        socket.IP_MULTICAST_LOOP,
        socket.IP_ADD_MEMBERSHIP,
        IP_RECVTTL,
        socket.IP_TTL,
    ),
    6: _Options(
        socket.IPPROTO_IPV6,
        socket.IPV6_UNICAST_HOPS,
        socket.IPV6_MULTICAST_HOPS,
        socket.IPV6_MULTICAST_LOOP,
        socket.IPV6_JOIN_GROUP,
        socket.IPV6_RECVHOPLIMIT,
        socket.IPV6_HOPLIMIT,
    ),
}


@dataclass(frozen=True)
class Reception:
    """What one socket got. Times are in seconds, and `first_arrival` is a `time.time()`.

    `lost` counts all that was sent while the socket was open and did not arrive; `skipped` only
    what is missing between its first and its last packet. A packet is `altered` if its payload,
    source or TTL differs from what was sent. `longest_silence` is between two arrivals.
    """

    received: int
    lost: int
    skipped: int
    duplicated: int
    altered: int
    first_arrival: float | None
    longest_silence: float
    median_delay: float | None
    reordered: int = 0
    """Packets that came straight after one that was sent later."""

    @property
    def exact(self) -> bool:
        """Every packet arrived, once and unchanged, and there was at least one."""
        return self.received > 0 and not (self.lost or self.duplicated or self.altered)


class _Receiver:
    def __init__(self, endpoint: socket.socket, first_number: int) -> None:
        self.endpoint = endpoint
        self.first_number = first_number
        self.arrivals: dict[int, float] = {}
        self.duplicated = 0
        self.altered = 0


class Stream(PacedSender):
    """`size` is the UDP payload's; 1472 fills an Ethernet frame. `rate` is packets a second.

    Arrival times are the kernel's, so they hold however late the sockets are read.
    """

    def __init__(
        self,
        open_socket: Callable[[str], socket.socket],
        sender: str,
        destination: str,
        *,
        rate: float,
        size: int,
        ttl: int,
        port: int | None,
        interface_index: Callable[[str], int] = lambda host: 0,
    ) -> None:
        super().__init__(rate)
        if not _HEADER.size <= size <= LARGEST_DATAGRAM:
            raise InputError(f"the size must be from {_HEADER.size} to {LARGEST_DATAGRAM} bytes")
        self.marker = os.urandom(8)
        self._open_socket = open_socket
        self._interface_index = interface_index
        self._destination = (destination, port or next(_ports))
        self._ttl = ttl
        self._filler = os.urandom(size - _HEADER.size)
        self._departures: list[float] = []
        self._reading = threading.Lock()
        self._sent_at_last_read = 0
        self._receivers: dict[str, _Receiver] = {}
        self._options = options = _OPTIONS[family(destination)]
        self._sender = self._open(sender)
        self._sender.setsockopt(options.level, options.ttl, ttl)
        self._sender.setsockopt(options.level, options.multicast_ttl, ttl)
        self._sender.setsockopt(options.level, options.loop, 0)
        if family(destination) == 6:
            self._sender.setsockopt(
                options.level, socket.IPV6_MULTICAST_IF, interface_index(sender)
            )
        self._sender.bind((without_zone(sender), 0))
        self._source = self._sender.getsockname()[:2]

    @property
    def sent(self) -> int:
        return len(self._departures)

    def listen(self, host: str) -> None:
        """Open a socket on the host, joined to the group if the stream goes to one."""
        endpoint, options = self._open(host), self._options
        keep_everything(endpoint)
        endpoint.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        endpoint.setsockopt(options.level, options.tell_ttl, 1)
        address = ipaddress.ip_address(self._destination[0])
        if address.version == 6:
            index = self._interface_index(host)
            endpoint.bind((*self._destination, 0, index))
            card = struct.pack("@I", index)
        else:
            endpoint.bind(self._destination)
            card = socket.inet_aton(without_zone(host))
        if address.is_multicast:
            endpoint.setsockopt(options.level, options.join, address.packed + card)
        self._receivers[host] = _Receiver(endpoint, self.sent)

    def send(self, count: int) -> dict[str, Reception]:
        """Send so many packets, let them arrive, and report on each receiver."""
        self._send_now(count)
        return self.receptions()

    def close(self) -> None:
        """Close the sockets, which leaves the group. `receptions` keeps its answer."""
        self._halt()
        self._read()
        self._sender.close()
        for receiver in self._receivers.values():
            receiver.endpoint.close()

    def wait_for_delivery(
        self, hosts: Iterable[str] | None = None, packets: int = 20, timeout: float = 30.0
    ) -> None:
        """Until these receivers, by default all, each have so many packets sent from now on."""
        self._wait(self._receivers if hosts is None else list(hosts), self.sent, packets, timeout)

    def receptions(self) -> dict[str, Reception]:
        """By receiver. While the stream runs, packets on their way count as lost."""
        self._read()
        with self._reading:
            return {host: self._account(receiver) for host, receiver in self._receivers.items()}

    def _open(self, host: str) -> socket.socket:
        if family(host) != family(self._destination[0]):
            raise InputError(f"{host} and {self._destination[0]} are not both IPv4 or both IPv6")
        return self._open_socket(host)

    def _settle(self) -> None:
        with contextlib.suppress(LabError):
            self._wait(self._receivers, self.sent - 1, 1, IN_FLIGHT_SECONDS)
        # A second copy of the last packet would come after the first.
        time.sleep(COPY_SECONDS)

    def _wait(self, hosts: Iterable[str], first: int, packets: int, timeout: float) -> None:
        def arrived() -> bool:
            self._read()
            numbers = range(first, self.sent)
            return all(
                sum(number in self._receivers[host].arrivals for number in numbers) >= packets
                for host in hosts
            )

        wait_until(arrived, f"{packets} packets at {', '.join(hosts)}", timeout, interval=0.02)

    def _payload(self, number: int) -> bytes:
        return _HEADER.pack(self.marker, number, self._departures[number]) + self._filler

    def _take_turn(self) -> None:
        self._departures.append(time.time())
        # While the sender's own link is down its packets are lost, as any others are.
        with contextlib.suppress(OSError):
            self._sender.sendto(self._payload(self.sent - 1), self._destination)
        if self.sent > self._sent_at_last_read + MOST_UNREAD and self.sent % 10 == 0:
            self._read_each(most=20)

    def _read(self) -> None:
        self._sent_at_last_read = self.sent
        self._read_each(most=sys.maxsize)

    def _read_each(self, most: int) -> None:
        with self._reading:
            for receiver in list(self._receivers.values()):
                with contextlib.suppress(BlockingIOError):
                    for _ in range(most if receiver.endpoint.fileno() >= 0 else 0):
                        self._read_one(receiver)

    def _read_one(self, receiver: _Receiver) -> None:
        payload, ancillary, _, source = receiver.endpoint.recvmsg(65536, 128)
        details = {(level, kind): data for level, kind, data in ancillary}
        (ttl,) = struct.unpack("@i", details[self._options.level, self._options.told_ttl])
        number = _HEADER.unpack_from(payload)[1] if len(payload) >= _HEADER.size else self.sent
        expected = (self._payload(number), self._source, self._ttl) if number < self.sent else None
        if (payload, source[:2], ttl) != expected:
            receiver.altered += 1
        elif number in receiver.arrivals:
            receiver.duplicated += 1
        else:
            seconds, nanoseconds = _TIMESPEC.unpack(details[socket.SOL_SOCKET, SO_TIMESTAMPNS])
            receiver.arrivals[number] = seconds + nanoseconds / 1e9

    def _account(self, receiver: _Receiver) -> Reception:
        arrivals = receiver.arrivals
        times = sorted(arrivals.values())
        delays = [arrival - self._departures[number] for number, arrival in arrivals.items()]
        return Reception(
            received=len(arrivals),
            lost=sum(number not in arrivals for number in range(receiver.first_number, self.sent)),
            skipped=max(arrivals) - min(arrivals) + 1 - len(arrivals) if arrivals else 0,
            duplicated=receiver.duplicated,
            altered=receiver.altered,
            first_arrival=times[0] if times else None,
            longest_silence=max((b - a for a, b in itertools.pairwise(times)), default=0.0),
            median_delay=statistics.median(delays) if delays else None,
            reordered=sum(b < a for a, b in itertools.pairwise(arrivals)),
        )
