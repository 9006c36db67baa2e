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
from cvsap_ryu.openflow.channel import decoding, encoding
from cvsap_ryu.openflow.channel.connection import Connection
from cvsap_ryu.openflow.tables.audit import Tables
from cvsap_ryu.openflow.tables.features import ask_features
from cvsap_ryu.openflow.tables.meters import Meters
from cvsap_ryu.openflow.tables.reader import TableReader
from cvsap_ryu.rules.entries import COOKIE_BASE, COOKIE_MASK, Count, Flow, Key, Meter
from cvsap_ryu.rules.reconciler import Reconciler

LOG = logging.getLogger("cvsap")

TICK = 1.0
TICKS_UNTIL_LOST = 8
TICKS_BETWEEN_AUDITS = 15
AUDIT_DELAY = 0.05
"""Removals come in bursts, and one audit serves a burst."""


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
        self._tables: dict[int, Tables] = {}
        self._to_audit: set[Tables] = set()
        self._turns: list[set[int]] = [set() for _ in range(TICKS_BETWEEN_AUDITS)]
        """The switches to audit at each of the coming ticks."""
        every(clock, TICK, self._tick)

    def connection_of(self, datapath: Any) -> Connection | None:
        connection = self.connections.get(datapath.id)
        return connection if connection and connection.datapath is datapath else None

    def send_frame(self, frame: bytes, port: Port) -> None:
        if connection := self.connections.get(port.switch):
            connection.send_frame(frame, [port.number])

    def connected(self, datapath: Any) -> None:
        if is_auxiliary(datapath):
            return
        if earlier := self.connections.get(datapath.id):
            self._hang_up(earlier)
        connection = self.connections[datapath.id] = Connection(datapath)
        self._reconciler.expect(connection.switch)
        ask_features(connection, partial(self._read, connection, TableReader(connection)))

    def disconnected(self, connection: Connection) -> None:
        LOG.info("switch %s is lost", switch_name(connection.switch))
        del self.connections[connection.switch]
        self._tables.pop(connection.switch, None)
        for turn in self._turns:
            turn.discard(connection.switch)
        connection.close()
        # Trees that need the switch are given up before those who wait for it are let go.
        self._topology.remove_switch(connection.switch)
        self._reconciler.detach(connection.switch)

    def receive(self, connection: Connection, kind: int, xid: int, message: bytes) -> bool:
        """Whether the message is of no concern to other apps."""
        if kind == ofp.OFPT_FLOW_REMOVED:
            return self._flow_removed(connection.switch, *decoding.removed_flow(message))
        if kind == ofp.OFPT_PORT_STATUS:
            described = parser.OFPPort.parser(message, ofp.OFP_PORT_STATUS_DESC_OFFSET)
            is_up = message[ofp.OFP_HEADER_SIZE] != ofp.OFPPR_DELETE and _is_up(described)
            port = Port(connection.switch, described.port_no)
            self._topology.set_port(port, is_up, _speed(described))
        return connection.receive(kind, xid, message)

    def read_counters(
        self, switch: int, entries: list[Flow | Meter], done: Callable[[dict[Key, Count]], None]
    ) -> None:
        if tables := self._tables.get(switch):
            tables.count_packets(entries, done)
        else:
            self._clock.later(0, partial(done, {}))

    def read_foreign_flows(
        self, switch: int, eth_type: int, done: Callable[[dict[Key, Count]], None]
    ) -> None:
        if tables := self._tables.get(switch):
            tables.count_foreign_packets(eth_type, done)

    def read_ports(self, switch: int, done: Callable[[dict[int, int]], None]) -> None:
        self.connections[switch].ask(
            ofp.OFPMP_PORT_STATS,
            encoding.id_filter(ofp.OFPP_ANY),
            lambda reply: done(decoding.sent_bytes(reply or b"")),
        )

    def _flow_removed(self, switch: int, cookie: int, priority: int, encoded: bytes) -> bool:
        if cookie & COOKIE_MASK != COOKIE_BASE:
            return False
        if (tables := self._tables.get(switch)) and tables not in self._to_audit:
            match = decoding.decode_match(priority, encoded)
            if match and self._reconciler.wants(switch, match):
                self._to_audit.add(tables)
                self._clock.later(AUDIT_DELAY, partial(self._audit, tables))
        return True

    def _read(
        self, connection: Connection, reader: TableReader, switch: Switch, meters: Meters
    ) -> None:
        def enter() -> None:
            if connection.is_open:
                ports = connection.datapath.ports.values()
                switch.speeds = {port.port_no: _speed(port) for port in ports if _is_up(port)}
                lacks = f", without {', '.join(switch.lacks)}" if switch.lacks else ""
                LOG.info("switch %s is up%s", switch_name(switch.id), lacks)
                self._topology.add_switch(switch)

        tables = self._tables[switch.id] = Tables(connection, reader, meters, self._reconciler)
        min(reversed(self._turns), key=len).add(switch.id)
        self._reconciler.put(self._base_flows(switch.id))
        self._reconciler.after([switch.id], enter)
        tables.read(partial(_leads_nowhere, connection.datapath))

    def _audit(self, tables: Tables) -> None:
        self._to_audit.discard(tables)
        tables.audit()

    def _tick(self) -> None:
        for connection in list(self.connections.values()):
            ticks = connection.unanswered_ticks + 1 if connection.awaits_reply else 0
            connection.unanswered_ticks = ticks
            if ticks > TICKS_UNTIL_LOST:
                self._hang_up(connection)
            elif ticks:
                connection.check_overdue_requests()
        self._turns.append(self._turns.pop(0))
        for switch in self._turns[-1]:
            self._tables[switch].audit()

    def _hang_up(self, connection: Connection) -> None:
        self.disconnected(connection)
        hub.spawn(connection.datapath.close)


def is_auxiliary(datapath: Any) -> bool:
    """A further connection of a switch, on which it may send packets up."""
    return bool(getattr(datapath, "auxiliary_id", 0))


def _is_real(port: int) -> bool:
    return bool(port <= ofp.OFPP_MAX or port == ofp.OFPP_LOCAL)


def _is_up(port: Any) -> bool:
    is_down = port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN
    return _is_real(port.port_no) and not is_down


def _speed(port: Any) -> float | None:
    return None if port.port_no == ofp.OFPP_LOCAL else port.curr_speed / 1000 or None


def _leads_nowhere(datapath: Any, flow: Flow) -> bool:
    """A unicast route whose port went down while no controller was there to see it."""
    ports = [int(action.value) for action in flow.actions if action.kind == "output"]
    return any(
        _is_real(port) and not (port in datapath.ports and _is_up(datapath.ports[port]))
        for port in ports
    )
