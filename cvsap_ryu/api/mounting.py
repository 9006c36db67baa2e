"""Puts our routes on Ryu's web server, beside those of other apps."""

import logging
import re
from typing import Any

from ryu.app.wsgi import ControllerBase, route

from cvsap_ryu.api.service import Service

_ROUTINE = re.compile(r'\(\d+\) accepted |.* "[A-Z]+ /(cvsap|metrics)\S* HTTP/\S+" ')


class CvsapRoutes(ControllerBase):
    @route("cvsap", "/cvsap{rest:(/.*)?}")
    def cvsap(self, request: Any, rest: str) -> Any:
        return self.data

    @route("cvsap_metrics", "/metrics")
    def metrics(self, request: Any) -> Any:
        return self.data


def mount(wsgi: Any, service: Service) -> None:
    wsgi.register(CvsapRoutes, service)
    # The page asks every second, and each change is logged with its request's id anyway.
    logging.getLogger("ryu.lib.hub").addFilter(lambda line: not _ROUTINE.match(line.getMessage()))
