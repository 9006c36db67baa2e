"""The Ryu app: `ryu-manager cvsap_ryu.app`. It only wires the parts together."""

import gc
import logging
from functools import partial
from typing import Any, ClassVar

from ryu.app.wsgi import WSGIApplication
from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3

from cvsap_ryu.agent.protocol import CONTROL_PORT
from cvsap_ryu.api.mounting import mount
from cvsap_ryu.api.service import Service
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.controller import Controller
from cvsap_ryu.control.planning.planner import BACKLOG
from cvsap_ryu.control.rollout.agents import Agents
from cvsap_ryu.control.storage.sqlite import SqliteStore
from cvsap_ryu.errors import BAD_INPUT, InputError
from cvsap_ryu.network.membership import Membership
from cvsap_ryu.network.names import NamesInLog
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.reloading import WatchedNetworkFile
from cvsap_ryu.network.topology import Hop, Port, Topology
from cvsap_ryu.openflow.connection import Connection
from cvsap_ryu.openflow.fabric import OpenFlowFabric
from cvsap_ryu.openflow.green_clock import GreenClock
from cvsap_ryu.openflow.multicast.flood import Flood
from cvsap_ryu.openflow.pins import Pins
from cvsap_ryu.openflow.switches import is_auxiliary
from cvsap_ryu.rules.base import BaseRules
from cvsap_ryu.rules.reconciler import Reconciler
from cvsap_ryu.settings import Settings, read_settings
from cvsap_ryu.workers import WorkerPool

__all__ = ["CvsapApp"]

LOG = logging.getLogger("cvsap")

# Every solve makes thousands of short-lived tuples. At Python's default they reach the oldest
# generation, whose collection walks every tree and stalls the API.
YOUNG_OBJECTS = 20_000


def _is_drained(network_file: WatchedNetworkFile, hop: Hop) -> bool:
    network = network_file.current
    return network.is_drained(hop) or any(network.is_switch_drained(end.switch) for end in hop)


class CvsapApp(RyuApp):
    OFP_VERSIONS: ClassVar = [ofproto_v1_3.OFP_VERSION]
    _CONTEXTS: ClassVar = {"wsgi": WSGIApplication}

    def __init__(self, *args: Any, wsgi: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        try:
            self._wire(read_settings(self.CONF), wsgi)
        except InputError as error:
            LOG.error("cvsap: %s", error)
            raise SystemExit(BAD_INPUT) from None
        gc.freeze()  # the collector need not walk the imported modules and restored trees again
        gc.set_threshold(YOUNG_OBJECTS)

    def _wire(self, settings: Settings, wsgi: Any) -> None:
        for line in settings.in_force():
            LOG.info("%s", line)
        clock, topology = GreenClock(), Topology()
        membership = Membership(topology)
        network_file = WatchedNetworkFile(clock, settings.network_file, topology)
        LOG.addFilter(NamesInLog(lambda: network_file.current.names))
        self._store = SqliteStore(settings.state_dir)
        self._pool = pool = WorkerPool(
            hub.spawn, workers=settings.workers, dask_scheduler=settings.dask_scheduler
        )
        reconciler = Reconciler(clock, more_is_coming=lambda: pool.waiting() >= BACKLOG)
        rules = BaseRules(settings.unicast, CONTROL_PORT, settings.igmp_groups)
        self._fabric = fabric = OpenFlowFabric(clock, topology, reconciler, membership, rules)
        Pins(clock, topology, fabric.locator, lambda: network_file.current)
        agents = Agents(clock, fabric.send_to_agent)
        inventory = Inventory(topology, network_file.current, agents.is_up)
        controller = Controller(
            clock, inventory, self._store, fabric, reconciler, agents, pool, membership
        )
        fabric.subscribe(controller)
        is_drained = partial(_is_drained, network_file)
        flood = Flood(clock, topology, reconciler, is_drained) if settings.unicast else None

        def use_network_file(network: NetworkFile) -> None:
            controller.use_network_file(network)
            if flood:
                flood.reconsider()

        network_file.follow(use_network_file)
        service = Service(
            controller,
            settings.token,
            solver_ready=lambda: pool.ready,
            network_file_error=lambda: network_file.error,
            dropped_packets=lambda: fabric.limits.dropped,
        )
        mount(wsgi, service)
        LOG.info("%d requests in %s", len(controller.requests), self._store.path)

    def close(self) -> None:
        self._pool.close()
        self._store.close()

    def _connection(self, event: Any) -> Connection | None:
        return self._fabric.switches.connection_of(event.msg.datapath)

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def _features(self, event: Any) -> None:
        event.msg.datapath.auxiliary_id = event.msg.auxiliary_id  # Ryu does not keep it

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def _state_changed(self, event: Any) -> None:
        switches = self._fabric.switches
        if event.state == MAIN_DISPATCHER:
            switches.connected(event.datapath)
        elif connection := switches.connection_of(event.datapath):
            switches.disconnected(connection)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def _packet_in(self, event: Any) -> None:
        datapath = event.msg.datapath
        if self._connection(event) or is_auxiliary(datapath):
            port = Port(datapath.id, event.msg.match["in_port"])
            self._fabric.packet_in(port, bytes(event.msg.data))

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def _port_status(self, event: Any) -> None:
        if connection := self._connection(event):
            self._fabric.switches.port_changed(connection, event.msg)

    @set_ev_cls(ofp_event.EventOFPFlowRemoved, MAIN_DISPATCHER)
    def _flow_removed(self, event: Any) -> None:
        if connection := self._connection(event):
            self._fabric.switches.flow_removed(connection, event.msg)

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def _barrier_reply(self, event: Any) -> None:
        if connection := self._connection(event):
            connection.on_barrier_reply(event.msg)

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def _error(self, event: Any) -> None:
        if connection := self._connection(event):
            connection.on_error(event.msg)
