"""Flows that drop what a plain bridge floods to an uplink that must not take it."""

from cvsap_ryu.network.addresses import ALL_GROUPS
from cvsap_ryu.network.topology import EdgeChanged, Event, Port, Topology
from cvsap_ryu.rules.base import to_range
from cvsap_ryu.rules.entries import ARP, BASE_COOKIE, GROUP_BIT, Flow, Match, Rank
from cvsap_ryu.rules.reconciler import Reconciler
from cvsap_ryu.rules.tunnel import port_mac

_FOR_THE_EDGE_PORT = (
    *(to_range(Rank.SPARE_UPLINK, groups) for groups in ALL_GROUPS.values()),
    Match(Rank.SPARE_UPLINK, eth_dst=(GROUP_BIT, GROUP_BIT), eth_type=ARP),
    # The flood tree may cross the bridge to this port, and then takes the rest.
    Match(Rank.UNFLOODED + 1, eth_dst=(GROUP_BIT, GROUP_BIT)),
)


class BridgeFilters:
    def __init__(self, topology: Topology, reconciler: Reconciler) -> None:
        self._topology = topology
        self._reconciler = reconciler
        self._filters: dict[Port, list[Flow]] = {}
        topology.subscribe(self._on_event)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, EdgeChanged):
            port, topology = event.port, self._topology
            self._reconciler.drop(self._filters.pop(port, ()))
            if topology.is_bridged(port):
                matches = [
                    Match(Rank.LABEL, port.number, port_mac(p)) for p in topology.peers(port)
                ]
                if not topology.is_edge(port):
                    matches += (each._replace(in_port=port.number) for each in _FOR_THE_EDGE_PORT)
                self._filters[port] = [Flow(port.switch, each, (), BASE_COOKIE) for each in matches]
                self._reconciler.put(self._filters[port])
