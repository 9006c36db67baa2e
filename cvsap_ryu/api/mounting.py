"""Puts our routes on Ryu's web server, beside those of other apps."""

import re
import socket
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

from eventlet.patcher import original
from ryu.app.wsgi import ControllerBase, route
from ryu.lib import hub

from cvsap_ryu.api.events import HAS_LEFT

UNREAD_MILLISECONDS = 60_000

_SELECT = original("select")  # the green one has no poll
_ROUTINE = re.compile(r'\(\d+\) accepted |.* "[A-Z]+ /(cvsap|metrics)\S* HTTP/\S+" ')
# Hanging up is how a listener leaves, but eventlet logs the write that finds it out.
_HANG_UP = re.compile(
    r"Traceback .* in write\n.*\n(BrokenPipe|ConnectionReset|Timeout)Error: [^\n]*$", re.DOTALL
)


class CvsapRoutes(ControllerBase):
    @route("cvsap", "/cvsap{rest:(/.*)?}")
    def cvsap(self, request: Any, rest: str) -> Any:
        return self._service(request)

    @route("cvsap_metrics", "/metrics")
    def metrics(self, request: Any) -> Any:
        return self._service(request)

    def _service(self, request: Any) -> Any:
        # A long answer takes two writes, and Nagle's algorithm would hold the second for 40 ms.
        with suppress(OSError):
            connection = request.environ["eventlet.input"].get_socket()
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # A listener that has vanished, or never reads, must not keep its place for long.
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, UNREAD_MILLISECONDS)
            request.environ[HAS_LEFT] = partial(_has_hung_up, connection)
        return self.data


def _has_hung_up(connection: socket.socket) -> bool:
    if connection.fileno() < 0:
        return True
    watch = _SELECT.poll()
    watch.register(connection, _SELECT.POLLRDHUP)
    return bool(watch.poll(0))


def mount(wsgi: Any, service: Callable[..., Iterable[bytes]]) -> None:
    wsgi.register(CvsapRoutes, service)
    hub.LoggingWrapper.write = _log_unless_routine


def _log_unless_routine(_: object, line: str) -> None:
    """Scripts poll, and each change is logged with its request's id anyway."""
    line = line.rstrip("\n")
    if not (_ROUTINE.match(line) or _HANG_UP.match(line)):
        hub.LOG.info("%s", line)
