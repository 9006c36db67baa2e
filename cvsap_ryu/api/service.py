"""The WSGI application: access, routing, and errors as problem documents."""

import logging
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from webob import Request, Response

from cvsap_ryu.api.access import check_access
from cvsap_ryu.api.handlers import Handlers
from cvsap_ryu.api.metrics import StoreCollector, make_registry
from cvsap_ryu.api.operations import OPERATIONS, PREFIX
from cvsap_ryu.api.problems import ProblemError
from cvsap_ryu.api.schemas import Leadership
from cvsap_ryu.control.controller import Controller
from cvsap_ryu.control.errors import RefusedError
from cvsap_ryu.control.storage.store import Condition
from cvsap_ryu.network.drains import OtherTraffic, TrafficOn

LOG = logging.getLogger("cvsap")

_PAGE = Path(__file__).parent / "page"
_GRAPH_LIBRARY = Path(__file__).parents[1] / "_bundled" / "vis-network.min.js"
_MEDIA_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}
_SAFETY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
        "frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}

ALONE: Leadership = {"role": "leader", "leader": None, "etcd_error": None}

Handler = Callable[..., Response]


class Service:
    def __init__(
        self,
        controller: Controller,
        token: str | None,
        *,
        read_token: str | None = None,
        solver_ready: Callable[[], bool],
        network_file_error: Callable[[], str | None],
        network_file_unmatched: Callable[[], list[str]],
        dropped_packets: Callable[[], Mapping[str, int]],
        who_leads: Callable[[], Leadership] = lambda: ALONE,
        other_traffic: TrafficOn = lambda part: OtherTraffic(),
        store: Condition | None = None,
    ) -> None:
        store = store or Condition()
        self._tokens = token, read_token
        self._registry = make_registry(controller, dropped_packets)
        self._registry.register(StoreCollector(store))
        files = {f"/cvsap/static/{file.name}": file for file in (*_PAGE.iterdir(), _GRAPH_LIBRARY)}
        files["/cvsap/"] = _PAGE / "index.html"
        self._public: dict[str, Handler] = {url: partial(_file, at) for url, at in files.items()}
        self._public["/cvsap"] = lambda call: Response(status=308, location="/cvsap/")
        handlers = Handlers(
            controller,
            solver_ready,
            network_file_error,
            network_file_unmatched,
            who_leads,
            other_traffic,
            store,
        )
        by_path: dict[str, dict[str, Handler]] = {"/metrics": {"GET": self._metrics}}
        for each in OPERATIONS:
            by_path.setdefault(PREFIX + each.path, {})[each.method] = getattr(handlers, each.name)
        self._routes = [(_pattern(path), methods) for path, methods in by_path.items()]

    def __call__(
        self, environ: dict[str, Any], start_response: Callable[..., Any]
    ) -> Iterable[bytes]:
        return answer(self.dispatch, environ, start_response)

    def dispatch(self, call: Request) -> Response:
        path = call.environ.get("PATH_INFO", "")
        check_access(call, *self._tokens, is_public=path in self._public)
        methods, arguments = self._find(path)
        handler = methods.get("GET" if call.method == "HEAD" else call.method)
        if handler is None:
            allowed = ", ".join(methods)
            raise ProblemError(405, f"this route takes {allowed}", {"Allow": allowed})
        return handler(call, **arguments)

    def _find(self, path: str) -> tuple[dict[str, Handler], dict[str, str]]:
        if path in self._public:
            return {"GET": self._public[path]}, {}
        for pattern, methods in self._routes:
            if found := pattern.fullmatch(path):
                return methods, found.groupdict()
        raise ProblemError(404, f"no such route; {PREFIX}/openapi.json lists them")

    def _metrics(self, call: Request) -> Response:
        response = Response(generate_latest(self._registry))
        response.headers["Content-Type"] = CONTENT_TYPE_PLAIN_0_0_4
        return response


def answer(
    dispatch: Handler, environ: dict[str, Any], start_response: Callable[..., Any]
) -> Iterable[bytes]:
    call = Request(environ)
    try:
        response = dispatch(call)
    except ProblemError as problem:
        response = problem.response()
    except RefusedError as refusal:
        response = ProblemError.of(refusal).response()
    except Exception:
        LOG.exception("%s %r went wrong", call.method, environ.get("PATH_INFO"))
        response = ProblemError(500, "an internal error; see the controller's log").response()
    response.headers.update(_SAFETY_HEADERS)
    # Not through WebOb, which would make `Location` absolute, and wrong behind a proxy.
    start_response(response.status, response.headerlist)
    body: Iterable[bytes] = response.app_iter
    return [] if environ["REQUEST_METHOD"] == "HEAD" else body


def _pattern(path: str) -> re.Pattern[str]:
    return re.compile(re.sub(r"\\{(\w+)\\}", r"(?P<\1>[^/]+)", re.escape(path)) + "/?")


def _file(path: Path, call: Request) -> Response:
    return Response(path.read_bytes(), content_type=_MEDIA_TYPES.get(path.suffix, "text/plain"))
