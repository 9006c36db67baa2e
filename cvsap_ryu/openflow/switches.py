"""Switches as they connect: reading what each holds, and handing it to the reconciler."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3 as ofp
from ryu.ofproto import ofproto_v1_3_parser as parser

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.network.topology import Port, Switch, Topology, switch_name
from cvsap_ryu.openflow import codec
from cvsap_ryu.openflow.connection import Connection
from cvsap_ryu.rules.entries import (
    COOKIE_BASE,
    COOKIE_MASK,
    GROUP_IDS,
    METER_IDS,
    TRANSIENT_COOKIE,
    Entry,
    Flow,
    Match,
)
from cvsap_ryu.rules.reconciler import Reconciler

LOG = logging.getLogger("cvsap")

TICK = 1.0
TICKS_UNTIL_LOST = 8
REREAD_DELAY = 0.05


class Switches:
    """A switch enters the topology only when it holds what it should."""

    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        reconciler: Reconciler,
        base_flows: Callable[[int], list[Flow]],
    ) -> None:
        self.connections: dict[int, Connection] = {}
        self._clock = clock
        self._topology = topology
        self._reconciler = reconciler
        self._base_flows = base_flows
        self._to_reread: set[Connection] = set()
        every(clock, TICK, self._drop_silent)

    def connection_of(self, datapath: Any) -> Connection | None:
        connection = self.connections.get(datapath.id)
        return connection if connection and connection.datapath is datapath else None

    def send_frame(self, frame: bytes, port: Port) -> None:
        if connection := self.connections.get(port.switch):
            connection.send_frame(frame, [port.number])

    def connected(self, datapath: Any) -> None:
        if earlier := self.connections.get(datapath.id):
            self._hang_up(earlier)
        connection = self.connections[datapath.id] = Connection(datapath)
        switch = Switch(connection.switch, has_groups=False, has_failover=False)

        def note_features(replies: list[Any] | None) -> None:
            switch.has_groups = replies is None  # OpenFlow 1.3 requires them, so silence means yes
            for features in replies or ():
                switch.has_groups = _supports(features, ofp.OFPGT_ALL)
                switch.has_failover = _supports(features, ofp.OFPGT_FF)

        def enter() -> None:
            if connection.is_open:
                ports = datapath.ports.values()
                switch.speeds = {port.port_no: _speed(port) for port in ports if _is_up(port)}
                LOG.info("switch %s is up", switch_name(switch.id))
                self._topology.add_switch(switch)

        connection.ask(parser.OFPGroupFeaturesStatsRequest(datapath), note_features)
        self._read(connection)
        self._reconciler.put(self._base_flows(switch.id))
        self._reconciler.after([switch.id], enter)

    def disconnected(self, connection: Connection) -> None:
        LOG.info("switch %s is lost", switch_name(connection.switch))
        del self.connections[connection.switch]
        connection.close()
        # Trees that need the switch are given up before those who wait for it are let go.
        self._topology.remove_switch(connection.switch)
        self._reconciler.detach(connection.switch)

    def port_changed(self, connection: Connection, message: Any) -> None:
        is_up = message.reason != ofp.OFPPR_DELETE and _is_up(message.desc)
        port = Port(connection.switch, message.desc.port_no)
        self._topology.set_port(port, is_up, _speed(message.desc))

    def flow_removed(self, connection: Connection, message: Any) -> None:
        if message.cookie & COOKIE_MASK != COOKIE_BASE or connection in self._to_reread:
            return
        match = codec.decode_match(message.priority, message.match)
        if match and self._reconciler.wants(connection.switch, match):
            self._to_reread.add(connection)
            self._clock.later(REREAD_DELAY, partial(self._reread, connection))

    def read_counters(
        self, switch: int, flows: list[Flow], done: Callable[[dict[Match, int]], None]
    ) -> None:
        connection, counts, awaited = self.connections.get(switch), {}, len(flows)
        if not connection or not flows:
            self._clock.later(0, partial(done, {}))
            return

        def answered(wanted: Match, found: list[Any] | None) -> None:
            nonlocal awaited
            for stats in found or ():
                if codec.decode_match(stats.priority, stats.match) == wanted:
                    counts[wanted] = stats.packet_count
            awaited -= 1
            if not awaited:
                done(counts)

        # By match, since a switch that ignores cookies would answer with its whole table.
        for flow in flows:
            match = codec.encode_match(flow.match)
            request = parser.OFPFlowStatsRequest(connection.datapath, table_id=0, match=match)
            connection.ask(request, partial(answered, flow.match))
        connection.give_up_on_ignored_questions()

    def _reread(self, connection: Connection) -> None:
        self._to_reread.discard(connection)
        if connection.is_open:
            self._read(connection)

    def _read(self, connection: Connection) -> None:
        switch, datapath = connection.switch, connection.datapath
        held: list[Entry] = []
        self._reconciler.expect(switch)
        connection.readings += 1

        def note_groups(groups: list[Any]) -> None:
            held.extend(codec.decode_group(switch, g) for g in groups if g.group_id in GROUP_IDS)

        def note_meters(meters: list[Any]) -> None:
            held.extend(codec.decode_meter(switch, m) for m in meters if m.meter_id in METER_IDS)

        def note_flows(flows: list[Any]) -> None:
            for stats in flows:
                flow = codec.decode_flow(switch, stats)
                if flow is None:
                    connection.send(codec.remove_flow(datapath, stats.priority, stats.match))
                elif flow.cookie != TRANSIENT_COOKIE or _leads_nowhere(flow, datapath):
                    held.append(flow)

        awaited = 3

        def then_attach(note: Callable[[list[Any]], None], parts: list[Any] | None) -> None:
            nonlocal awaited
            note(parts or [])
            awaited -= 1
            connection.readings -= not awaited
            if not awaited and not connection.readings and connection.is_open:
                self._reconciler.attach(switch, connection, held)

        for request, note in (
            (parser.OFPGroupDescStatsRequest(datapath), note_groups),
            (parser.OFPMeterConfigStatsRequest(datapath), note_meters),
            (_flows_request(connection, COOKIE_BASE, COOKIE_MASK), note_flows),
        ):
            connection.ask(request, partial(then_attach, note))
        connection.give_up_on_ignored_questions()

    def _drop_silent(self) -> None:
        for connection in list(self.connections.values()):
            ticks = connection.unanswered_ticks + 1 if connection.awaits_answer else 0
            connection.unanswered_ticks = ticks
            if ticks > TICKS_UNTIL_LOST:
                self._hang_up(connection)

    def _hang_up(self, connection: Connection) -> None:
        self.disconnected(connection)
        hub.spawn(connection.datapath.close)


def _flows_request(connection: Connection, cookie: int, mask: int) -> Any:
    return parser.OFPFlowStatsRequest(
        connection.datapath, table_id=0, cookie=cookie, cookie_mask=mask
    )


def _supports(features: Any, group_type: int) -> bool:
    return bool(features.types & 1 << group_type and features.max_groups[group_type])


def _is_up(port: Any) -> bool:
    is_down = port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN
    return port.port_no <= ofp.OFPP_MAX and not is_down


def _speed(port: Any) -> float | None:
    return port.curr_speed / 1000 or None


def _leads_nowhere(flow: Flow, datapath: Any) -> bool:
    """A unicast route whose port went down while no controller was there to see it."""
    ports = [int(action.value) for action in flow.actions if action.kind == "output"]
    return any(
        port <= ofp.OFPP_MAX and not (port in datapath.ports and _is_up(datapath.ports[port]))
        for port in ports
    )
