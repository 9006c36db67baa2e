"""The shapes of the API's answers. The views fill them, and the API's description shows them."""

from typing import Literal

from typing_extensions import NotRequired, TypedDict

from cvsap_ryu.control.spec import Disjoint
from cvsap_ryu.control.state.request import State
from cvsap_ryu.network.drains import Presence


class Problem(TypedDict):
    type: str
    title: str
    status: int
    detail: str


class Leadership(TypedDict):
    role: Literal["leader", "standby"]
    leader: str | None
    etcd_error: str | None


class StoreHealth(TypedDict):
    status: Literal["ok", "degraded"]
    store_error: str | None
    store_rewritten: str | None


class Health(Leadership, StoreHealth):
    version: str
    switches: int
    links: int
    requests: int
    solver_ready: bool
    network_file_error: str | None
    network_file_unmatched: list[str]


LinkEnds = TypedDict("LinkEnds", {"from": str, "from_port": int, "to": str, "to_port": int})


class NetworkLink(LinkEnds):
    cost: float
    capacity_mbps: float | None
    reserved_mbps: float
    load_mbps: float | None
    loss: float | None
    """Of the trees' packets. Null where none cross it."""
    lossy: bool
    """Trees keep off it for a while."""
    delay_ms: float
    risks: list[str]
    drained: bool
    """Also where one of its switches is."""


class TreeLink(LinkEnds):
    copies: int


class Entries(TypedDict):
    flows: int
    groups: int


class NetworkSwitch(TypedDict):
    id: str
    name: str | None
    position: tuple[float, float] | None
    groups: bool
    lacks: list[str]
    drained: bool
    entries: Entries


class NetworkHost(TypedDict):
    ip: str
    mac: str
    switch: str
    port: int
    vlan: int | None
    agent: bool


class DownSwitch(TypedDict):
    id: str
    name: str | None
    position: tuple[float, float] | None
    since: str


class DownLink(LinkEnds):
    since: str


class DownHost(NetworkHost):
    since: str


class Down(TypedDict):
    """What was seen since the controller started, and is gone. A link is listed once."""

    switches: list[DownSwitch]
    links: list[DownLink]
    hosts: list[DownHost]


class Part(TypedDict):
    link: LinkEnds | None
    switch: str | None


class Drain(Part):
    """A link or a switch that is drained, by a call or by the network file."""

    empty: bool
    leaving: list[str]
    """The requests that are on their way off it."""
    staying: list[str]
    """Those that have found no other way."""
    unicast: Presence
    link_local: Presence
    """Of the tree that floods link-local multicast."""


class Draining(TypedDict):
    empty: bool
    drains: list[Drain]
    """Those that the call names, and that are up."""


class Network(TypedDict):
    switches: list[NetworkSwitch]
    links: list[NetworkLink]
    hosts: list[NetworkHost]
    down: Down
    drains: list[Drain]


SolveStatus = Literal["optimal", "feasible", "infeasible", "unknown"]


class Solution(TypedDict):
    status: SolveStatus
    cost: float | None
    lower_bound: float | None
    gap: float | None
    seconds: float
    delay: float | None
    active_sites: list[str] | None
    paths: list[list[str]] | None


class TreeFields(TypedDict):
    solution: Solution | None
    links: list[TreeLink]
    entries: Entries
    unprotected_links: list[LinkEnds]
    switch_names: dict[str, str]


class Packets(TypedDict):
    entered: int
    delivered: dict[str, int]


class Measured(TypedDict):
    rate_mbps: float | None
    loss: dict[str, float]


class HistoryPoint(TypedDict):
    seconds_ago: float
    rate_mbps: float | None
    worst_loss: float | None


class History(TypedDict):
    points: list[HistoryPoint]


class AgentCounts(TypedDict):
    received: int
    sent: int
    dropped: int
    passed_on: int
    timed_out: int
    counters: dict[str, int]


class BatchOfRequest(TypedDict):
    id: str
    requests: list[str]
    disjoint: Disjoint | None


class SharedPart(Part):
    """A link, a switch or a risk on both routes of a live-live pair to these terminals."""

    risk: str | None
    terminals: list[str]
    forced: bool
    """Its loss would cut them off on any route."""


class StatusFields(TypedDict):
    id: str
    state: State
    reason: str | None
    improving: bool
    terminals: list[str]
    members: list[str]
    """Those of the terminals that are there only by IGMP or MLD."""
    unreachable: list[str]
    denied: list[str]
    """The hosts that its group's policy leaves out. The root may be one."""
    stated: list[str]
    """The terms that its user gave. The others follow their defaults."""
    automatic: bool
    repairs: int
    packets: Packets
    measured: Measured
    agents: dict[str, AgentCounts | None]
    flowing: bool | None
    unmetered_switches: list[str]
    warnings: list[str]
    displaced_by: str | None
    batch: BatchOfRequest | None
    shared: list[SharedPart] | None


class RequestFields(StatusFields, TreeFields):
    """A request also has every field of the body that made it."""

    name: str | None
    mode: Literal["multicast", "aggregation"]
    root: str


class Overview(TypedDict):
    states: dict[State, int]
    attention: int
    """How many requests are failed or degraded, or have a warning."""
    most_urgent: list[RequestFields]


class RequestList(TypedDict):
    requests: list[RequestFields]
    next: NotRequired[str]


class BatchFields(TypedDict):
    id: str
    disjoint: Disjoint | None
    requests: list[RequestFields]


class Move(TypedDict):
    id: str
    solution: Solution


class FullestLink(LinkEnds):
    capacity_mbps: float | None
    reserved_mbps: float


class RebalanceFields(TypedDict):
    dry_run: bool
    fullest_before: FullestLink | None
    fullest_after: FullestLink | None
    moves: list[Move]
    not_moved: list[str]
    """Those whose move was planned, but is not in force."""


class Displacement(TypedDict):
    id: str
    terminals: list[str]


class Comparison(TypedDict):
    name: str
    cost: float | None
    delay: float | None
    fits: bool
    violations: list[str]


class PlanFields(Solution, TreeFields):
    reason: str | None
    unreachable: list[str]
    comparison: list[Comparison] | None
    warnings: list[str]
    moves: list[Move]
    displaces: list[Displacement]
