"""Bodies and query strings → validated values, or a problem that names the field."""

import re
from typing import Any, Literal, TypeVar

from pydantic import (
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_core import ErrorDetails
from webob import Request

from cvsap_ryu.api.problems import ProblemError
from cvsap_ryu.control.spec import BatchSpec, Patch, Spec
from cvsap_ryu.control.state.request import State
from cvsap_ryu.errors import InputError
from cvsap_ryu.jsontext import parse_json
from cvsap_ryu.network.avoid import AvoidedLink
from cvsap_ryu.network.faults import describe, place_of
from cvsap_ryu.network.fields import (
    Checked,
    Count,
    GroupAddress,
    HostAddress,
    SwitchId,
    host_address,
)
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.textfile import decode

MAX_BODY_BYTES = 1 << 20
MAX_NESTING = 16
MAX_KEY_LENGTH = 255
MAX_FAULTS_SHOWN = 5
MAX_WAIT_SECONDS = 3600
# A plain `curl -d` says that it sends a form.
_BODY_TYPES = (
    "",
    "application/json",
    "application/merge-patch+json",
    "application/x-www-form-urlencoded",
)
_STRINGS_AND_FILLING = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"?|[^"\[\]{}]+', re.DOTALL)

EVENT_KINDS = ("request", "changes", "topology", "health")

SPEC: TypeAdapter[Spec] = TypeAdapter(Spec)
BATCH, PATCH = TypeAdapter(BatchSpec), TypeAdapter(Patch)
Body = TypeVar("Body")
Query = TypeVar("Query", bound=Checked)


class ListQuery(Checked):
    name: str | None = None
    state: State | None = None
    mode: Literal["multicast", "aggregation"] | None = None
    root: HostAddress | None = None
    group: GroupAddress | None = None
    terminal: HostAddress | None = None
    search: str | None = Field(None, description="Any part of a name or address, or a whole id.")
    attention: bool | None = Field(None, description="Failed, degraded, or with a warning.")
    limit: int | None = Field(None, ge=1, description="The most requests to list; all by default.")
    after: int = Field(0, ge=0, description="The `next` of the page before.")


class PlanQuery(Checked):
    compare: bool = Field(False, description="Set the tree beside simpler ones.")


class RebalanceQuery(Checked):
    dry_run: bool = Field(False, description="Only say what would move.")


class EventQuery(Checked):
    kinds: str = Field("request", description=f"Some of {','.join(EVENT_KINDS)}, with commas.")
    request: str | None = Field(None, description="Follow this request alone, with its packets.")

    @field_validator("kinds")
    @classmethod
    def _known(cls, kinds: str) -> str:
        for kind in kinds.split(","):
            if kind not in EVENT_KINDS:
                raise ValueError(f"{kind[:40]!r} is none of {', '.join(EVENT_KINDS)}")
        return kinds


class NetworkPart(Checked):
    """A switch, or the links between two."""

    switch: SwitchId | None = Field(None, description="A switch. Or else give `from` and `to`.")
    source: SwitchId | None = Field(None, alias="from", description="One end of the links.")
    target: SwitchId | None = Field(None, alias="to", description="Their other end.")
    from_port: Count | None = Field(None, description="Picks one of parallel links.")
    to_port: Count | None = Field(None, description="Likewise.")

    @model_validator(mode="after")
    def _of_one_kind(self) -> "NetworkPart":
        link = self.source, self.target, self.from_port, self.to_port
        if None in link[:2] if self.switch is None else link != (None,) * 4:
            raise ValueError("give either switch, or from and to")
        return self

    def part(self) -> int | AvoidedLink:
        if self.switch is not None:
            return self.switch
        link = self.model_dump(by_alias=True, include=set(AvoidedLink.model_fields))
        return AvoidedLink.model_validate(link)


class DrainBody(NetworkPart):
    model_config = ConfigDict(strict=True)

    wait: float = Field(
        0, ge=0, le=MAX_WAIT_SECONDS, description="Seconds to wait until all that can leave has."
    )


DRAIN = TypeAdapter(DrainBody)
_TYPES: dict[Any, Any] = {SPEC: Spec, BATCH: BatchSpec, PATCH: Patch, DRAIN: DrainBody}


def read_body(request: Request, shape: TypeAdapter[Body], network: NetworkFile) -> Body:
    context = {"switch_named": network.names.find_written}
    try:
        return shape.validate_python(_read_json(request), context=context)
    except ValidationError as error:
        faults = error.errors()[:MAX_FAULTS_SHOWN]
        causes = (_describe_in_body(fault, _TYPES.get(shape)) for fault in faults)
        raise ProblemError(422, "; ".join(causes)) from None


def read_query(request: Request, model: type[Query], network: NetworkFile | None = None) -> Query:
    """With `network`, switches may be named."""
    try:
        context = {"switch_named": network.names.find} if network else None
        return model.model_validate(dict(request.GET), context=context)
    except UnicodeError:
        raise ProblemError(400, "the query string is not UTF-8") from None
    except ValidationError as error:
        faults = error.errors()[:MAX_FAULTS_SHOWN]
        raise ProblemError(422, "; ".join(describe(f, f["loc"], model) for f in faults)) from None


def read_ip(text: str) -> str:
    try:
        return host_address(text)
    except ValueError as error:
        raise ProblemError(422, f"ip: {error}") from None


def read_idempotency_key(request: Request) -> str | None:
    key: str = request.headers.get("Idempotency-Key", "").strip()
    if len(key) > MAX_KEY_LENGTH:
        raise ProblemError(422, f"Idempotency-Key: at most {MAX_KEY_LENGTH} characters")
    return key or None


def _read_json(request: Request) -> Any:
    if _media_type(request) not in _BODY_TYPES:
        raise ProblemError(415, "Content-Type: send application/json")
    length = request.content_length
    if length is None and "chunked" in request.headers.get("Transfer-Encoding", "").lower():
        length = MAX_BODY_BYTES + 1
    elif (length or 0) > MAX_BODY_BYTES:
        raise _too_large()
    try:
        body = request.environ["wsgi.input"].read(max(0, length or 0))
        if len(body) > MAX_BODY_BYTES:
            raise _too_large()
        text = decode(body, "body")
        _check_nesting(text)
    except InputError as error:
        raise ProblemError(400, str(error)) from None
    except (OSError, ValueError) as error:
        raise ProblemError(400, f"body: it could not be read: {error}") from None
    try:
        return parse_json(text)
    except InputError as error:
        raise ProblemError(400, f"body: {error}") from None


def _media_type(request: Request) -> str:
    """Where the client names none, eventlet says text/plain."""
    sent = request.environ.get("headers_raw")
    is_named = sent is None or any(name.lower() == "content-type" for name, _ in sent)
    return str(request.content_type).lower() if is_named else ""


def _too_large() -> ProblemError:
    return ProblemError(413, f"body: larger than {MAX_BODY_BYTES} bytes")


def _check_nesting(text: str) -> None:
    depth = 0
    for bracket in _STRINGS_AND_FILLING.sub("", text):
        depth += 1 if bracket in "[{" else -1
        if depth > MAX_NESTING:
            raise InputError(f"body: nested deeper than {MAX_NESTING} levels")


def _describe_in_body(fault: ErrorDetails, shape: Any) -> str:
    if not fault["loc"] and not place_of(fault) and fault["type"] != "value_error":
        return "body: expected a JSON object"
    return describe(fault, place_of(fault) or ("body",), shape)
