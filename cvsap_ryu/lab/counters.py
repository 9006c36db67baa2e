"""Packets counted on the wire, apart from anything that the switches or the controller say."""

import contextlib
import itertools
import socket
import struct
from collections import Counter
from typing import Any, NamedTuple

from cvsap_ryu.client import Solution
from cvsap_ryu.lab.errors import LabError
from cvsap_ryu.lab.sandbox import Sandbox, keep_everything

ETH_P_ALL = 0x0003
SOL_PACKET = 263
PACKET_STATISTICS = 6
_VLAN_TYPES = (b"\x81\x00", b"\x88\xa8")
_PROTOCOL_OFFSETS = {b"\x08\x00": 11, b"\x86\xdd": 8}
"""From the type field of an IPv4 or IPv6 frame."""


class Hop(NamedTuple):
    """One direction of one link. Nodes are written as in a solution; `port` is the source's."""

    source: str
    port: int
    target: str


def link_use(solution: Solution) -> Counter[tuple[str, str]]:
    """How many of the solution's paths go from each node to each neighbour."""
    return Counter(hop for path in solution["paths"] or () for hop in itertools.pairwise(path))


class LinkCounter:
    """Counts, for the length of a `with` block, the UDP packets that hold `marker`.

    With no marker it counts every frame.
    """

    def __init__(self, sandbox: Sandbox, net: Any, marker: bytes | None) -> None:
        self.hops: Counter[Hop] = Counter()
        self._sandbox = sandbox
        self._net = net
        self._marker = marker

    def __enter__(self) -> "LinkCounter":
        with self._sandbox.network():
            self._tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(ETH_P_ALL))
        keep_everything(self._tap)
        # On a busy machine the first, small buffer may have overflowed. Counting starts here.
        frames, dropped = self._statistics()
        for _ in range(frames - dropped):
            self._tap.recv(1)
        return self

    def _statistics(self) -> tuple[int, ...]:
        """The frames since the last call, and how many of those were dropped."""
        return struct.unpack("@II", self._tap.getsockopt(SOL_PACKET, PACKET_STATISTICS, 8))

    def __exit__(self, *_: object) -> None:
        with self._tap:
            # The kernel's own count marks the end, which a storm would never let us reach.
            frames, dropped = self._statistics()
            if dropped:
                raise LabError(f"too much traffic to count: {dropped} frames were missed")
            self._count(frames)

    @property
    def between(self) -> Counter[tuple[str, str]]:
        """The counts by pair of nodes, parallel links together."""
        pairs: Counter[tuple[str, str]] = Counter()
        for hop, packets in self.hops.items():
            pairs[hop.source, hop.target] += packets
        return pairs

    def _count(self, frames: int) -> None:
        hops = self._watched_hops()
        with contextlib.suppress(BlockingIOError):
            for _ in range(frames):
                frame, (interface, _, kind, *_) = self._tap.recvfrom(65536)
                hop = hops.get((interface, kind == socket.PACKET_OUTGOING))
                if hop and (self._marker is None or (self._marker in frame and _is_udp(frame))):
                    self.hops[hop] += 1

    def _watched_hops(self) -> dict[tuple[str, bool], Hop]:
        """By switch interface and whether the frame leaves it. Hosts' own ends are out of sight."""
        hops = {}
        for link in self._net.links:
            for near, far in ((link.intf1, link.intf2), (link.intf2, link.intf1)):
                hop = Hop(_node(near), near.node.ports[near], _node(far))
                hops[(far.name, False) if near.node.inNamespace else (near.name, True)] = hop
        return hops


def _node(interface: Any) -> str:
    return str(interface.ip if interface.node.inNamespace else interface.node.dpid)


def _is_udp(frame: bytes) -> bool:
    start = 12
    while frame[start : start + 2] in _VLAN_TYPES:
        start += 4
    offset = _PROTOCOL_OFFSETS.get(frame[start : start + 2])
    return offset is not None and frame[start + offset :].startswith(bytes([socket.IPPROTO_UDP]))
