"""Sends the frames that no switch carries straight to edge ports, so that none crosses a link."""

from collections import defaultdict
from collections.abc import Iterable

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.topology import Port, Topology
from cvsap_ryu.openflow.packets.token_bucket import TokenBucket
from cvsap_ryu.openflow.switches import Switches

ECHO_SECONDS = 1.0
REPEAT_SECONDS = 0.2
"""A loop through a bridge that is not found yet brings a frame back to where it came from."""
FLOOD_MESSAGES_PER_SECOND, FLOOD_BURST = 3000, 15_000


class Relay:
    def __init__(self, clock: Clock, topology: Topology, switches: Switches) -> None:
        self._clock = clock
        self._topology = topology
        self._switches = switches
        self._budget = TokenBucket(FLOOD_MESSAGES_PER_SECOND, FLOOD_BURST)
        self._recent: dict[int, Port] = {}
        self._older: dict[int, Port] = {}
        self._just_flooded: set[int] = set()
        every(clock, ECHO_SECONDS, self._age)
        every(clock, REPEAT_SECONDS, self._just_flooded.clear)

    def is_echo(self, frame: bytes, arrival: Port) -> bool:
        """A link that is not discovered yet looks like an edge port, and brings our frames back."""
        origin = self._recent.get(hash(frame)) or self._older.get(hash(frame))
        return origin is not None and origin != arrival and self._topology.is_edge(origin)

    def note(self, frame: bytes, origin: Port) -> None:
        """The switches have flooded it, and it may come back too."""
        self._recent[hash(frame)] = origin

    def forward(self, frame: bytes, origin: Port, port: Port, turn_back: bool = False) -> None:
        if turn_back or port != origin:
            self._recent[hash(frame)] = origin
            self._switches.send_frame(frame, port)

    def flood(self, frame: bytes, origin: Port, ports: Iterable[Port] | None = None) -> None:
        """To these ports, or else to every edge port."""
        if hash(frame) in self._just_flooded or not self._budget.spend(0, self._clock.now()):
            return
        if ports is None:
            edges = map(self._topology.edge_ports, self._topology.switches)
            ports = (port for some in edges for port in some)
        numbers = defaultdict(list)
        for port in ports:
            if port != origin:
                numbers[port.switch].append(port.number)
        self._budget.spend(len(numbers), self._clock.now())
        self._just_flooded.add(hash(frame))
        self.note(frame, origin)
        for switch, some in numbers.items():
            self._switches.connections[switch].send_frame(frame, some)

    def _age(self) -> None:
        self._older, self._recent = self._recent, {}
