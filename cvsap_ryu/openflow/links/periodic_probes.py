"""The probes that each switch sends over and over, at the least cost to the controller.

One frame goes out of all its ports, and the neighbours' flows send it back. That proves each
cable both ways, so only one end of a cable needs to probe it.
"""

from collections.abc import Iterator

from cvsap_ryu.clock import Clock
from cvsap_ryu.network.topology import Hop, Port, Topology
from cvsap_ryu.openflow.links.liveness import Liveness
from cvsap_ryu.openflow.links.probes import Probe, Probes
from cvsap_ryu.openflow.switches import Switches
from cvsap_ryu.rules.tunnel import EVERY_PORT, switch_mac

TICKS_PER_ROUND = 11
ROUNDS_BETWEEN_PROBES_TO_HOSTS = 4


class PeriodicProbes:
    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        switches: Switches,
        probes: Probes,
        liveness: Liveness,
    ) -> None:
        self._clock = clock
        self._topology = topology
        self._switches = switches
        self._probes = probes
        self._liveness = liveness
        self._ticks = 0
        self._plans: dict[int, tuple[list[Hop], list[Port]]] = {}
        """For each switch: the cables that it probes, and its ports that have no cable."""
        self._both_ways: list[Hop] = []
        self._planned_for = -1
        self._not_reflecting: set[int] = set()
        """Switches that lack the flow that sends probes back. They probe their cables too."""

    def tick(self, is_busy: bool) -> Iterator[tuple[Port, int]]:
        """Gives the ports that have no cable, with the round's number, if a round is due.

        All switches probe at once, for waking up costs the controller more than a probe does.
        """
        self._ticks += 1
        (turn, rest), topology = divmod(self._ticks, TICKS_PER_ROUND), self._topology
        if rest:
            return
        if self._planned_for != self._topology.version:
            self._plan()
        self._liveness.expect(self._both_ways)
        for switch, (cables, others) in self._plans.items():
            alone = [] if is_busy else [port for port in others if not topology.is_bridged(port)]
            is_hosts_turn = turn % ROUNDS_BETWEEN_PROBES_TO_HOSTS == 0
            if cables or is_hosts_turn or not all(map(topology.has_hosts, alone)):
                frame = self._probes.make(Probe(Port(switch, EVERY_PORT), self._clock.now()))
                numbers = [port.number for port in (*(hop.source for hop in cables), *alone)]
                self._switches.connections[switch].send_frame(frame, numbers)
            yield from ((port, turn) for port in others)

    def has_crossed_a_cable(self, probe: Probe, source_mac: int, arrival: Port) -> bool:
        peers = self._topology.peers(arrival)
        if probe.source.number != EVERY_PORT or len(peers) != 1:
            return False
        (peer,) = peers
        hop, delay = Hop(peer, arrival), self._clock.now() - probe.sent_at
        if probe.source.switch == arrival.switch and source_mac == switch_mac(peer.switch):
            self._liveness.heard(hop.reversed(), delay)
        elif probe.source.switch != peer.switch:
            return False
        elif arrival.switch not in self._not_reflecting:
            self._not_reflecting.add(arrival.switch)
            self._planned_for = -1
        self._liveness.heard(hop, delay)
        return True

    def _plan(self) -> None:
        """An independent set of switches is passive, and leaves its cables to its neighbours."""
        topology, passive = self._topology, set[int]()
        self._planned_for, self._plans = topology.version, {}
        for switch in sorted(topology.switches):
            cables, others = [], []
            for port in topology.ports(switch):
                if topology.peers(port) and not topology.is_bridged(port):
                    cables += [Hop(port, peer) for peer in topology.peers(port)]
                else:
                    others.append(port)
            if passive.isdisjoint(hop.target.switch for hop in cables):
                passive.add(switch)
            self._plans[switch] = (cables, others)
        self._both_ways = [hop for cables, _ in self._plans.values() for hop in cables]
        for switch, (cables, _) in self._plans.items():
            if switch not in self._not_reflecting:
                cables[:] = [
                    hop
                    for hop in cables
                    if hop.target.switch in self._not_reflecting
                    or (switch in passive, hop.source) < (hop.target.switch in passive, hop.target)
                ]
