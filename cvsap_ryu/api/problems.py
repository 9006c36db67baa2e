"""Errors as RFC 9457 problem documents."""

import json
from http import HTTPStatus

from webob import Response

from cvsap_ryu.control import errors

MEDIA_TYPE = "application/problem+json"

_STATUS_OF = {
    errors.UnknownError: 404,
    errors.ConflictError: 409,
    errors.InvalidError: 422,
    errors.BusyError: 429,
    errors.StorageError: 503,
}


class ProblemError(Exception):
    def __init__(self, status: int, detail: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(detail)
        self.status = status
        self.headers = headers or {}

    @classmethod
    def of(cls, refusal: errors.RefusedError) -> "ProblemError":
        status = _STATUS_OF[type(refusal)]
        return cls(status, str(refusal), {"Retry-After": "1"} if status in (429, 503) else None)

    def response(self) -> Response:
        document = {
            "type": "about:blank",
            "title": HTTPStatus(self.status).phrase,
            "status": self.status,
            "detail": str(self),
        }
        response = Response(json.dumps(document).encode(), self.status, content_type=MEDIA_TYPE)
        response.headers.update(self.headers)
        return response
