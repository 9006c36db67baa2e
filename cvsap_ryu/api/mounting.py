"""Puts our routes on Ryu's web server, beside those of other apps."""

import logging
import re
import socket
from contextlib import suppress
from typing import Any

from ryu.app.wsgi import ControllerBase, route

from cvsap_ryu.api.service import Service

_ROUTINE = re.compile(r'\(\d+\) accepted |.* "[A-Z]+ /(cvsap|metrics)\S* HTTP/\S+" ')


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
        return self.data


def mount(wsgi: Any, service: Service) -> None:
    wsgi.register(CvsapRoutes, service)
    # The page asks every second, and each change is logged with its request's id anyway.
    logging.getLogger("ryu.lib.hub").addFilter(lambda line: not _ROUTINE.match(line.getMessage()))
