"""Sends hosts' frames straight to edge ports. None crosses a link, so there is no storm."""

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

    def forward(self, frame: bytes, origin: Port, port: Port, turn_back: bool = False) -> None:
        if turn_back or port != origin:
            self._recent[hash(frame)] = origin
            self._switches.send_frame(frame, port)

    def flood(self, frame: bytes, origin: Port) -> None:
        if hash(frame) in self._just_flooded:
            return
        if self._budget.spend(len(self._topology.switches), self._clock.now()):
            self._just_flooded.add(hash(frame))
            self._recent[hash(frame)] = origin
            for switch in self._topology.switches:
                ports = [
                    port.number for port in self._topology.edge_ports(switch) if port != origin
                ]
                self._switches.connections[switch].send_frame(frame, ports)

    def _age(self) -> None:
        self._older, self._recent = self._recent, {}
