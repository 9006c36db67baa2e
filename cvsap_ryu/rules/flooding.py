"""The entries with which one switch floods broadcasts, link-local groups and frames without IP.

Each port has one flow for whatever no other flow takes. Link-local groups need their own, above the
flows for streams. So does ARP, which the controller must see where it enters.
"""

from collections.abc import Container, Iterable
from typing import NamedTuple

from cvsap_ryu.network.addresses import Family
from cvsap_ryu.network.topology import Port
from cvsap_ryu.rules.compiler import output
from cvsap_ryu.rules.entries import (
    ARP,
    BASE_COOKIE,
    CONTROLLER,
    GROUP_IDS,
    IPV4,
    IPV6,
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

_LOCAL_GROUPS: dict[Family, Match] = {
    4: Match(0, eth_type=IPV4, ipv4_dst=("224.0.0.0", "255.255.255.0")),
    6: Match(0, eth_type=IPV6, ipv6_dst=("ff02::", "ff0f::")),
}
_ROLES = (Rank.FLOOD_BLOCKED, Rank.FLOOD_FROM_LINK, Rank.FLOOD_FROM_EDGE)


class FloodPorts(NamedTuple):
    """A frame that comes in on any other port is not flooded, so a new cable makes no loop."""

    links: frozenset[int] = frozenset()
    edges: frozenset[int] = frozenset()
    ingress: frozenset[int] = frozenset()
    """The edges whose own frames are flooded."""
    blocked: frozenset[int] = frozenset()
    """They lead to a lost switch. Their drop flows show after a restart that they are links."""
    uses_group: bool = False
    bridged: frozenset[int] = frozenset()
    """The links that cross a plain bridge. ARP does not: its sender would seem to be on it."""


def ingress_match(port: Port, local_groups: Family | None) -> Match:
    """Of the flow that floods an edge port's link-local groups, or else its other frames."""
    if local_groups is None:
        return Match(Rank.FLOOD_ANY, port.number)
    return _LOCAL_GROUPS[local_groups]._replace(priority=Rank.FLOOD_FROM_EDGE, in_port=port.number)


def flood_entries(
    switch: int, ports: FloodPorts, unheard: Container[int] = (), meter: int | None = None
) -> list[Entry]:
    """The controller gets no copy of the ARP from the `unheard` ports.

    ARP does not pass the meter, so that no busy sender can silence it.
    """
    outlets = _outputs((ports.links | ports.edges) - ports.bridged)
    bridges = _outputs(ports.bridged)
    entries: list[Entry] = []
    if ports.uses_group:
        # A switch skips the bucket of the port that the frame came in on.
        buckets = tuple(Bucket((action,)) for action in outlets)
        entries.append(Group(switch, FLOOD_GROUP, "all", buckets, BASE_COOKIE))
        outlets = (Action("group", FLOOD_GROUP),)

    def add(match: Match, actions: Actions) -> None:
        others = tuple(each for each in actions if each != ("output", match.in_port))
        is_metered = others and match.eth_type != ARP
        entries.append(Flow(switch, match, others, BASE_COOKIE, meter if is_metered else None))

    for rank, numbers in zip(_ROLES, (ports.blocked, ports.links, ports.ingress), strict=True):
        actions = () if rank is Rank.FLOOD_BLOCKED else outlets + bridges
        for number in numbers:
            add(Match(Rank.FLOOD_ANY, number), actions)
            for groups in _LOCAL_GROUPS.values():
                add(groups._replace(priority=rank, in_port=number), actions)
    for number in ports.ingress:
        add(_arp(number), outlets if number in unheard else outlets + output(CONTROLLER))
    for number in ports.links if bridges else ():
        add(_arp(number), output(CONTROLLER) if number in ports.bridged else outlets)
    return entries


def held_flood_ports(held: Iterable[Entry]) -> FloodPorts:
    """How a switch floods, going by the entries that were read from it."""
    ingress: dict[int, set[int]] = {rank: set() for rank in _ROLES}
    has_group, arp_ends = False, set()
    for entry in held:
        if isinstance(entry, Flow) and (number := entry.match.in_port):
            if entry.match.priority in ingress:
                ingress[entry.match.priority].add(number)
            elif entry.match == _arp(number) and entry.actions == output(CONTROLLER):
                arp_ends.add(number)
        has_group |= entry.key == FLOOD_GROUP
    blocked, links, edges = map(frozenset, ingress.values())
    return FloodPorts(links, edges, edges, blocked, has_group, links & arp_ends)


def _arp(number: int) -> Match:
    return Match(Rank.FLOOD_ARP, number, eth_type=ARP)


def _outputs(numbers: Iterable[int]) -> Actions:
    return tuple(Action("output", number) for number in sorted(numbers))
