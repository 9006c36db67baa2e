"""The Ryu app: `ryu-manager cvsap_ryu.app`. It passes Ryu's events on."""

import gc
import logging
from typing import Any, ClassVar

from ryu.app.wsgi import WSGIApplication
from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import CONFIG_DISPATCHER, DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from ryu.lib import hub
from ryu.ofproto import ofproto_v1_3

from cvsap_ryu.api.mounting import mount
from cvsap_ryu.errors import BAD_INPUT, InputError
from cvsap_ryu.network.names import NamesInLog
from cvsap_ryu.network.reloading import WatchedNetworkFile
from cvsap_ryu.network.topology import Port
from cvsap_ryu.openflow.channel.connection import Connection
from cvsap_ryu.openflow.channel.turnstile import Turnstile
from cvsap_ryu.openflow.green_clock import GreenClock
from cvsap_ryu.openflow.switches import Switches, is_auxiliary
from cvsap_ryu.settings import Settings, read_settings
from cvsap_ryu.wiring import Alone, Equipment, OneOfSeveral
from cvsap_ryu.workers import WorkerPool

__all__ = ["CvsapApp"]

LOG = logging.getLogger("cvsap")

# Every solve makes thousands of short-lived tuples. At Python's default they reach the oldest
# generation, whose collection walks every tree and stalls the API.
YOUNG_OBJECTS = 20_000


class CvsapApp(RyuApp):
    OFP_VERSIONS: ClassVar = [ofproto_v1_3.OFP_VERSION]
    _CONTEXTS: ClassVar = {"wsgi": WSGIApplication}

    def __init__(self, *args: Any, wsgi: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        Turnstile(self)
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
        network_file = WatchedNetworkFile(GreenClock(), settings.network_file, None)
        LOG.addFilter(NamesInLog(lambda: network_file.current.names))
        self._pool = WorkerPool(
            hub.spawn, workers=settings.workers, dask_scheduler=settings.dask_scheduler
        )
        equipment, standby = Equipment(settings, network_file, self._pool), settings.standby
        self._office = office = OneOfSeveral(equipment, standby) if standby else Alone(equipment)
        network_file.follow(
            lambda network: office.term.use_network_file(network) if office.term else None
        )
        mount(wsgi, office.api)

    def close(self) -> None:
        self._office.close()
        self._pool.close()

    def _switches(self) -> Switches:
        assert self._office.term
        return self._office.term.fabric.switches

    def _connection(self, datapath: Any) -> Connection | None:
        """None on a standby."""
        return self._switches().connection_of(datapath) if self._office.term else None

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def _features(self, event: Any) -> None:
        event.msg.datapath.auxiliary_id = event.msg.auxiliary_id  # Ryu does not keep it

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def _state_changed(self, event: Any) -> None:
        datapath, roles = event.datapath, self._office.roles
        if event.state == MAIN_DISPATCHER:
            (roles or self._switches()).connected(datapath)
            return
        if roles:
            roles.disconnected(datapath)
        if connection := self._connection(datapath):
            self._switches().disconnected(connection)

    @set_ev_cls(ofp_event.EventOFPRoleReply, MAIN_DISPATCHER)
    def _role_reply(self, event: Any) -> None:
        if self._office.roles:
            self._office.roles.on_reply(event.msg)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def _packet_in(self, event: Any) -> None:
        datapath, term = event.msg.datapath, self._office.term
        if term and (self._connection(datapath) or is_auxiliary(datapath)):
            port = Port(datapath.id, event.msg.match["in_port"])
            term.fabric.packet_in(port, bytes(event.msg.data))

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)
    def _port_status(self, event: Any) -> None:
        if connection := self._connection(event.msg.datapath):
            self._switches().port_changed(connection, event.msg)

    @set_ev_cls(ofp_event.EventOFPFlowRemoved, MAIN_DISPATCHER)
    def _flow_removed(self, event: Any) -> None:
        if connection := self._connection(event.msg.datapath):
            self._switches().flow_removed(connection, event.msg)

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def _barrier_reply(self, event: Any) -> None:
        if connection := self._connection(event.msg.datapath):
            connection.on_barrier_reply(event.msg)

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)
    def _error(self, event: Any) -> None:
        if self._office.roles:
            self._office.roles.on_error(event.msg)
        if connection := self._connection(event.msg.datapath):
            connection.on_error(event.msg)
