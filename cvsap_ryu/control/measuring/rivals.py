"""Other apps' flows that take a stream before its gate, so that no counter of ours sees it."""

from functools import partial
from ipaddress import ip_address

from cvsap_ryu.control.fabric import Fabric
from cvsap_ryu.control.measuring.stream import Stream
from cvsap_ryu.rules.entries import UDP, Count, Flow, Key, Match

_PORTS = ("udp_src", "udp_dst")


class Rivals:
    def __init__(self, fabric: Fabric) -> None:
        self._fabric = fabric
        self._counts: dict[tuple[int, int], dict[Key, Count]] = {}

    def look(self, streams: list[Stream]) -> None:
        """Only at the switches of senders from which nothing has entered lately."""
        silent: dict[tuple[int, int], list[tuple[Stream, str, Flow]]] = {}
        for stream in streams:
            for sender, gate in stream.silent_gates():
                place = gate.switch, gate.match.eth_type or 0
                silent.setdefault(place, []).append((stream, sender, gate))
        self._counts = {place: counts for place, counts in self._counts.items() if place in silent}
        for place, gates in silent.items():
            self._fabric.read_foreign_flows(*place, partial(self._compare, place, gates))

    def _compare(
        self, place: tuple[int, int], gates: list[tuple[Stream, str, Flow]], now: dict[Key, Count]
    ) -> None:
        before, self._counts[place] = self._counts.get(place, now), now
        for stream, sender, gate in gates:
            rivals = [m for m in now if isinstance(m, Match) and _shadows(m, gate.match)]
            if any(now[each] > before.get(each, (0, 0)) for each in rivals):
                stream.shadowed[sender] = gate
            elif not rivals and stream.shadowed.get(sender) == gate:
                del stream.shadowed[sender]


def _shadows(rival: Match, gate: Match) -> bool:
    """It takes all of the stream, or names its destination and takes some of its UDP."""
    names_it = (rival.ipv4_dst, rival.ipv6_dst) == (gate.ipv4_dst, gate.ipv6_dst)
    known = gate._replace(ip_proto=UDP)
    return rival.priority > gate.priority and all(
        theirs is None or _covers(theirs, ours) or (names_it and ours is None and field in _PORTS)
        for field, theirs, ours in zip(Match._fields[1:], rival[1:], known[1:], strict=True)
    )


def _covers(theirs: object, ours: object) -> bool:
    if not (isinstance(theirs, tuple) and isinstance(ours, str)):
        return theirs == ours
    first, mask, address = (int(ip_address(each)) for each in (*theirs, ours))
    return address & mask == first & mask
