"""The table of REST operations. Routing and the API's description are both made from it."""

from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter

from cvsap_ryu.api import events, schemas
from cvsap_ryu.api.inputs import (
    BATCH,
    DRAIN,
    PATCH,
    SPEC,
    EventQuery,
    ListQuery,
    NetworkPart,
    PlanQuery,
    RebalanceQuery,
)
from cvsap_ryu.network.avoid import Avoid
from cvsap_ryu.network.fields import Checked

PREFIX = "/cvsap/v1"


@dataclass(frozen=True)
class Operation:
    name: str
    """The method of `Handlers` that serves it."""
    method: str
    path: str
    summary: str
    answer: Any = None
    status: int = 200
    query: type[Checked] | None = None
    media_type: str = "application/json"
    body: TypeAdapter[Any] | None = None


_ONE, _TERMINAL = "/requests/{id}", "/requests/{id}/terminals/{ip}"
_REQUEST, _OBJECT = schemas.RequestFields, dict[str, Any]

OPERATIONS = (
    Operation("health", "GET", "/health", "Whether the controller runs", schemas.Health),
    Operation("topology", "GET", "/topology", "Switches, links and hosts", schemas.Network),
    Operation("forget", "DELETE", "/topology/down", "Forget what is down", status=204),
    Operation("drain", "POST", "/drains", "Empty a link or switch", schemas.Draining, body=DRAIN),
    Operation("drains", "GET", "/drains", "What calls have drained", Avoid),
    Operation("restore", "DELETE", "/drains", "End a drain", status=204, query=NetworkPart),
    Operation(
        "events",
        "GET",
        "/events",
        "Changes, as server-sent events",
        str,
        query=EventQuery,
        media_type=events.MEDIA_TYPE,
    ),
    Operation("create", "POST", "/requests", "Ask for a tree", _REQUEST, status=202, body=SPEC),
    Operation("index", "GET", "/requests", "List requests", schemas.RequestList, query=ListQuery),
    Operation("overview", "GET", "/overview", "Counts, and what needs attention", schemas.Overview),
    Operation("read", "GET", _ONE, "A request with its state and tree", _REQUEST),
    Operation("change", "PATCH", _ONE, "Change a request in place", _REQUEST, body=PATCH),
    Operation("delete", "DELETE", _ONE, "Remove a request and its rules", status=204),
    Operation("instance", "GET", f"{_ONE}/instance", "A request as an instance file", _OBJECT),
    Operation("history", "GET", f"{_ONE}/history", "Its recent rate and loss", schemas.History),
    Operation("join", "PUT", _TERMINAL, "Add a terminal", _REQUEST),
    Operation("leave", "DELETE", _TERMINAL, "Remove a terminal", _REQUEST),
    Operation(
        "create_batch",
        "POST",
        "/batches",
        "Ask for several trees, all or none",
        schemas.BatchFields,
        status=202,
        body=BATCH,
    ),
    Operation(
        "read_batch", "GET", "/batches/{id}", "A batch with its requests", schemas.BatchFields
    ),
    Operation("delete_batch", "DELETE", "/batches/{id}", "Remove all of its requests", status=204),
    Operation(
        "plan", "POST", "/plans", "Solve only", schemas.PlanFields, query=PlanQuery, body=SPEC
    ),
    Operation(
        "rebalance",
        "POST",
        "/rebalance",
        "Even the load out over equally cheap trees",
        schemas.RebalanceFields,
        query=RebalanceQuery,
    ),
    Operation("openapi", "GET", "/openapi.json", "This description", _OBJECT),
)
