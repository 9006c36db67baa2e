"""Frames as hosts and routers send them, built and read by Ryu's library and not by our code."""

import struct
from dataclasses import dataclass

from ryu.lib.packet import ethernet, icmpv6, igmp, ipv4, ipv6, packet, udp
from ryu.lib.packet.packet_utils import checksum

from cvsap_ryu.network.addresses import multicast_mac, zoned
from cvsap_ryu.network.topology import Port
from cvsap_ryu.openflow.packets.frames import mac_text, retag

GROUPS = {4: "239.1.1.1", 6: "ff15::1"}
_ALL_HOSTS = {4: "224.0.0.1", 6: "ff02::1"}


@dataclass
class Station:
    family: int
    number: int
    port: Port
    vlan: int | None = None

    @property
    def ip(self):
        """It sends streams from this address."""
        return f"10.0.0.{self.number}" if self.family == 4 else f"fd00::{self.number}"

    @property
    def local_ip(self):
        """It reports from this address. Station 0 has none."""
        if not self.number:
            return "0.0.0.0" if self.family == 4 else "::"
        return self.ip if self.family == 4 else f"fe80::{self.number}"

    @property
    def name(self):
        return zoned(self.local_ip, self.vlan) if self.family == 6 else self.local_ip

    def datagram(self, group, data=b"data"):
        return self._frame(self.ip, group, 17, udp.udp(5000, 5000), data)

    def old_report(self, group, version=2):
        if self.family == 6:
            return self._mld(group, 131, icmpv6.mld(address=group))
        return self._igmp(group, igmp.igmp(0x12 if version == 1 else 0x16, address=group))

    def old_leave(self, group):
        if self.family == 6:
            return self._mld("ff02::2", 132, icmpv6.mld(address=group))
        return self._igmp("224.0.0.2", igmp.igmp(0x17, address=group))

    def report(self, group, kind=4, sources=()):
        if self.family == 6:
            record = icmpv6.mldv2_report_group(kind, address=group, srcs=list(sources))
            return self._mld("ff02::16", 143, icmpv6.mldv2_report(records=[record]))
        record = igmp.igmpv3_report_group(kind, address=group, srcs=list(sources))
        return self._igmp("224.0.0.22", igmp.igmpv3_report(records=[record]))

    def old_query(self, group=None):
        destination = group or _ALL_HOSTS[self.family]
        if self.family == 6:
            return self._mld(destination, 130, icmpv6.mld(10_000, group or "::"))
        return self._igmp(destination, igmp.igmp(0x11, 100, address=group or "0.0.0.0"))

    def router_discovery(self, step, interval=0):
        """Steps 0 to 2 are an advertisement, a solicitation and a termination (RFC 4286)."""
        body = bytes(0 if step else 4)
        if self.family == 6:
            return self._mld("ff02::6a", 151 + step, body, code=interval)
        head = bytes([0x30 + step, interval])
        return self._igmp("224.0.0.106", head + checksum(head).to_bytes(2, "big") + body)

    def pim_hello(self, holdtime=None):
        options = b"" if holdtime is None else struct.pack("!HHIHHH", 20, 4, 7, 1, 2, holdtime)
        routers = "224.0.0.13" if self.family == 4 else "ff02::d"
        return self._frame(self.local_ip, routers, 103, b"\x20\0\xdf\xff" + options)

    def advertisement(self, hop_limit=255):
        message = icmpv6.icmpv6(136, data=icmpv6.nd_neighbor(res=1, dst=self.ip))
        return self._frame(self.ip, "ff02::1", 58, message, hop_limit=hop_limit)

    def _igmp(self, destination, message):
        return self._frame(self.local_ip, destination, 2, message)

    def _mld(self, destination, kind, data, code=0):
        alert = ipv6.hop_opts(58, data=[ipv6.option(5, 2, b"\0\0"), ipv6.option(1, 0)])
        # Ryu's checksum is right only where no extension header stands before the message.
        bare = ipv6.ipv6(nxt=58, src=self.local_ip, dst=destination)
        message = bytes(icmpv6.icmpv6(kind, code, data=data).serialize(b"", bare))
        return self._frame(self.local_ip, destination, 0, message, ext_hdrs=[alert])

    def _frame(self, source, group, protocol, *layers, hop_limit=1, **options):
        if self.family == 4:
            kind, header = 0x0800, ipv4.ipv4(ttl=1, proto=protocol, src=source, dst=group)
        else:
            addresses = {"src": source, "dst": group, **options}
            kind, header = 0x86DD, ipv6.ipv6(nxt=protocol, hop_limit=hop_limit, **addresses)
        macs = mac_text(multicast_mac(group)), mac_text(2 << 40 | self.number)
        built = packet.Packet(protocols=[ethernet.ethernet(*macs, kind), header, *layers])
        built.serialize()
        return retag(bytes(built.data), self.vlan)


def read_query(frame):
    """For a query in the newest version: its family, its VLAN and its group. Else None."""
    layers = packet.Packet(frame)
    vlan = next((layer.vid for layer in layers if hasattr(layer, "vid")), None)
    if query := layers.get_protocol(igmp.igmpv3_query):
        return 4, vlan, query.address.replace("0.0.0.0", "")
    message = layers.get_protocol(icmpv6.icmpv6)
    if message and isinstance(message.data, icmpv6.mldv2_query):
        return 6, vlan, message.data.address.removeprefix("::")
    return None
