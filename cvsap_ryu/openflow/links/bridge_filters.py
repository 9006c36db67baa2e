"""Flows that drop what a plain bridge floods to an uplink that must not take it."""

from cvsap_ryu.network.topology import EdgeChanged, Event, Port, Topology
from cvsap_ryu.rules.entries import BASE_COOKIE, GROUP_BIT, Flow, Match, Rank
from cvsap_ryu.rules.reconciler import Reconciler
from cvsap_ryu.rules.tunnel import port_mac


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
                    matches.append(Match(Rank.SPARE_UPLINK, port.number, (GROUP_BIT, GROUP_BIT)))
                self._filters[port] = [Flow(port.switch, each, (), BASE_COOKIE) for each in matches]
                self._reconciler.put(self._filters[port])
