"""The calls that users and hosts make. Each is checked, stored, and passed on as a fact."""

import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from cvsap_ryu.agent import function_names
from cvsap_ryu.clock import Clock
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.deciding.journal import log
from cvsap_ryu.control.deciding.loop import Loop
from cvsap_ryu.control.deciding.triggers import Triggers
from cvsap_ryu.control.errors import (
    BusyError,
    ConflictError,
    InvalidError,
    RefusedError,
    UnknownError,
)
from cvsap_ryu.control.fabric import Fabric
from cvsap_ryu.control.members import GroupMembers
from cvsap_ryu.control.planning.plans import Plans
from cvsap_ryu.control.rollout.agents import Agents
from cvsap_ryu.control.rollout.counters import Counters
from cvsap_ryu.control.spec import MAX_TERMINALS, AggregationSpec, MulticastSpec, Spec
from cvsap_ryu.control.state import facts
from cvsap_ryu.control.state.record import Record
from cvsap_ryu.control.state.request import Obstacles, Request, Resting
from cvsap_ryu.control.storage.recovery import Recovery, restored, stored_record
from cvsap_ryu.control.storage.store import Store
from cvsap_ryu.network.membership import Membership
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.problem import Instance
from cvsap_ryu.rules.entries import FIRST_REQUEST_SERIAL
from cvsap_ryu.rules.reconciler import Reconciler
from cvsap_ryu.workers import Solvers

MAX_REQUESTS = 20_000
MAX_QUEUED_SOLVES = 10_000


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
        self.clock = clock
        self.inventory = inventory
        self.agents = agents
        self.counters = Counters(clock, fabric)
        self._loop = loop = Loop(clock, inventory, store, fabric, reconciler, agents, solvers)
        self.requests = loop.requests
        """Oldest first. Each is a snapshot, which the next change replaces."""
        self.journal = loop.journal
        self.backlog = loop.planner.backlog
        self.plans = Plans(clock, inventory, fabric, solvers, loop.planner)
        self._store = store
        self._serial = max(store.last_serial() + 1, FIRST_REQUEST_SERIAL)
        self._by_stream: dict[tuple[str, str | int], str] = {}
        self._by_key: dict[str, str] = {}
        self._functions = function_names()
        self._members = GroupMembers(clock, membership, fabric, self.counters, loop, self.delete)
        self._triggers = Triggers(clock, inventory, loop)
        inventory.topology.subscribe(self._triggers.topology_changed)
        reconciler.subscribe(self._triggers.entry_refused)
        agents.subscribe(self._triggers.agent_changed)
        loop.subscribe(lambda before, after: self.counters.follow(before.trees, after.trees))
        stored = [restored(record, clock.now()) for record in store.take_records()]
        Recovery(clock, inventory.topology, reconciler, stored, self.requests, loop.post_all)
        self._register(stored)
        self._triggers.evict_overbooked()

    def subscribe(self, listener: Callable[[str], None]) -> None:
        """`listener` gets a request's id whenever anything shown of it may have changed."""
        self._loop.subscribe(lambda before, after: listener(after.id))

    def get(self, id: str) -> Request:
        if id not in self.requests:
            raise UnknownError(f"id: there is no request {id[:60]!r}")
        return self.requests[id]

    def create(self, spec: Spec, idempotency_key: str | None = None) -> Request:
        """The request is in the store when this returns."""
        if earlier := self.requests.get(self._by_key.get(idempotency_key or "", "")):
            if earlier.spec != spec:
                raise InvalidError(
                    f"Idempotency-Key: it made request {earlier.id}, from another body"
                )
            return earlier
        self.check_function(spec)
        return self._admit(spec, idempotency_key)

    def check_function(self, spec: Spec) -> None:
        if isinstance(spec, AggregationSpec) and spec.function not in self._functions:
            known = ", ".join(sorted(self._functions))
            raise InvalidError(f"function: {spec.function!r} is none of {known}")

    def agent_spoke(self, ip: str, datagram: bytes) -> None:
        self.agents.receive(ip, datagram)

    def is_collector(self, ip: str) -> bool:
        return any(root == ip and isinstance(port, int) for root, port in self._by_stream)

    def sender_appeared(self, sender: str, group: str) -> None:
        """A host sends to a group in the range whose trees are automatic."""
        if not self._owner_of((sender, group)) and self._members.has_room:
            spec = MulticastSpec(mode="multicast", root=sender, group=group, igmp=True)
            with suppress(RefusedError):  # the sender's next packet asks again
                self._admit(spec, automatic=True)

    def delete(self, id: str) -> None:
        request = self.get(id)
        self._store.commit(deleted=[request.record])
        self._by_key.pop(request.record.idempotency_key or "", None)
        if self._by_stream.get(request.spec.stream) == id:
            del self._by_stream[request.spec.stream]
        self._loop.post(id, facts.Deleted())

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
        request, hosts = self.get(id), self.inventory.topology.hosts
        if request.spec.root not in hosts:
            raise ConflictError(f"root: {request.spec.root} is not found on any port")
        offer, terminals = Offer(self.inventory, request.spec, id), request.goal & hosts.keys()
        modeller = self._loop.planner.modeller
        return modeller.model(offer, terminals, Obstacles(), every_capacity=True).instance

    def use_network_file(self, file: NetworkFile) -> None:
        self.inventory.file = file
        self._triggers.network_file_changed()

    def _owner_of(self, stream: tuple[str, str | int]) -> Request | None:
        request = self.requests.get(self._by_stream.get(stream, ""))
        return request if request and not request.is_over else None

    def _admit(self, spec: Spec, key: str | None = None, automatic: bool = False) -> Request:
        if rival := self._owner_of(spec.stream):
            field = "group" if isinstance(spec, MulticastSpec) else "port"
            raise ConflictError(
                f"{field}: request {rival.id} already has root {spec.root} "
                f"and {field} {spec.stream[1]}"
            )
        if len(self.requests) >= MAX_REQUESTS:
            raise BusyError(f"there are {MAX_REQUESTS} requests already; delete some")
        if self.backlog() >= MAX_QUEUED_SOLVES:
            raise BusyError(f"{MAX_QUEUED_SOLVES} solves are queued already")
        record = Record(secrets.token_hex(6), self._serial, spec, tuple(spec.terminals))
        # Nobody is there to read that an automatic request failed, so it only ever degrades.
        record = replace(record, idempotency_key=key, automatic=automatic, admitted=automatic)
        self._store.commit(saved=[record])
        self._serial += 1
        log(record.id, "%s, root %s, %d terminals", spec.mode, spec.root, len(spec.terminals))
        self._register([Request(record, Resting(), self.clock.now())])
        return self.requests[record.id]

    def _register(self, requests: list[Request]) -> None:
        for request in requests:
            if request.record.idempotency_key:
                self._by_key[request.record.idempotency_key] = request.id
            if not request.is_over:
                self._by_stream[request.spec.stream] = request.id
        with self._loop.gathering():
            self._loop.add(requests)
            for request in requests:
                self._members.follow(request)

    def _name(self, request: Request, terminals: tuple[str, ...]) -> Request:
        if request.is_over:
            raise ConflictError(f"id: request {request.id} has failed; make a new one")
        self._store.commit(saved=[replace(stored_record(request), terminals=terminals)])
        self._loop.post(request.id, facts.Named(terminals))
        return self.requests[request.id]
