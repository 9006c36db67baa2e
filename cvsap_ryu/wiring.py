"""Puts the parts together: once for a lone controller, and at each election among several."""

import logging
import os
import signal
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from eventlet.hubs import trampoline
from eventlet.patcher import original
from ryu.lib import hub

from cvsap_ryu.agent.protocol import CONTROL_PORT
from cvsap_ryu.api import schemas
from cvsap_ryu.api.front import Front, leadership
from cvsap_ryu.api.handlers import VERSION, store_health
from cvsap_ryu.api.service import ALONE, Service
from cvsap_ryu.clock import Action, every
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.controller import Controller
from cvsap_ryu.control.planning.planner import BACKLOG
from cvsap_ryu.control.rollout.agents import Agents
from cvsap_ryu.control.rollout.port_limits import PortLimits
from cvsap_ryu.control.storage.sqlite import CHECK_SECONDS, SqliteStore
from cvsap_ryu.control.storage.store import Condition, Store
from cvsap_ryu.network.drains import cable_drain_marks, drain_marks
from cvsap_ryu.network.membership import Membership
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.reloading import WatchedNetworkFile
from cvsap_ryu.network.topology import Topology
from cvsap_ryu.openflow.channel.encoding import entry_bytes
from cvsap_ryu.openflow.drainage import Drainage
from cvsap_ryu.openflow.fabric import OpenFlowFabric
from cvsap_ryu.openflow.green_clock import GreenClock
from cvsap_ryu.openflow.hosts.pins import Pins
from cvsap_ryu.openflow.hosts.presence import Presence
from cvsap_ryu.openflow.multicast.flood import Flood
from cvsap_ryu.openflow.roles import Roles
from cvsap_ryu.rules.base import BaseRules
from cvsap_ryu.rules.reconciler import Reconciler
from cvsap_ryu.settings import Settings, StandbySettings
from cvsap_ryu.standby.candidate import Candidate
from cvsap_ryu.standby.etcd import Access, Etcd
from cvsap_ryu.standby.known_network import KnownNetwork, adopt, publish_changes
from cvsap_ryu.standby.store import EtcdStore
from cvsap_ryu.workers import WorkerPool

LOG = logging.getLogger("cvsap")

LAST_ANSWERS_SECONDS = 0.05


@dataclass(frozen=True)
class Equipment:
    """What lasts as long as the process."""

    settings: Settings
    network_file: WatchedNetworkFile
    pool: WorkerPool


class Term:
    """All that a controller knows and does while it leads. None of it outlives the term."""

    def __init__(
        self,
        equipment: Equipment,
        store: Store,
        once_stored: Callable[[Action], None] = lambda action: action(),
        who_leads: Callable[[], schemas.Leadership] = lambda: ALONE,
    ) -> None:
        settings, network_file, pool = equipment.settings, equipment.network_file, equipment.pool

        def in_force() -> NetworkFile:
            return inventory.file

        self.clock = clock = GreenClock()
        self.topology = topology = Topology()
        self._pool = pool
        agents = Agents(
            clock, lambda ip, datagram: fabric.send_to_agent(ip, datagram), topology.names
        )
        inventory = Inventory(topology, network_file.current, agents.is_up)
        network_file.compare_with(topology)
        membership = Membership(topology)
        reconciler = Reconciler(clock, lambda: pool.waiting() >= BACKLOG, once_stored)
        rules = BaseRules(settings.unicast, CONTROL_PORT, settings.igmp_groups)
        flood = (
            Flood(clock, topology, reconciler, lambda hop: cable_drain_marks(in_force(), hop))
            if settings.unicast
            else None
        )
        self.fabric = fabric = OpenFlowFabric(
            clock,
            topology,
            reconciler,
            membership,
            rules,
            flood,
            lambda hop: drain_marks(in_force(), hop),
        )
        drainage = Drainage(
            clock, topology, reconciler, fabric.switches, fabric.routes, flood, in_force
        )
        Pins(clock, topology, fabric.locator, in_force)
        self.controller = Controller(
            clock, inventory, store, fabric, reconciler, agents, pool, membership
        )
        fabric.subscribe(self.controller)
        Presence(clock, topology, fabric.locator, inventory.receivers)
        if flood:
            self.controller.drains.subscribe(flood.reconsider)
        if settings.limit_other_traffic:
            meter_floods = flood.use_meter if flood else lambda switch, meter: None
            limits = PortLimits(clock, inventory, reconciler, meter_floods)
            fabric.routes.meter_of = limits.meter_of
            self.controller.drains.subscribe(limits.review_all)
        self.service = Service(
            self.controller,
            settings.token,
            read_token=settings.read_token,
            solver_ready=lambda: pool.ready,
            network_file_error=lambda: network_file.error,
            network_file_unmatched=lambda: network_file.unmatched,
            dropped_packets=lambda: fabric.limits.dropped,
            who_leads=who_leads,
            other_traffic=drainage.traffic_on,
            store=store.condition,
        )

    def use_network_file(self, network: NetworkFile) -> None:
        self.controller.use_network_file(network)

    def end(self) -> None:
        self.clock.stop()
        for connection in list(self.fabric.switches.connections.values()):
            connection.close()
        self._pool.cancel_all()


