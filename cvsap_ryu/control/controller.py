"""The calls that users and hosts make. Each is checked, stored, and passed on as a fact."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from cvsap_ryu.clock import Clock
from cvsap_ryu.control.calls.admission import Admission
from cvsap_ryu.control.calls.booking import Bookings
from cvsap_ryu.control.calls.changes import Changes
from cvsap_ryu.control.calls.defaults import Defaults
from cvsap_ryu.control.calls.drains import Drains
from cvsap_ryu.control.calls.dry_runs import Plans
from cvsap_ryu.control.calls.members import GroupMembers
from cvsap_ryu.control.calls.rebalancing import Rebalancer
from cvsap_ryu.control.calls.stream_owners import StreamOwners
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.deciding.journal import log
from cvsap_ryu.control.deciding.loop import Loop
from cvsap_ryu.control.deciding.triggers import Triggers
from cvsap_ryu.control.errors import (
    ConflictError,
    InvalidError,
    RefusedError,
    UnknownError,
)
from cvsap_ryu.control.fabric import Fabric
from cvsap_ryu.control.measuring.avoidance import Avoidance
from cvsap_ryu.control.measuring.counters import Counters
from cvsap_ryu.control.measuring.monitor import Monitor
from cvsap_ryu.control.planning.model import Member, Model
from cvsap_ryu.control.rollout.agents import Agents
from cvsap_ryu.control.spec import MAX_TERMINALS, BatchSpec, MulticastSpec, Spec
from cvsap_ryu.control.state import facts
from cvsap_ryu.control.state.record import Record
from cvsap_ryu.control.state.request import Obstacles, Request, Resting
from cvsap_ryu.control.storage.recovery import Recovery, stored_record
from cvsap_ryu.control.storage.store import Store
from cvsap_ryu.control.warnings import Warnings
from cvsap_ryu.network.membership import Membership
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.problem import Instance
from cvsap_ryu.problem.numbering import instance_of
from cvsap_ryu.rules.reconciler import Reconciler
from cvsap_ryu.workers import Solvers


class Controller:
    def __init__(
        self,
        clock: Clock,
        inventory: Inventory,
        store: Store,
        fabric: Fabric,
        reconciler: Reconciler,
        agents: Agents,
        solvers: Solvers,
        membership: Membership,
    ) -> None:
        stored = store.head_start.take_requests(store.take_records(), clock.now())
        inventory.ledger = store.head_start.ledger
        self.drains = Drains(inventory, store)
        self.clock = clock
        self.inventory = inventory
        self.agents = agents
        self.counters = Counters(clock, fabric)
        self._loop = loop = Loop(clock, inventory, store, fabric, reconciler, agents, solvers)
        self.requests = loop.requests
        """Oldest first. Each is a snapshot, which the next change replaces."""
        self.journal = loop.journal
        self.backlog = loop.planner.backlog
        self.plans = Plans(fabric, solvers, loop.solves)
        self.rebalance = Rebalancer(clock, inventory, loop).run
        self._store = store
        self._owners = StreamOwners(inventory.topology, loop, self.delete)
        self._admission = Admission(
            store, inventory, fabric, self.requests, self.backlog, self._owners.rival
        )
        self.changes = Changes(loop, self._admission, store, solvers)
        self.check_function = self._admission.check_function
        self.is_collector = self._admission.is_collector
        self._members = GroupMembers(
            clock, membership, fabric, self.counters, loop, self.delete, self._owners
        )
        self._triggers = Triggers(clock, inventory, loop, self._owners.ids)
        inventory.topology.subscribe(self._triggers.topology_changed)
        self.drains.subscribe(self._triggers.network_file_changed)
        reconciler.subscribe(self._triggers.entry_refused)
        agents.subscribe(self._triggers.agent_changed)
        self._listeners: list[Callable[[str], None]] = []
        self._defaults = Defaults(clock, inventory, self.requests, self.changes, self._look_again)
        self.monitor = Monitor(clock, inventory.topology, fabric, self.counters, self.requests)
        self.monitor.subscribe(Avoidance(clock, inventory, loop).measured)
        bookings = Bookings(clock, inventory, self.changes)
        self.monitor.subscribe(bookings.measured)
        loop.subscribe(bookings.request_changed)
        self.warnings = Warnings(
            clock, inventory, self.requests, self.monitor, self._defaults.refusals, self._announce
        )
        agents.subscribe(lambda ip: self.warnings.network_changed())
        loop.subscribe(lambda before, after: self.warnings.request_changed(after))
        loop.subscribe(lambda before, after: self._announce(after.id))
        loop.subscribe(lambda before, after: self.counters.follow(before.trees, after.trees))
        topology, head_start = inventory.topology, store.head_start
        Recovery(clock, topology, reconciler, stored, self.requests, loop.post_all, head_start)
        self._register(stored)
        self._triggers.evict_overbooked()

    def subscribe(self, listener: Callable[[str], None]) -> None:
        """`listener` gets a request's id whenever anything shown of it may have changed."""
        self._listeners.append(listener)

    def get(self, id: str) -> Request:
        if id not in self.requests:
            raise UnknownError(f"id: there is no request {id[:60]!r}")
        return self.requests[id]

    def create(self, spec: Spec, idempotency_key: str | None = None) -> Request:
        """The request is in the store when this returns."""
        if earlier := self._admission.made_by(idempotency_key):
            _refuse_if(earlier.record.body != spec or bool(earlier.record.batch), earlier)
            return earlier
        return self._start(self._admission.admit(spec, idempotency_key))[0]

    def create_batch(self, body: BatchSpec, idempotency_key: str | None = None) -> list[Request]:
        """All are in the store when this returns, or none."""
        if earlier := self._admission.made_by(idempotency_key):
            batch = earlier.record.batch
            made = self.batch(batch.id) if batch and batch.disjoint == body.disjoint else []
            _refuse_if([each.record.body for each in made] != body.requests, earlier)
            return made
        return self._start(
            self._admission.admit_batch(body.requests, body.disjoint, idempotency_key)
        )

    def batch(self, id: str) -> list[Request]:
        """Those of its requests that are not deleted."""
        requests = self.requests.values()
        if found := [each for each in requests if each.record.batch and each.record.batch.id == id]:
            return found
        raise UnknownError(f"id: there is no batch {id[:60]!r}")

    def agent_spoke(self, ip: str, datagram: bytes) -> None:
        self.agents.receive(ip, datagram)

    def sender_appeared(self, sender: str, group: str) -> None:
        """A host sends to a group in the range whose trees are automatic."""
        sender = self.inventory.topology.streams.root_for(sender, group)
        if not self._admission.owner_of((sender, group)) and self._members.has_room:
            spec = MulticastSpec(mode="multicast", root=sender, group=group, igmp=True)
            with suppress(RefusedError):  # the sender's next packet asks again
                self._start(self._admission.admit(spec, None, automatic=True))

    def delete(self, *ids: str) -> None:
        records = [self.get(id).record for id in ids]
        self._store.commit(deleted=records)
        for record in records:
            self._admission.forget(record)
        self._loop.post_all(ids, facts.Deleted())

    def change(self, id: str, fields: Mapping[str, Any]) -> Request:
        """Waits until the change holds and is in the store. A refusal changes nothing."""
        self.changes.make(id, fields)
        return self.get(id)

    def is_gone(self, id: str) -> bool:
        """Whether a deleted request's rules have left the switches."""
        return self._loop.find(id) is None

    def join(self, id: str, ip: str) -> Request:
        request = self.get(id)
        try:
            request.spec.check_terminal(ip)
        except ValueError as error:
            raise InvalidError(f"ip: {error}") from None
        if ip == request.spec.root:
            raise InvalidError(f"ip: {ip} is the root, so it cannot be a terminal")
        if ip not in request.terminals and len(request.terminals) >= MAX_TERMINALS:
            raise InvalidError(f"terminals: a request has at most {MAX_TERMINALS}")
        return self._name(request, tuple(dict.fromkeys([*request.record.terminals, ip])))

    def leave(self, id: str, ip: str) -> Request:
        request = self.get(id)
        if ip not in request.terminals:
            raise UnknownError(f"ip: {ip} is not a terminal of request {id}")
        if ip not in request.record.terminals:
            raise ConflictError(f"ip: {ip} joined by IGMP, and leaves that way")
        return self._name(request, tuple(each for each in request.record.terminals if each != ip))

    def instance(self, id: str) -> Instance:
        """What a solve of the request would be given now."""
        request = self.get(id)
        hosts = self.inventory.hosts_for(request.spec)
        if request.spec.root not in hosts:
            raise ConflictError(f"root: {request.spec.root} is not found on any port")
        member = Member(replace(request, obstacles=Obstacles()), request.goal.intersection(hosts))
        return instance_of(Model(self.inventory, [member], every_capacity=True).problem)

    def use_network_file(self, file: NetworkFile) -> None:
        self.drains.lay_over(file)
        self._defaults.follow_file()

    def _look_again(self, id: str) -> None:
        if id in self.requests:
            self.warnings.request_changed(self.requests[id])

    def _announce(self, id: str) -> None:
        for listener in self._listeners:
            listener(id)

    def _start(self, records: list[Record]) -> list[Request]:
        for each in records:
            log(
                each.id,
                "%s, root %s, %d terminals",
                each.spec.mode,
                each.spec.root,
                len(each.terminals),
            )
        self._register([Request(record, Resting(), self.clock.now()) for record in records])
        return [self.requests[record.id] for record in records]

    def _register(self, requests: list[Request]) -> None:
        with self._loop.gathering():
            self._loop.add(requests)
            for request in requests:
                self._owners.follow(request)
                self._admission.remember(request.record)
                self._members.follow(request)

    def _name(self, request: Request, terminals: tuple[str, ...]) -> Request:
        if request.is_over:
            raise ConflictError(f"id: request {request.id} has failed; make a new one")
        self._store.commit(saved=[replace(stored_record(request), terminals=terminals)])
        self._loop.post(request.id, facts.Named(terminals))
        return self.requests[request.id]


def _refuse_if(is_another_body: bool, earlier: Request) -> None:
    if is_another_body:
        raise InvalidError(f"Idempotency-Key: it made request {earlier.id}, from another body")
