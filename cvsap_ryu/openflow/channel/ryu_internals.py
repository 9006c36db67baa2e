"""Every use of the private parts of Ryu 4.34's OpenFlow channel, and of eventlet's hub.

Ryu's public way costs two reads, a parsed message, an event and several thread switches for each
barrier reply or probe. That is several times what we do with one.
"""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from eventlet.hubs import get_hub
from greenlet import getcurrent
from ryu.controller.handler import MAIN_DISPATCHER
from ryu.ofproto import ofproto_parser
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

LOG = logging.getLogger("cvsap")

READ_BYTES = 8192


def intercept_messages(receive: Callable[[Any, int, int, bytes], bool]) -> None:
    """`receive` gets the datapath, type, xid and bytes of each message after the handshake.

    It runs in the switch's own thread, in the order of arrival. Unless it returns true, the
    message goes on to Ryu and the other apps.
    """

    def parse(datapath: Any, version: int, kind: int, length: int, xid: int, data: Any) -> Any:
        try:
            if datapath.state == MAIN_DISPATCHER and receive(datapath, kind, xid, bytes(data)):
                return None
        except Exception:
            LOG.exception("a message of type %d from %s went wrong", kind, datapath.address)
        return parser.msg_parser(datapath, version, kind, length, xid, data)

    ofproto_parser._MSG_PARSERS[ofp.OFP_VERSION] = parse


def write_if_idle(datapath: Any, data: bytes) -> int:
    """How many bytes were written. None can be while Ryu has some to write, or through TLS."""
    queue, channel = datapath.send_q, datapath.socket
    is_idle = queue and queue.getting() and datapath._send_q_sem.balance == queue.maxsize
    if is_idle and not _is_tls(channel):
        with suppress(OSError):  # Ryu will meet the same error, and knows what to do
            return int(channel.fd.send(data))
    return 0


def read_in_bulk(datapath: Any) -> None:
    """Ryu asks for a message's header and body apart, but copes with getting more."""
    channel, read = datapath.socket, datapath.socket.recv
    if _is_tls(channel):  # it may hold bytes that the socket does not show
        channel.recv = lambda size: read(max(size, READ_BYTES))
    else:
        channel.recv = _Reader(channel.fd).read


class _Reader:
    """Stays registered with the hub between reads, and sets no timer that would wake it."""

    def __init__(self, socket: Any) -> None:
        self._socket = socket
        self._listener: Any = None
        self._waiting: Any = None

    def read(self, size: int) -> bytes:
        """It always yields first, so that one busy switch cannot starve the others."""
        hub = get_hub()
        while True:
            if self._listener is None:
                number = self._socket.fileno()
                self._listener = hub.add(hub.READ, number, self._wake, getcurrent().throw, None)
            self._waiting = getcurrent()
            try:
                hub.switch()
            finally:
                self._waiting = None
            try:
                return bytes(self._socket.recv(max(size, READ_BYTES)))
            except BlockingIOError:
                continue

    def _wake(self, _: int) -> None:
        if self._waiting:
            self._waiting.switch()
        # The thread has ended, or is blocked on something else.
        if not self._waiting and self._listener:
            get_hub().remove(self._listener)
            self._listener = None


def _is_tls(channel: Any) -> bool:
    return hasattr(channel, "pending")
