"""The flows that every switch holds, whatever the requests."""

from collections.abc import Iterable
from functools import lru_cache
from ipaddress import ip_address

from cvsap_ryu.network.addresses import ALL_GROUPS, FAMILIES, Family, Network
from cvsap_ryu.rules.compiler import output
from cvsap_ryu.rules.entries import (
    ARP,
    BASE_COOKIE,
    CONTROLLER,
    CONTROLLER_MAC,
    GROUP_BIT,
    ICMPV6,
    IGMP,
    IN_PORT,
    IPV4,
    IPV6,
    LLDP,
    PIM,
    RARP,
    UDP,
    Action,
    Flow,
    Match,
    Rank,
)
from cvsap_ryu.rules.tunnel import switch_mac


def to_range(priority: int, addresses: Network) -> Match:
    first, mask = str(addresses.network_address), str(addresses.netmask)
    # A switch reports a full mask as no mask.
    destination = (first, mask) if addresses.num_addresses > 1 else first
    if addresses.version == 6:
        return Match(priority, eth_type=IPV6, ipv6_dst=destination)
    return Match(priority, eth_type=IPV4, ipv4_dst=destination)


def _icmpv6(priority: int, kind: int) -> Match:
    return Match(priority, eth_type=IPV6, ip_proto=ICMPV6, icmpv6_type=kind)


NEIGHBOUR_ADVERTISEMENT = 136
PIM_ROUTERS: dict[Family, str] = {4: "224.0.0.13", 6: "ff02::d"}
PROBE_MAC, MIRRORED_PROBE_MAC = 0x0BC500000001, 0x0BC500000002
"""Group addresses that plain bridges flood. A switch sends the second kind back as the first."""

LLDP_FRAMES = Match(Rank.CONTROL_TRAFFIC, eth_type=LLDP)
IGMP_PACKETS = Match(Rank.CONTROL_TRAFFIC, eth_type=IPV4, ip_proto=IGMP)
MLD_PACKETS = {kind: _icmpv6(Rank.CONTROL_TRAFFIC, kind) for kind in (130, 131, 132, 143, 151, 153)}
PIM_PACKETS = {
    4: Match(Rank.CONTROL_TRAFFIC, eth_type=IPV4, ip_proto=PIM, ipv4_dst=PIM_ROUTERS[4]),
    6: Match(Rank.CONTROL_TRAFFIC, eth_type=IPV6, ip_proto=PIM, ipv6_dst=PIM_ROUTERS[6]),
}
RARP_PACKETS = Match(Rank.NEW_TRAFFIC, eth_type=RARP)
OUR_FRAMES = Match(Rank.NEW_TRAFFIC, eth_src=CONTROLLER_MAC)
ANSWERS_TO_US = Match(Rank.NEW_TRAFFIC, eth_dst=CONTROLLER_MAC)
"""Neither is flooded, so a host is heard only on its own port."""
NEIGHBOURS_ONLY = Match(Rank.NEW_TRAFFIC, eth_dst=(0x0180C2000000, 0xFFFFFFFFFFF0))
"""The addresses that no bridge forwards (IEEE 802.1Q, 8.6.3), such as those of STP and LACP."""
NEIGHBOUR_ANSWERS = _icmpv6(Rank.NEW_TRAFFIC, NEIGHBOUR_ADVERTISEMENT)
NEIGHBOUR_ANNOUNCEMENTS = _icmpv6(Rank.CONTROL_TRAFFIC, NEIGHBOUR_ADVERTISEMENT)._replace(
    ipv6_dst="ff02::1"
)
UNFLOODED = Match(Rank.UNFLOODED)
STRAY_STREAMS = {each: to_range(Rank.STRAY_MULTICAST, ALL_GROUPS[each]) for each in FAMILIES}
UNROUTED_IPV4 = Match(Rank.UNKNOWN_UNICAST, eth_type=IPV4, eth_dst=(0, GROUP_BIT))
UNROUTED_IPV6 = Match(Rank.UNKNOWN_UNICAST, eth_type=IPV6, eth_dst=(0, GROUP_BIT))


class BaseRules:
    """Without `unicast`, what these do not match is left to other apps."""

    def __init__(self, unicast: bool, agent_port: int, igmp_groups: Iterable[Network]) -> None:
        self.unicast = unicast
        self.agent_port = agent_port
        self.agent_datagrams = Match(
            Rank.CONTROL_TRAFFIC,
            eth_type=IPV4,
            ip_proto=UDP,
            ipv4_dst="255.255.255.255",
            udp_dst=agent_port,
        )
        self.automatic = {groups: to_range(Rank.NEW_TRAFFIC, groups) for groups in igmp_groups}
        self.arp = Match(Rank.UNFLOODED if unicast else Rank.NEW_TRAFFIC, eth_type=ARP)
        self.neighbour_answers = UNROUTED_IPV6 if unicast else NEIGHBOUR_ANSWERS

    def automatic_range(self, group: str) -> Match | None:
        address = ip_address(group)
        return next((match for groups, match in self.automatic.items() if address in groups), None)

    def flows(self, switch: int) -> list[Flow]:
        sent_up = [LLDP_FRAMES, RARP_PACKETS, self.neighbour_answers, self.agent_datagrams]
        sent_up += [IGMP_PACKETS, *MLD_PACKETS.values(), *self.automatic.values()]
        if self.unicast:
            sent_up += [UNROUTED_IPV4, NEIGHBOUR_ANNOUNCEMENTS, *PIM_PACKETS.values()]
            sent_up += [UNFLOODED, OUR_FRAMES, ANSWERS_TO_US, *STRAY_STREAMS.values()]
        else:
            sent_up.append(self.arp)
        flows = [Flow(switch, match, output(CONTROLLER), BASE_COOKIE) for match in sent_up]
        if self.unicast:
            flows.append(Flow(switch, NEIGHBOURS_ONLY, (), BASE_COOKIE))
        return [*flows, _probe_reflector(switch)]


@lru_cache(maxsize=4096)
def probe_flows(switch: int) -> tuple[Flow, Flow]:
    """Those that count the probes of a switch's links, whichever end sends them."""
    return Flow(switch, LLDP_FRAMES, output(CONTROLLER), BASE_COOKIE), _probe_reflector(switch)


def _probe_reflector(switch: int) -> Flow:
    match = Match(Rank.LABEL, eth_dst=MIRRORED_PROBE_MAC, eth_type=LLDP)
    signed = (Action("eth_dst", PROBE_MAC), Action("eth_src", switch_mac(switch)))
    return Flow(switch, match, signed + output(IN_PORT), BASE_COOKIE)
