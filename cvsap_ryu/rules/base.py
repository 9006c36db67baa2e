"""The flows that every switch holds, whatever the requests."""

from collections.abc import Iterable
from ipaddress import IPv4Address, IPv4Network

from cvsap_ryu.rules.compiler import output
from cvsap_ryu.rules.entries import (
    ARP,
    BASE_COOKIE,
    CONTROLLER,
    GROUP_BIT,
    IGMP,
    IPV4,
    IPV6,
    LLDP,
    UDP,
    Flow,
    Match,
    Rank,
)

LLDP_FRAMES = Match(Rank.CONTROL_TRAFFIC, eth_type=LLDP)
IGMP_PACKETS = Match(Rank.CONTROL_TRAFFIC, eth_type=IPV4, ip_proto=IGMP)
ARP_PACKETS = Match(Rank.NEW_TRAFFIC, eth_type=ARP)
STRAY_STREAMS = Match(Rank.STRAY_MULTICAST, eth_type=IPV4, ipv4_dst=("224.0.0.0", "240.0.0.0"))
UNROUTED_IPV4 = Match(Rank.UNKNOWN_UNICAST, eth_type=IPV4)
UNROUTED_IPV6 = Match(Rank.UNKNOWN_UNICAST, eth_type=IPV6, eth_dst=(0, GROUP_BIT))
NEIGHBOUR_SOLICITATIONS = Match(
    Rank.UNKNOWN_UNICAST, eth_type=IPV6, eth_dst=(0x3333FF000000, 0xFFFFFF000000)
)


class BaseRules:
    """There is no table-miss entry: that one is left to other apps."""

    def __init__(self, unicast: bool, agent_port: int, igmp_groups: Iterable[IPv4Network]) -> None:
        self.unicast = unicast
        self.agent_port = agent_port
        self.agent_datagrams = Match(
            Rank.CONTROL_TRAFFIC,
            eth_type=IPV4,
            ip_proto=UDP,
            ipv4_dst="255.255.255.255",
            udp_dst=agent_port,
        )
        self.automatic = {groups: _to_range(Rank.NEW_TRAFFIC, groups) for groups in igmp_groups}

    def automatic_range(self, group: str) -> Match | None:
        address = IPv4Address(group)
        return next((match for groups, match in self.automatic.items() if address in groups), None)

    def flows(self, switch: int) -> list[Flow]:
        sent_up = [LLDP_FRAMES, IGMP_PACKETS, ARP_PACKETS, self.agent_datagrams]
        sent_up += self.automatic.values()
        if self.unicast:
            sent_up += [UNROUTED_IPV4, UNROUTED_IPV6, NEIGHBOUR_SOLICITATIONS, STRAY_STREAMS]
        return [Flow(switch, match, output(CONTROLLER), BASE_COOKIE) for match in sent_up]


def _to_range(priority: int, addresses: IPv4Network) -> Match:
    first, mask = str(addresses.network_address), str(addresses.netmask)
    # A switch reports a full mask as no mask.
    destination = (first, mask) if addresses.prefixlen < 32 else first
    return Match(priority, eth_type=IPV4, ipv4_dst=destination)
