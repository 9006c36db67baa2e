"""Which ports hear each other, and which of them serves the hosts between them.

A segment is a set of such ports: the two ends of a cable, or the uplinks of a plain bridge.
Hosts on a bridge are served through its lowest uplink alone, so nothing loops or comes twice.
"""

from typing import Generic, TypeVar

PortT = TypeVar("PortT", bound=tuple[int, int])


class Segments(Generic[PortT]):
    def __init__(self) -> None:
        self.peers: dict[PortT, set[PortT]] = {}
        self.bridged: set[PortT] = set()
        self.closed: set[PortT] = set()
        """Ports that serve no hosts. A cable's end stays here when its link fails silently."""

    def around(self, port: PortT) -> set[PortT]:
        segment, frontier = {port}, [port]
        while frontier:
            found = self.peers.get(frontier.pop(), set()) - segment
            segment |= found
            frontier += found
        return segment

    def join(self, one: PortT, other: PortT, is_bridged: bool) -> None:
        self.peers.setdefault(one, set()).add(other)
        self.peers.setdefault(other, set()).add(one)
        segment = self.around(one)
        self.closed |= segment
        if is_bridged or len(segment) > 2 or segment & self.bridged:
            self._elect(segment)

    def part(self, one: PortT, other: PortT) -> None:
        for near, far in ((one, other), (other, one)):
            self.peers[near].remove(far)
            if not self.peers[near]:
                del self.peers[near]
        if one in self.bridged:
            self._elect(self.around(one))
            self._elect(self.around(other))

    def _elect(self, segment: set[PortT]) -> None:
        self.closed |= segment
        self.closed.remove(min(segment))
        if len(segment) > 1:
            self.bridged |= segment
        else:
            self.bridged -= segment
