"""The agent's way to the controller."""

import contextlib
import ipaddress
import socket
import struct
from collections.abc import Collection, Iterable

import psutil

from cvsap_ryu.agent.protocol import CONTROL_PORT, Message, ProtocolError, decode, encode
from cvsap_ryu.agent.udp import ANY_ADDRESS, BATCH, listen
from cvsap_ryu.errors import InputError

_IP_PKTINFO = 8
_PACKET_INFO = struct.Struct("I4s4s")
_BROADCAST = ("255.255.255.255", CONTROL_PORT)


class Channel:
    """Broadcasts on each interface, for the switch to hand to the controller.

    With `controller`, a loopback address and port, it speaks unicast and stays on loopback.
    """

    def __init__(
        self, interfaces: Collection[str] = (), controller: tuple[str, int] | None = None
    ) -> None:
        if controller and interfaces:
            raise InputError("a controller on loopback and an interface cannot both be given")
        if controller and not ipaddress.IPv4Address(controller[0]).is_loopback:
            raise InputError(f"the controller's address {controller[0]} is not on loopback")
        for name in interfaces:
            if name not in (known := psutil.net_if_addrs()):
                raise InputError(f"there is no interface {name!r}, only {', '.join(known)}")
        self._interfaces = interfaces
        self._controller = controller
        self.malformed = 0
        self.address = "127.0.0.1" if controller else ANY_ADDRESS
        self.socket = listen(self.address, 0 if controller else CONTROL_PORT)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, controller is None)
        self.socket.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, True)

    def send(self, messages: Iterable[Message]) -> None:
        routes = (
            [[]]
            if self._controller
            else [
                [(socket.IPPROTO_IP, _IP_PKTINFO, _PACKET_INFO.pack(index, address, bytes(4)))]
                for index, address in self._links().items()
            ]
        )
        for data in map(encode, messages):
            for route in routes:
                # A link that is down or full loses a heartbeat, and the next one makes up for it.
                with contextlib.suppress(OSError):
                    self.socket.sendmsg([data], route, 0, self._controller or _BROADCAST)

    def receive(self) -> list[Message]:
        """The queued messages, among them the echoes of our own broadcasts."""
        allowed = self._links() if self._interfaces else None
        messages = []
        for _ in range(BATCH):
            try:
                data, notes, _, _ = self.socket.recvmsg(2048, socket.CMSG_SPACE(_PACKET_INFO.size))
            except OSError:
                break
            if allowed is None or _PACKET_INFO.unpack(notes[0][2])[0] in allowed:
                try:
                    messages.append(decode(data))
                except ProtocolError:
                    self.malformed += 1
        return messages

    def _links(self) -> dict[int, bytes]:
        """The first address of each interface in use, by its index. Interfaces come and go."""
        links: dict[int, bytes] = {}
        with contextlib.suppress(OSError):
            for name, entries in psutil.net_if_addrs().items():
                if self._interfaces and name not in self._interfaces:
                    continue
                own = [
                    ipaddress.IPv4Address(e.address) for e in entries if e.family == socket.AF_INET
                ]
                if own and not own[0].is_loopback:
                    links.setdefault(socket.if_nametoindex(name), own[0].packed)
        return links
