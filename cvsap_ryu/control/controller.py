"""The set of requests, and every call that changes it."""

import logging
import secrets
from collections.abc import Callable
from contextlib import suppress

from cvsap_ryu.agent import function_names
from cvsap_ryu.control.attempt import goal
from cvsap_ryu.control.context import Context
from cvsap_ryu.control.counters import Counters
from cvsap_ryu.control.deployment import Deployment
from cvsap_ryu.control.errors import (
    BusyError,
    ConflictError,
    InvalidError,
    RefusedError,
    StorageError,
    UnknownError,
)
from cvsap_ryu.control.listeners import Listeners
from cvsap_ryu.control.modelling import Model, Modeller
from cvsap_ryu.control.planner import SETTLING_SECONDS, Planner
from cvsap_ryu.control.plans import Plans
from cvsap_ryu.control.reactions import Reactions
from cvsap_ryu.control.recovery import Recovery
from cvsap_ryu.control.request import Obstacles, Record, Request
from cvsap_ryu.control.spec import MAX_TERMINALS, AggregationSpec, MulticastSpec, Spec
from cvsap_ryu.control.store import Store
from cvsap_ryu.control.terms import Terms
from cvsap_ryu.network.membership import Membership
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.topology import switch_name
from cvsap_ryu.problem import Instance
from cvsap_ryu.rules.entries import BASE_COOKIE, FIRST_REQUEST_SERIAL, Entry

LOG = logging.getLogger("cvsap")

MAX_REQUESTS = 20_000
MAX_QUEUED_SOLVES = 10_000
BACKLOG = 4


