"""Takes unicast routes off drained links without losing a packet, and knows what is left there.

It works in rounds. Each reads the routes from the switches, installs a new route for every one that
has a better way, and removes the flows that the round before has left unused on a drained link.
A new route is written from its last flow to its first, so every flow leads to a whole route.
"""

from collections.abc import Callable
from functools import partial

from ryu.ofproto import ofproto_v1_3 as ofp

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.drains import OtherTraffic, Presence
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.topology import Hop, Topology
from cvsap_ryu.openflow.channel import decoding, encoding
from cvsap_ryu.openflow.multicast.flood import Flood
from cvsap_ryu.openflow.switches import Switches
from cvsap_ryu.openflow.unicast.router import Unicast
from cvsap_ryu.openflow.unicast.routes import Route, hop_of, route_flows, whole_routes
from cvsap_ryu.rules.entries import TRANSIENT_COOKIE, Flow
from cvsap_ryu.rules.reconciler import Reconciler

PAUSE_SECONDS = 0.5
"""Between two rounds. The last packets leave a former route in this time."""
PAUSE_WHILE_STAYING_SECONDS = 3.0
TICK = 0.25


class Drainage:
    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        reconciler: Reconciler,
        switches: Switches,
        unicast: Unicast,
        flood: Flood | None,
        network: Callable[[], NetworkFile],
    ) -> None:
        self._clock = clock
        self._topology = topology
        self._reconciler = reconciler
        self._switches = switches
        self._unicast = unicast
        self._flood = flood
        self._network = network
        self._found: dict[Hop, Presence] = {}
        """What the last round found on each drained hop."""
        self._cleared: set[Hop] = set()
        self._just_installed: set[Hop] = set()
        self._is_busy = False
        self._ended = clock.now()
        self._last_network = network()
        every(clock, TICK, self._tick)

    def traffic_on(self, part: Hop | int) -> OtherTraffic:
        """A switch at which the flood tree only ends is not crossed by it."""
        if isinstance(part, Hop):
            cables, fewest_to_cross = [part], 1
        else:
            cables, fewest_to_cross = list(self._topology.hops_from(part)), 2
        hops = filter(self._network().drains, (*cables, *map(Hop.reversed, cables)))
        found = set(map(self._unicast_on, hops))
        unicast: Presence = "leaving" if "leaving" in found else None
        if not unicast and "staying" in found:
            unicast = "staying"
        if not self._flood:
            return OtherTraffic(unicast)
        if not self._flood.is_settled:
            return OtherTraffic(unicast, "leaving")
        is_crossed = sum(map(self._flood.uses, cables)) >= fewest_to_cross
        return OtherTraffic(unicast, "staying" if is_crossed else None)

    def _unicast_on(self, hop: Hop) -> Presence:
        found = self._found.get(hop, "leaving")
        if found is None and (
            hop in self._just_installed or hop in self._unicast.routed_over_drained
        ):
            return "staying"
        return found

    def _tick(self) -> None:
        network = self._network()
        if self._is_busy or not (network.has_drains or self._found):
            return
        hops = set(filter(network.drains, self._topology.hops))
        self._found = {hop: found for hop, found in self._found.items() if hop in hops}
        self._cleared &= hops
        found = set(map(self._unicast_on, hops))
        is_urgent = "leaving" in found or network is not self._last_network
        pause = PAUSE_SECONDS if is_urgent else PAUSE_WHILE_STAYING_SECONDS
        if any(found) and self._clock.now() >= self._ended + pause:
            self._is_busy, self._last_network = True, network
            self._just_installed = set(self._unicast.routed_over_drained)
            self._unicast.routed_over_drained.clear()
            self._read(partial(self._reroute, hops))

    def _read(self, done: Callable[[list[Flow]], None]) -> None:
        flows: list[Flow] = []
        awaited = set(self._topology.switches)

        def answered(switch: int, listing: bytes | None) -> None:
            listed = decoding.flows(listing or b"")
            routes = (each for each in listed if each[0] == TRANSIENT_COOKIE)
            flows.extend(filter(None, (decoding.decode_flow(switch, each) for each in routes)))
            awaited.remove(switch)
            if not awaited:
                self._clock.later(0, partial(done, flows))  # a lost switch leaves the map first

        transient = encoding.flow_filter(TRANSIENT_COOKIE, encoding.EXACT_COOKIE)
        for switch in list(awaited):
            connection = self._switches.connections[switch]
            connection.ask(ofp.OFPMP_FLOW, transient, partial(answered, switch))

    def _reroute(self, hops: set[Hop], flows: list[Flow]) -> None:
        found: dict[Hop, Presence] = dict.fromkeys(hops)
        moves, in_use = [], set()
        staying: set[Hop] = set()
        for route, chain in whole_routes(self._topology, flows):
            if hops.isdisjoint(route.hops):
                continue
            in_use.update(chain)
            if better := self._unicast.less_drained(route):
                moves.append((better, route_flows(self._topology, better)))
                found.update(dict.fromkeys(hops.intersection(route.hops + better.hops), "leaving"))
            else:
                staying.update(route.hops)
        for flow in flows:
            if flow not in in_use and (hop := hop_of(self._topology, flow)) and hop in hops:
                self._remove(flow)
                found[hop] = "leaving"
        listing = {flow.switch for flow in flows}
        for hop in hops:
            if hop in staying or hop in self._just_installed:
                found[hop] = found[hop] or "staying"
                self._cleared.discard(hop)
            elif hop.source.switch not in listing and hop not in self._cleared:
                # It may be a switch that cannot list its flows.
                self._unicast.remove_routes_to(hop.source)
                self._cleared.add(hop)
                found[hop] = "leaving"
        self._found, self._just_installed = found, set()
        self._install(moves)

    def _remove(self, flow: Flow) -> None:
        if connection := self._switches.connections.get(flow.switch):
            connection.remove_flow(flow.match)

    def _install(self, moves: list[tuple[Route, list[Flow]]]) -> None:
        """Write the last flow of each route, and when those are confirmed the one before."""
        moves = [(route, flows) for route, flows in moves if flows and self._unicast.holds(route)]
        if not moves:
            self._is_busy, self._ended = False, self._clock.now()
            return
        written = [flows.pop() for _, flows in moves]
        for flow in written:
            self._unicast.add(flow)
        self._reconciler.after({flow.switch for flow in written}, partial(self._install, moves))
