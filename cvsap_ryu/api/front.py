"""The API of a controller that has standbys, or is one."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol
from urllib.parse import quote

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from pydantic_core import to_json
from webob import Request, Response

from cvsap_ryu.api import events, schemas
from cvsap_ryu.api.access import READING_METHODS, check_access
from cvsap_ryu.api.operations import PREFIX
from cvsap_ryu.api.problems import ProblemError
from cvsap_ryu.api.service import Service, answer
from cvsap_ryu.standby.candidate import Candidate

_STORED = (f"{PREFIX}/requests", f"{PREFIX}/batches", f"{PREFIX}/drains")
_LEADER_METRIC = (
    b"# HELP cvsap_leader 1 on the leader.\n# TYPE cvsap_leader gauge\ncvsap_leader %d\n"
)


class Source(Protocol):
    def service(self) -> Service | None: ...

    def standby_health(self) -> schemas.Health: ...


def leadership(candidate: Candidate) -> schemas.Leadership:
    return {
        "role": "leader" if candidate.leads else "standby",
        "leader": candidate.leader_url,
        "etcd_error": candidate.trouble,
    }


class Front:
    def __init__(
        self, candidate: Candidate, source: Source, token: str | None, read_token: str | None
    ) -> None:
        self._candidate = candidate
        self._source = source
        self._tokens = token, read_token

    def __call__(
        self, environ: dict[str, Any], start_response: Callable[..., Any]
    ) -> Iterable[bytes]:
        return answer(self._dispatch, environ, start_response)

    def _dispatch(self, call: Request) -> Response:
        path = call.environ.get("PATH_INFO", "").rstrip("/")
        check_access(call, *self._tokens, is_public=not path.startswith((PREFIX, "/metrics")))
        self._candidate.await_verdict()
        store, service = self._candidate.store, self._source.service()
        if store is None or service is None:
            return self._stand_by(call, path)
        if call.method in READING_METHODS or not path.startswith(_STORED):
            response = service.dispatch(call)
        else:
            store.require_writable()
            response = service.dispatch(call)
            store.wait_until_stored()
        if path == "/metrics":
            response.body += _LEADER_METRIC % self._candidate.leads
        elif response.content_type == events.MEDIA_TYPE:
            response.app_iter = _until(
                lambda: self._candidate.store is not store, response.app_iter
            )
        return response

    def _stand_by(self, call: Request, path: str) -> Response:
        if call.method in ("GET", "HEAD") and path == f"{PREFIX}/health":
            health = to_json(self._source.standby_health())
            return Response(health, content_type="application/json")
        if path == "/metrics":
            response = Response(_LEADER_METRIC % 0)
            response.headers["Content-Type"] = CONTENT_TYPE_PLAIN_0_0_4
            return response
        leader = self._candidate.leader_url
        if leader is None:
            cause = self._candidate.trouble or "one is being elected"
            raise ProblemError(503, f"no controller leads: {cause}", {"Retry-After": "1"})
        target = quote(call.environ.get("PATH_INFO", ""), "/:", "latin-1")
        if call.query_string:
            target += "?" + quote(call.query_string, "%&=+,:/", "latin-1")
        detail = f"this controller is a standby, and {leader} leads"
        raise ProblemError(307, detail, {"Location": leader + target})


def _until(is_over: Callable[[], bool], stream: Any) -> Iterator[bytes]:
    try:
        for piece in stream:
            if is_over():
                return
            yield piece
    finally:
        stream.close()
