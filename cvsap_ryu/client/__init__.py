"""A typed client for the controller's REST API. Answers are the API's own JSON documents."""

from cvsap_ryu.client.calls import Client
from cvsap_ryu.client.documents import (
    Batch,
    Draining,
    Event,
    Health,
    Plan,
    Rebalancing,
    Request,
    Solution,
    Topology,
    is_active,
    is_settled,
)
from cvsap_ryu.client.endpoints import DEFAULT_URL
from cvsap_ryu.client.errors import ClientError, RefusedError, UnreachableError, WaitError

__all__ = [
    "DEFAULT_URL",
    "Batch",
    "Client",
    "ClientError",
    "Draining",
    "Event",
    "Health",
    "Plan",
    "Rebalancing",
    "RefusedError",
    "Request",
    "Solution",
    "Topology",
    "UnreachableError",
    "WaitError",
    "is_active",
    "is_settled",
]
