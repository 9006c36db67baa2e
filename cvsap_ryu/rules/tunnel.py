"""How our packets cross a plain bridge between two switches.

A bridge learns where each source address is, and floods what it does not know. So a packet
crosses it addressed to the far port, with a mark in place of its source. The bridge then sends it
to that port alone, and learns nothing wrong about the real sender.
"""

from functools import lru_cache
from hashlib import blake2s

from cvsap_ryu.network.topology import Hop, Port
from cvsap_ryu.rules.entries import Action, Actions, Match, Rank

EVERY_PORT = 0
"""In place of a port's number: the switch as a whole."""

_PORT_PREFIX, _ROUTE_PREFIX = 0x0AC5, 0x0AC6


@lru_cache(maxsize=1 << 16)
def port_mac(port: Port) -> int:
    """Bridges learn it from the port's probes."""
    return _address(_PORT_PREFIX, *port)


def switch_mac(switch: int) -> int:
    return port_mac(Port(switch, EVERY_PORT))


def route_mark(hop: Hop, source: int, destination: int) -> int:
    return _address(_ROUTE_PREFIX, *hop.source, source, destination)


def is_port_mac(mac: int) -> bool:
    return mac >> 32 == _PORT_PREFIX


def is_route_mark(mac: int) -> bool:
    return mac >> 32 == _ROUTE_PREFIX


def into_bridge(hop: Hop, mark: int) -> Actions:
    return Action("eth_src", mark), Action("eth_dst", port_mac(hop.target))


def out_of_bridge(hop: Hop, mark: int, priority: int = Rank.LABEL) -> Match:
    return Match(priority, hop.target.number, port_mac(hop.target), mark)


def _address(prefix: int, *numbers: int) -> int:
    digest = blake2s(repr(numbers).encode(), digest_size=4).digest()
    return prefix << 32 | int.from_bytes(digest, "big")
