"""What a switch holds, as plain values, and the ranges that mark an entry as ours."""

from collections.abc import Iterable
from enum import IntEnum
from typing import Literal, NamedTuple

COOKIE_BASE = 0xC5A9 << 48
COOKIE_MASK = 0xFFFF << 48
BASE_COOKIE = COOKIE_BASE
TRANSIENT_COOKIE = COOKIE_BASE + 1
"""Unicast routes and muted ports: they time out by themselves and are not reconciled."""
FIRST_REQUEST_SERIAL = 2

TREE_NUMBERS = range(1, 1 << 15)
GROUP_IDS = range(0xC0000000, 0xD0000000)
GROUPS_PER_TREE = 1 << 12
MOST_INGRESS_PORTS = 64
LABELS_PER_TREE = (1 << 24) - MOST_INGRESS_PORTS
"""For its paths. The labels after them lead from a bond's other ports to the root's switch."""
METER_IDS = range(0x8000, 0x10000)
PORT_METER_IDS = range(0x7000, 0x8000)
"""For a switch's floods, and then for unicast by the number of the port that it leaves by."""
LABEL_PREFIX = 0x0E
"""A label is a destination MAC: this locally administered byte, the tree, then the path."""
MAX_BUCKETS = 600
"""Linux's datapath gives one packet 32 KiB of actions, and a copy takes up to 52 bytes."""

IN_PORT = 0xFFFFFFF8
CONTROLLER = 0xFFFFFFFD

IPV4, ARP, RARP, IPV6, LLDP = 0x0800, 0x0806, 0x8035, 0x86DD, 0x88CC
IGMP, UDP, ICMPV6, PIM = 2, 17, 58, 103
DOT1Q = 0x8100
TAGGED = 0x1000
"""OpenFlow's `vlan_vid` is this bit plus the VLAN, and 0 for a frame without a tag."""
GROUP_BIT = 0x010000000000
BROADCAST_MAC = 0xFFFFFFFFFFFF


class Rank(IntEnum):
    """Flow priorities. A flow to the controller leaves the next number free for muting a port."""

    UNFLOODED = 1
    FLOOD_ANY = 3
    FLOOD_ARP = UNKNOWN_UNICAST = STRAY_MULTICAST = 4
    NEW_TRAFFIC = 6
    SPARE_UPLINK = 8
    UNICAST_ROUTE = 10
    FLOOD_BLOCKED = 14
    FLOOD_FROM_LINK = 16
    FLOOD_FROM_EDGE = 18
    GATE = 40000
    SAMPLED_STREAM = 40005
    AGENT_OUTPUT = 40010
    HELD_STREAM = 40020
    QUERIER_NOTE = 49998
    ROUTER_NOTE = 49999
    CONTROL_TRAFFIC = 50000
    LABEL = 50010


class Match(NamedTuple):
    """A flow's identity in table 0. A pair is a value with its mask."""

    priority: int
    in_port: int | None = None
    eth_dst: int | tuple[int, int] | None = None
    eth_src: int | None = None
    eth_type: int | None = None
    vlan_vid: int | None = None
    ip_proto: int | None = None
    ipv4_src: str | None = None
    ipv4_dst: str | tuple[str, str] | None = None
    udp_src: int | None = None
    udp_dst: int | None = None
    ipv6_src: str | None = None
    ipv6_dst: str | tuple[str, str] | None = None
    icmpv6_type: int | None = None


class Action(NamedTuple):
    """`output` to a port, `group` by id, `push_vlan`, `pop_vlan`, or a header field to set."""

    kind: str
    value: int | str


Actions = tuple[Action, ...]


class Flow(NamedTuple):
    switch: int
    match: Match
    actions: Actions
    cookie: int
    meter: int | None = None

    @property
    def key(self) -> "Key":
        return self.match


class Bucket(NamedTuple):
    actions: Actions
    watch_port: int | None = None


GroupKind = Literal["all", "failover", "other"]


class Group(NamedTuple):
    switch: int
    id: int
    kind: GroupKind
    buckets: tuple[Bucket, ...]
    cookie: int = 0
    """Names the owner to us. Switches keep cookies only for flows."""

    @property
    def key(self) -> "Key":
        return self.id


class Meter(NamedTuple):
    switch: int
    id: int
    kbps: int
    burst_kbits: int
    cookie: int = 0

    @property
    def key(self) -> "Key":
        return self.id


Entry = Flow | Group | Meter
Key = Match | int
"""Group and meter ids lie in ranges of their own, so one key space serves all three kinds."""
Place = tuple[int, Key]
"""On which switch."""
Count = tuple[int, int]
"""The packets and bytes that have met a flow, or that a meter has dropped."""


def by_place(entries: Iterable[Entry]) -> dict[Place, Entry]:
    return {(entry.switch, entry.key): entry for entry in entries}


def label(tree: int, index: int) -> int:
    return LABEL_PREFIX << 40 | tree << 24 | index


CONTROLLER_MAC = label(tree=0, index=1)
