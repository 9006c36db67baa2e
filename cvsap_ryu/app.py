"""The Ryu app: `ryu-manager cvsap_ryu.app`. It passes the switches' messages on."""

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
from cvsap_ryu.garbage import GarbageCollector
from cvsap_ryu.logs import use_log_format
from cvsap_ryu.network.names import NamesInLog
from cvsap_ryu.network.reloading import WatchedNetworkFile
from cvsap_ryu.openflow.channel.ryu_internals import intercept_messages, read_in_bulk
from cvsap_ryu.openflow.green_clock import GreenClock
from cvsap_ryu.settings import Settings, read_log_format, read_settings
from cvsap_ryu.wiring import Alone, Equipment, OneOfSeveral
from cvsap_ryu.workers import WorkerPool

__all__ = ["CvsapApp"]

LOG = logging.getLogger("cvsap")


class CvsapApp(RyuApp):
    OFP_VERSIONS: ClassVar = [ofproto_v1_3.OFP_VERSION]
    _CONTEXTS: ClassVar = {"wsgi": WSGIApplication}

    def __init__(self, *args: Any, wsgi: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        GarbageCollector(GreenClock())
        try:
            use_log_format(read_log_format(self.CONF))  # under a launcher other than ours
            self._wire(read_settings(self.CONF), wsgi)
        except InputError as error:
            LOG.error("cvsap: %s", error)
            raise SystemExit(BAD_INPUT) from None
        intercept_messages(self._receive)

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

    def _receive(self, datapath: Any, kind: int, xid: int, message: bytes) -> bool:
        if roles := self._office.roles:
            roles.receive(datapath, kind, xid, message)
        term = self._office.term
        return term is not None and term.fabric.receive(datapath, kind, xid, message)

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def _features(self, event: Any) -> None:
        event.msg.datapath.auxiliary_id = event.msg.auxiliary_id  # Ryu does not keep it

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])
    def _state_changed(self, event: Any) -> None:
        datapath, roles, term = event.datapath, self._office.roles, self._office.term
        if event.state == MAIN_DISPATCHER:
            read_in_bulk(datapath)
            if roles:
                roles.connected(datapath)
            elif term:
                term.fabric.switches.connected(datapath)
            return
        if roles:
            roles.disconnected(datapath)
        if term and (connection := term.fabric.switches.connection_of(datapath)):
            term.fabric.switches.disconnected(connection)
