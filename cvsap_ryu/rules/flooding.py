"""The entries with which one switch floods link-local groups."""

from collections.abc import Iterable
from typing import NamedTuple

from cvsap_ryu.network.addresses import LOCAL_GROUPS, Family
from cvsap_ryu.network.topology import Port
from cvsap_ryu.rules.base import to_range
from cvsap_ryu.rules.entries import (
    BASE_COOKIE,
    GROUP_IDS,
    Action,
    Actions,
    Bucket,
    Entry,
    Flow,
    Group,
    Match,
    Rank,
)

FLOOD_GROUP = GROUP_IDS.start
"""The groups of tree 0, which no request gets, begin here."""
MOST_PORTS_WITHOUT_GROUP = 16
"""Each flow lists every other port, so with more of them the flows share one list."""

_MATCHES = {
    rank: {each: to_range(rank, groups) for each, groups in LOCAL_GROUPS.items()}
    for rank in (Rank.FLOOD_BLOCKED, Rank.FLOOD_FROM_LINK, Rank.FLOOD_FROM_EDGE)
}


class FloodPorts(NamedTuple):
    """A frame that comes in on any other port is not flooded, so a new cable makes no loop."""

    links: frozenset[int] = frozenset()
    edges: frozenset[int] = frozenset()
    ingress: frozenset[int] = frozenset()
    """The edges whose own frames are flooded."""
    blocked: frozenset[int] = frozenset()
    """They lead to a lost switch. Their drop flows show after a restart that they are links."""
    uses_group: bool = False


def ingress_match(port: Port, ip_family: Family) -> Match:
    """Of the flow that floods an edge port's frames."""
    return _MATCHES[Rank.FLOOD_FROM_EDGE][ip_family]._replace(in_port=port.number)


def flood_entries(switch: int, ports: FloodPorts) -> list[Entry]:
    outlets = {number: Action("output", number) for number in sorted(ports.links | ports.edges)}
    entries: list[Entry] = []
    shared: Actions = ()
    if ports.uses_group:
        # A switch skips the bucket of the port that the frame came in on.
        buckets = tuple(Bucket((action,)) for action in outlets.values())
        entries.append(Group(switch, FLOOD_GROUP, "all", buckets, BASE_COOKIE))
        shared = (Action("group", FLOOD_GROUP),)
    for rank, numbers in zip(_MATCHES, (ports.blocked, ports.links, ports.ingress), strict=True):
        for number in numbers:
            others = shared or tuple(each for out, each in outlets.items() if out != number)
            actions = () if rank is Rank.FLOOD_BLOCKED else others
            matches = (match._replace(in_port=number) for match in _MATCHES[rank].values())
            entries += (Flow(switch, match, actions, BASE_COOKIE) for match in matches)
    return entries


def held_flood_ports(held: Iterable[Entry]) -> FloodPorts:
    """How a switch floods, going by the entries that were read from it."""
    ingress: dict[int, set[int]] = {rank: set() for rank in _MATCHES}
    has_group = False
    for entry in held:
        if isinstance(entry, Flow) and entry.match.priority in ingress and entry.match.in_port:
            ingress[entry.match.priority].add(entry.match.in_port)
        has_group |= entry.key == FLOOD_GROUP
    blocked, links, edges = map(frozenset, ingress.values())
    return FloodPorts(links, edges, edges, blocked, has_group)
