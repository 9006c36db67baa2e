"""The frames that make a host show itself. None of them looks like an address conflict.

An ARP probe from 0.0.0.0 would work in any subnet, but a host that is checking its own address
takes it for a conflict (RFC 5227). So we ask from link-local addresses that no host may pick
(RFC 3927, 2.1). A host that filters by reverse path ignores those, and is pinged as well.
"""

from functools import lru_cache
from ipaddress import IPv4Address

from ryu.lib.packet import arp, icmp, ipv4

from cvsap_ryu.network.addresses import family, without_zone
from cvsap_ryu.openflow.packets.frames import build_frame, mac_text
from cvsap_ryu.openflow.packets.neighbour_discovery import solicitation
from cvsap_ryu.rules.entries import ARP, BROADCAST_MAC, CONTROLLER_MAC, IPV4

SEARCHER, PROXY_CHECKER = "169.254.255.197", "169.254.255.198"
NO_ADDRESS, UNUSED_ADDRESS = "0.0.0.0", "169.254.255.199"
MOST_REPLIES = 4
"""To one attempt: an ARP reply, and three ARP requests for the address that pinged."""
_ICMP = 1


def host_probes(ip: str, attempt: int, mac: int = BROADCAST_MAC) -> list[bytes]:
    """What to send for that address, untagged. The first attempt is number 0."""
    ip = without_zone(ip)
    if family(ip) == 6:
        return [solicitation(ip, mac)]
    asking = [arp_request(ip, mac)]
    return [*asking, _ping(ip, mac, neighbour(ip, attempt - 1))] if attempt else asking


@lru_cache(maxsize=4096)
def arp_request(ip: str, mac: int = BROADCAST_MAC, asker: str = SEARCHER) -> bytes:
    question = arp.arp_ip(arp.ARP_REQUEST, mac_text(CONTROLLER_MAC), asker, mac_text(0), ip)
    return build_frame(mac, ARP, question)


def neighbour(ip: str, choice: int = 0) -> str:
    """A host address near `ip`. The first choice lies in its subnet, however small that is."""
    number = int(IPv4Address(ip)) ^ (choice % 4 << 2)
    return str(IPv4Address(number & ~3 | (1, 2, 1, 2)[number & 3]))


def nearby_addresses(ip: str) -> list[str]:
    """A router that answers for a whole subnet answers for these; few hosts have both."""
    network = ip.rpartition(".")[0]
    return [neighbour(ip), f"{network}.{245 if int(IPv4Address(ip)) & 255 > 247 else 251}"]


def _ping(ip: str, mac: int, source: str) -> bytes:
    """To answer, the host must ask for `source` by ARP, and that shows where it is."""
    header = ipv4.ipv4(ttl=1, proto=_ICMP, src=source, dst=ip)
    return build_frame(mac, IPV4, header, icmp.icmp(data=icmp.echo()))