class Controller:
    def __init__(self, context: Context, store: Store, membership: Membership) -> None:
        self.context = context
        self.requests: dict[str, Request] = {}
        """Oldest first."""
        self._store = store
        self._subscribers: list[Callable[[str], None]] = []
        self._serial = max(store.last_serial() + 1, FIRST_REQUEST_SERIAL)
        self._by_stream: dict[tuple[str, str | int], Request] = {}
        self._by_key: dict[str, Request] = {}
        self._by_cookie: dict[int, Request] = {}
        self._logged_refusals: set[Entry] = set()
        """A refused base flow is sent again and again, and logged once."""
        self._functions = function_names()
        self._modeller = Modeller(context)
        self._planner = Planner(context, self._modeller, self._is_settling)
        self._reactions = Reactions(context, self._planner, self.requests)
        self.counters = Counters(context)
        self.plans = Plans(context, self._modeller)
        self._listeners = Listeners(context, membership, self.counters, self._changed, self.delete)
        context.reconciler.on_refusal = self._entry_refused
        context.reconciler.more_is_coming = lambda: context.solvers.waiting() >= BACKLOG
        restored = [self._register(record) for record in store.take_records()]
        Recovery(context, self._planner, restored)
        self._reactions.evict_overbooked()

    def subscribe(self, listener: Callable[[str], None]) -> None:
        """`listener` gets a request's id whenever anything shown of it may be changing."""
        self._subscribers.append(listener)

    def announce(self, request: Request) -> None:
        for listener in self._subscribers:
            listener(request.id)

    def get(self, id: str) -> Request:
        if id not in self.requests:
            raise UnknownError(f"id: there is no request {id[:60]!r}")
        return self.requests[id]

    def create(self, spec: Spec, idempotency_key: str | None = None) -> Request:
        """The request is in the store when this returns."""
        if earlier := self._by_key.get(idempotency_key or ""):
            if earlier.spec != spec:
                raise InvalidError(
                    f"Idempotency-Key: it made request {earlier.id}, from another body"
                )
            return earlier
        self.check_function(spec)
        return self._admit(spec, idempotency_key=idempotency_key)

    def check_function(self, spec: Spec) -> None:
        if isinstance(spec, AggregationSpec) and spec.function not in self._functions:
            known = ", ".join(sorted(self._functions))
            raise InvalidError(f"function: {spec.function!r} is none of {known}")

    def agent_spoke(self, ip: str, datagram: bytes) -> None:
        self.context.agents.receive(ip, datagram)

    def is_collector(self, ip: str) -> bool:
        return any(root == ip and isinstance(port, int) for root, port in self._by_stream)

    def sender_appeared(self, sender: str, group: str) -> None:
        """A host sends to a group in the range whose trees are automatic."""
        rival = self._by_stream.get((sender, group))
        if (not rival or rival.is_over) and self._listeners.has_room:
            spec = MulticastSpec(mode="multicast", root=sender, group=group, igmp=True)
            with suppress(RefusedError):  # the sender's next packet asks again
                self._admit(spec, automatic=True)

    def delete(self, request: Request) -> None:
        self._store.delete(request.record)
        request.deleted = True
        self._planner.close(request)
        del self.requests[request.id], self._by_cookie[request.cookie]
        self._by_key.pop(request.record.idempotency_key or "", None)
        if self._by_stream.get(request.spec.stream) is request:
            del self._by_stream[request.spec.stream]
        if request.follows_igmp:
            self._listeners.unfollow(request)
        request.log("deleted")

    def join(self, request: Request, ip: str) -> None:
        if ip == request.spec.root:
            raise InvalidError(f"ip: {ip} is the root, so it cannot be a terminal")
        if ip not in request.terminals and len(request.terminals) >= MAX_TERMINALS:
            raise InvalidError(f"terminals: a request has at most {MAX_TERMINALS}")
        self._set_terminals(request, list(dict.fromkeys([*request.record.terminals, ip])))
        request.joined_at.setdefault(ip, self.context.clock.now())

    def leave(self, request: Request, ip: str) -> None:
        if ip not in request.terminals:
            raise UnknownError(f"ip: {ip} is not a terminal of request {request.id}")
        if ip not in request.record.terminals:
            raise ConflictError(f"ip: {ip} joined by IGMP, and leaves that way")
        self._set_terminals(request, [each for each in request.record.terminals if each != ip])
        request.joined_at.pop(ip, None)

    def instance(self, request: Request) -> Instance:
        """What a solve of the request would be given now."""
        hosts = self.context.topology.hosts
        if request.spec.root not in hosts:
            raise ConflictError(f"root: {request.spec.root} is not found on any port")
        terms = Terms(self.context, request.spec, request.id)
        terminals, trees = goal(request) & hosts.keys(), request.rollout.deployments()
        return self._modeller.model(
            terms, terminals, Obstacles(), trees, every_capacity=True
        ).instance

    def use_network_file(self, network: NetworkFile) -> None:
        self.context.network = network
        self._reactions.network_file_changed()

    def review(self, request: Request) -> None:
        self._planner.review(request)

    def save(self, request: Request) -> None:
        """Traffic matters more than the record, so a failure here stops nothing."""
        try:
            self._store.save(request.record)
        except StorageError as error:
            LOG.error("request %s: %s", request.id, error)

    def agent_refused(self, request: Request, deployment: Deployment, ip: str, cause: str) -> None:
        self._planner.refused_by_agent(request, deployment, ip, cause)

    def _admit(
        self, spec: Spec, idempotency_key: str | None = None, automatic: bool = False
    ) -> Request:
        rival = self._by_stream.get(spec.stream)
        if rival and not rival.is_over:
            field = "group" if isinstance(spec, MulticastSpec) else "port"
            raise ConflictError(
                f"{field}: request {rival.id} already has root {spec.root} "
                f"and {field} {spec.stream[1]}"
            )
        if len(self.requests) >= MAX_REQUESTS:
            raise BusyError(f"there are {MAX_REQUESTS} requests already; delete some")
        if self.context.solvers.waiting() >= MAX_QUEUED_SOLVES:
            raise BusyError(f"{MAX_QUEUED_SOLVES} solves are queued already")
        record = Record(secrets.token_hex(6), self._serial, spec, list(spec.terminals))
        record.idempotency_key = idempotency_key
        # Nobody is there to read that an automatic request failed, so it only ever degrades.
        record.automatic = record.admitted = automatic
        self._store.save(record)
        self._serial += 1
        request = self._register(record)
        request.log("%s, root %s, %d terminals", spec.mode, spec.root, len(spec.terminals))
        self._planner.start(request)
        return request

    def _register(self, record: Record) -> Request:
        request = self.requests[record.id] = Request(record, self.context, self)
        self._by_cookie[request.cookie] = request
        if record.idempotency_key:
            self._by_key[record.idempotency_key] = request
        if not request.is_over:
            self._by_stream[record.spec.stream] = request
            if request.follows_igmp:
                self._listeners.follow(request)
        return request

    def _set_terminals(self, request: Request, terminals: list[str]) -> None:
        if request.is_over:
            raise ConflictError(f"id: request {request.id} has failed; make a new one")
        before, request.record.terminals = request.record.terminals, terminals
        try:
            self._store.save(request.record)
        except StorageError:
            request.record.terminals = before
            raise
        self.review(request)

    def _changed(self, request: Request) -> None:
        request.save()
        self.review(request)

    def _is_settling(self, model: Model) -> bool:
        """Whether links, agents or bandwidth that the model lacks may be about to appear."""
        context = self.context
        if context.clock.now() < self._reactions.last_growth + SETTLING_SECONDS:
            return True
        agents = () if model.terms.is_multicast else model.terms.listed_sites or ()
        rivals = {id for resource in model.cramped_by for id in context.ledger.holders(resource)}
        return not all(map(context.agents.is_up, agents)) or any(
            self.requests[id].improving for id in rivals
        )

    def _entry_refused(self, entry: Entry, cause: str) -> None:
        kind = type(entry).__name__.lower()
        cause = f"switch {switch_name(entry.switch)} refused a {kind} entry: {cause}"
        request = self._by_cookie.get(entry.cookie)
        if request and (deployment := request.rollout.owner_of(entry)):
            self._planner.refused_by_switch(request, deployment, entry.switch, cause)
        elif entry.cookie == BASE_COOKIE and entry not in self._logged_refusals:
            self._logged_refusals.add(entry)
            LOG.error("%s", cause)
