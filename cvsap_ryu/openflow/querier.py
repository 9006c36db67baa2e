"""The IGMP querier. It stays quiet until some request or group range uses IGMP."""

from cvsap_ryu.clock import Clock, Coalesced, every
from cvsap_ryu.network.membership import Membership
from cvsap_ryu.network.topology import Event, Host, HostChanged, SwitchUp, Topology
from cvsap_ryu.openflow.frames import general_query, retag
from cvsap_ryu.openflow.switches import Switches

QUERY_INTERVAL = 20
TENTHS_TO_ANSWER = 10
MEMBER_TIMEOUT = 3 * QUERY_INTERVAL + 5
SHORTEST_INTERVAL = 0.5


class Querier:
    def __init__(
        self, clock: Clock, topology: Topology, switches: Switches, membership: Membership
    ) -> None:
        self._clock = clock
        self._topology = topology
        self._switches = switches
        self._membership = membership
        self._is_on = False
        self._query = general_query(QUERY_INTERVAL, TENTHS_TO_ANSWER)
        self._query_soon = Coalesced(clock, SHORTEST_INTERVAL, self._query_all)
        topology.subscribe(self._on_event)
        every(clock, QUERY_INTERVAL, self._tick)

    def turn_on(self) -> None:
        self._is_on = True
        self._query_soon()

    def query(self, host: Host) -> None:
        self._switches.send_frame(retag(self._query, host.vlan), host.port)

    def _on_event(self, event: Event) -> None:
        if self._is_on and isinstance(event, SwitchUp):
            self._query_soon()
        elif self._is_on and isinstance(event, HostChanged) and event.ip in self._topology.hosts:
            self.query(self._topology.hosts[event.ip])

    def _tick(self) -> None:
        self._membership.expire(self._clock.now() - MEMBER_TIMEOUT)
        if self._is_on:
            self._query_all()

    def _query_all(self) -> None:
        for switch in self._topology.switches:
            ports = [port.number for port in self._topology.edge_ports(switch)]
            self._switches.connections[switch].send_frame(self._query, ports)