class Alone:
    roles = None

    def __init__(self, equipment: Equipment) -> None:
        self._store = SqliteStore(equipment.settings.state_dir)
        self.term = Term(equipment, self._store)
        self.api = self.term.service
        every(self.term.clock, CHECK_SECONDS, self._store.check)
        LOG.info("%d requests in %s", len(self.term.controller.requests), self._store.path)

    def close(self) -> None:
        self._store.close()


class OneOfSeveral:
    encode = staticmethod(entry_bytes)

    def __init__(self, equipment: Equipment, settings: StandbySettings) -> None:
        self.term: Term | None = None
        self._equipment = equipment
        login = (settings.etcd_user, settings.etcd_password)
        files = (settings.etcd_ca_file, settings.etcd_cert_file, settings.etcd_key_file)
        etcd = Etcd(Access(settings.etcd, settings.etcd_prefix, *login, *files))
        self._candidate = Candidate(
            GreenClock(), etcd, settings.advertise_url, self, _system_thread
        )
        self.roles = Roles(self._candidate.outranked)
        tokens = equipment.settings.token, equipment.settings.read_token
        self.api = Front(self._candidate, self, *tokens)
        hub.spawn(self._candidate.run)
        _on_sigterm(self._hand_over_and_exit)

    def take_up(self, store: EtcdStore) -> None:
        who_leads = partial(leadership, self._candidate)
        term = self.term = Term(self._equipment, store, store.once_stored, who_leads)
        term.controller.agents.adopt(store.network.agents)
        adopt(term.clock, term.topology, store.network)
        publish_changes(term.controller, store.network, store.publish_network)
        LOG.info("%d requests in etcd", len(term.controller.requests))

    def claim_switches(self, generation: int) -> None:
        if self.term:
            self.roles.lead(self.term.fabric.switches, generation)

    def stand_by(self, generation: int) -> None:
        term, self.term = self.term, None
        self.roles.stand_by(generation)
        if term:
            term.end()
            self._equipment.network_file.compare_with(None)

    def service(self) -> Service | None:
        return self.term.service if self.term else None

    def standby_health(self) -> schemas.Health:
        mirror = self._candidate.mirror
        return {
            **store_health(Condition()),
            "version": VERSION,
            "switches": self.roles.count,
            "links": 2 * len((mirror.network() if mirror else KnownNetwork()).links),
            "requests": self._candidate.request_count,
            "solver_ready": self._equipment.pool.ready,
            "network_file_error": self._equipment.network_file.error,
            "network_file_unmatched": [],
            **leadership(self._candidate),
        }

    def close(self) -> None:
        self._candidate.retire()

    def _hand_over_and_exit(self) -> None:
        try:
            self.close()
            hub.sleep(LAST_ANSWERS_SECONDS)
        finally:
            os._exit(0)  # Ryu's green threads would swallow SystemExit


def _system_thread(action: Action) -> None:
    original("_thread").start_new_thread(action, ())


def _on_sigterm(action: Action) -> None:
    """A signal's handler may run in the middle of any change, so it only wakes a green thread."""
    reading_end, writing_end = os.pipe()

    def wait() -> None:
        trampoline(reading_end, read=True)
        action()

    hub.spawn(wait)
    signal.signal(signal.SIGTERM, lambda *_: original("os").write(writing_end, b"!"))
