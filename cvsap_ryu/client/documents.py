"""The shapes of the controller's answers, and questions about them."""

from typing import Any, NamedTuple, TypedDict


class Solution(TypedDict):
    status: str
    cost: float | None
    lower_bound: float | None
    gap: float | None
    seconds: float
    delay: float | None
    active_sites: list[str] | None
    paths: list[list[str]] | None


class Request(TypedDict):
    """The fields that every request has. docs/api.md lists the others."""

    id: str
    name: str | None
    rate_mbps: float
    stated: list[str]
    denied: list[str]
    mode: str
    root: str
    terminals: list[str]
    members: list[str]
    state: str
    reason: str | None
    improving: bool
    solution: Solution | None
    unreachable: list[str]
    unprotected_links: list[dict[str, Any]]
    links: list[dict[str, Any]]
    entries: dict[str, int]
    repairs: int
    packets: dict[str, Any]
    measured: dict[str, Any]
    agents: dict[str, dict[str, Any] | None]
    flowing: bool | None
    unmetered_switches: list[str]
    switch_names: dict[str, str]
    priority: int
    max_delay_ms: float | None
    avoid: dict[str, list[Any]] | None
    warnings: list[str]
    displaced_by: str | None
    batch: dict[str, Any] | None
    shared: list[dict[str, Any]] | None


class Rebalancing(TypedDict):
    dry_run: bool
    fullest_before: dict[str, Any] | None
    fullest_after: dict[str, Any] | None
    moves: list[dict[str, Any]]
    not_moved: list[str]


class Batch(TypedDict):
    id: str
    disjoint: str | None
    requests: list[Request]


class Plan(TypedDict):
    solution: Solution
    reason: str | None
    unreachable: list[str]
    links: list[dict[str, Any]]
    entries: dict[str, int]
    comparison: list[dict[str, Any]] | None
    warnings: list[str]
    moves: list[dict[str, Any]]
    displaces: list[dict[str, Any]]


class Topology(TypedDict):
    switches: list[dict[str, Any]]
    links: list[dict[str, Any]]
    hosts: list[dict[str, Any]]
    down: dict[str, list[dict[str, Any]]]
    drains: list[dict[str, Any]]


class Draining(TypedDict):
    empty: bool
    drains: list[dict[str, Any]]


class Health(TypedDict):
    status: str
    version: str
    switches: int
    links: int
    requests: int
    solver_ready: bool
    network_file_error: str | None
    network_file_unmatched: list[str]
    role: str
    leader: str | None
    etcd_error: str | None
    store_error: str | None
    store_rewritten: str | None


class Event(NamedTuple):
    """`kind` is request, deleted, changes, topology or health. docs/api.md has their `data`."""

    kind: str
    data: dict[str, Any]


def is_active(request: Request) -> bool:
    """Every terminal is served by the final tree."""
    return request["state"] == "active" and not request["improving"]


def is_settled(request: Request) -> bool:
    """The controller has nothing left to do, for better or worse."""
    return request["state"] == "failed" or (
        request["state"] in ("active", "degraded") and not request["improving"]
    )


def is_leaving(drain: dict[str, Any]) -> bool:
    """Whether some traffic is still on its way off an entry of the topology's `drains`."""
    return bool(drain["leaving"]) or "leaving" in (drain["unicast"], drain["link_local"])


def drain_state(drain: dict[str, Any]) -> str:
    """An entry of the topology's `drains`, in words."""
    if drain["empty"]:
        return "empty"
    others = {"unicast": drain.get("unicast"), "link-local multicast": drain.get("link_local")}
    parts = []
    for presence, words in (("leaving", "still leaving:"), ("staying", "no other way for")):
        users = [f"request {id}" for id in drain[presence]]
        users += [kind for kind, found in others.items() if found == presence]
        if users:
            parts.append(f"{words} {', '.join(users)}")
    return "; ".join(parts)
