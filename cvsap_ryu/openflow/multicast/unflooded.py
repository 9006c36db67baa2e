"""Frames for everybody that come from a port which the flood tree has not let in yet."""

from cvsap_ryu.clock import Clock
from cvsap_ryu.network.addresses import FAMILIES, Family
from cvsap_ryu.network.topology import EdgeChanged, Event, Port, Topology
from cvsap_ryu.openflow.multicast.first_packets import FirstPackets
from cvsap_ryu.openflow.multicast.flood import Flood
from cvsap_ryu.openflow.packets.frames import Frame
from cvsap_ryu.openflow.packets.limits import PacketLimits
from cvsap_ryu.openflow.packets.relay import Relay
from cvsap_ryu.openflow.packets.token_bucket import TokenBucket
from cvsap_ryu.rules import base
from cvsap_ryu.rules.flooding import ingress_match

MESSAGES_PER_SECOND, BURST = 500, 1500
"""Handing a frame out takes a message to each switch, and must not slow their discovery."""


class Unflooded:
    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        flood: Flood,
        limits: PacketLimits,
        relay: Relay,
        first_packets: FirstPackets,
    ) -> None:
        self._clock = clock
        self._topology = topology
        self._flood = flood
        self._limits = limits
        self._relay = relay
        self._first_packets = first_packets
        self._budget = TokenBucket(MESSAGES_PER_SECOND, BURST)
        topology.subscribe(self._on_event)

    def receive(self, port: Port, frame: Frame, local_groups: Family | None = None) -> None:
        """Once switches flood, it may be a copy of theirs that a bridge has brought back."""
        topology, has_begun = self._topology, self._flood.has_begun
        ingress = ingress_match(port, local_groups)
        kind = base.STRAY_STREAMS[local_groups] if local_groups else base.UNFLOODED
        if not self._limits.admit(port, kind, kind._replace(eth_dst=frame.destination)):
            self._first_packets.stop_diverting(port, ingress)
        elif not topology.is_edge(port) or (has_begun and topology.is_bridged(port)):
            self._limits.drop("foreign")
        elif has_begun:
            # Diverting a flow that matches any frame would take the port's streams too.
            self._first_packets.hold(port, ingress, frame.data, in_order=bool(local_groups))
        elif self._budget.spend(len(topology.switches), self._clock.now()):
            self._relay.flood(frame.data, port)
        else:
            self._limits.drop("too_many")

    def _on_event(self, event: Event) -> None:
        if isinstance(event, EdgeChanged):
            for each in (*FAMILIES, None):
                self._first_packets.discard(event.port, ingress_match(event.port, each))
