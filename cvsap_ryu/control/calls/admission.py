"""Turns bodies into stored records, unless they clash with a request or pass a limit."""

import secrets
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property

from cvsap_ryu.agent import function_names
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.errors import BusyError, ConflictError, InvalidError
from cvsap_ryu.control.fabric import Fabric
from cvsap_ryu.control.spec import AggregationSpec, Disjoint, MulticastSpec, Spec
from cvsap_ryu.control.state.record import Batch, Record
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.control.state.revisions import first_revision
from cvsap_ryu.control.storage.store import Store
from cvsap_ryu.network.addresses import without_zone
from cvsap_ryu.rules.entries import FIRST_REQUEST_SERIAL

MAX_REQUESTS = 20_000
MAX_QUEUED_SOLVES = 10_000

Stream = tuple[str, str | int]


class Admission:
    def __init__(
        self,
        store: Store,
        inventory: Inventory,
        fabric: Fabric,
        requests: Mapping[str, Request],
        backlog: Callable[[], int],
        rival_by_another_name: Callable[[Spec], Request | None],
    ) -> None:
        self._rival_by_another_name = rival_by_another_name
        self._fabric = fabric
        self._collectors: set[tuple[str, int]] = set()
        self._store = store
        self._inventory = inventory
        self._requests = requests
        self._backlog = backlog
        self._serial = max(store.last_serial() + 1, FIRST_REQUEST_SERIAL)
        self._by_stream: dict[Stream, str] = {}
        self._by_key: dict[str, str] = {}
        self._by_name: dict[str, str] = {}
        self._names_of: dict[str, set[str]] = {}
        """A request's name, and the one that a change under way would give it."""

    def owner_of(self, stream: Stream) -> Request | None:
        request = self._requests.get(self._by_stream.get(stream, ""))
        return request if request and not request.is_over else None

    def is_collector(self, ip: str) -> bool:
        return any(without_zone(root) == ip for root, _ in self._collectors)

    def made_by(self, key: str | None) -> Request | None:
        """The request, or the first of the batch, that an `Idempotency-Key` has made."""
        return self._requests.get(self._by_key.get(key or "", ""))

    def claim_name(self, name: str | None, id: str) -> None:
        if name is not None:
            self._check_name(name, "", id)
            self._by_name[name] = id
            self._names_of.setdefault(id, set()).add(name)

    def settle_name(self, id: str) -> None:
        """Frees the names that the request has claimed and does not bear."""
        self._free_names(id)
        if (request := self._requests.get(id)) and not request.is_over:
            self.claim_name(request.spec.name, id)

    def _free_names(self, id: str) -> None:
        for name in self._names_of.pop(id, ()):
            if self._by_name.get(name) == id:
                del self._by_name[name]

    def _check_name(self, name: str, where: str, own_id: str | None = None) -> None:
        rival = self._requests.get(self._by_name.get(name, ""))
        if rival and rival.id != own_id and not rival.is_over:
            raise ConflictError(f"{where}name: request {rival.id} is already called {name!r}")

    @cached_property
    def _functions(self) -> Collection[str]:
        """Finding the plug-ins reads every package's files, which must not delay a takeover."""
        return function_names()

    def check_function(self, spec: Spec, where: str = "") -> None:
        if isinstance(spec, AggregationSpec) and spec.function not in self._functions:
            known = ", ".join(sorted(self._functions))
            raise InvalidError(f"{where}function: {spec.function!r} is none of {known}")

    def admit(self, spec: Spec, key: str | None, automatic: bool = False) -> list[Record]:
        self._check(spec, "")
        # Nobody is there to read that an automatic request failed, so it only ever degrades.
        record = Record(
            _new_id(), self._serial, spec, tuple(spec.terminals), (), key, automatic, automatic
        )
        return self._stored([record])

    def admit_batch(
        self, specs: Sequence[Spec], disjoint: Disjoint | None, key: str | None
    ) -> list[Record]:
        batch, records = Batch(_new_id(), tuple(_new_id() for _ in specs), disjoint), []
        for n, (id, spec) in enumerate(zip(batch.members, specs, strict=True)):
            self._check(spec, f"requests[{n}].")
            named, own_key = tuple(spec.terminals), None if n else key
            records.append(Record(id, self._serial + n, spec, named, (), own_key, batch=batch))
        return self._stored(records)

    def remember(self, record: Record) -> None:
        if record.idempotency_key:
            self._by_key[record.idempotency_key] = record.id
        if record.failure is None:
            self.claim_name(record.spec.name, record.id)
            self._by_stream[record.spec.stream] = record.id
            if isinstance(spec := record.spec, AggregationSpec):
                self._collectors.add((spec.root, spec.port))
                self._serve_collectors()

    def forget(self, record: Record) -> None:
        self._free_names(record.id)
        self._by_key.pop(record.idempotency_key or "", None)
        if self._by_stream.get(record.spec.stream) == record.id:
            del self._by_stream[record.spec.stream]
            if isinstance(spec := record.spec, AggregationSpec):
                self._collectors.discard((spec.root, spec.port))
                self._serve_collectors()

    def _serve_collectors(self) -> None:
        self._fabric.serve_collectors({(without_zone(ip), port) for ip, port in self._collectors})

    def _check(self, spec: Spec, where: str) -> None:
        self.check_function(spec, where)
        if spec.name is not None:
            self._check_name(spec.name, where)
        if rival := self.owner_of(spec.stream) or self._rival_by_another_name(spec):
            field = "group" if isinstance(spec, MulticastSpec) else "port"
            raise ConflictError(
                f"{where}{field}: request {rival.id} already has root {rival.spec.root} "
                f"and {field} {spec.stream[1]}"
            )

    def _stored(self, records: list[Record]) -> list[Record]:
        if len(self._requests) + len(records) > MAX_REQUESTS:
            raise BusyError(f"there is room for {MAX_REQUESTS} requests; delete some")
        if self._backlog() >= MAX_QUEUED_SOLVES:
            raise BusyError(f"{MAX_QUEUED_SOLVES} solves are queued already")
        records = [
            each.revised(first_revision(each.spec, self._inventory.file)) for each in records
        ]
        self._store.commit(saved=records)
        self._serial += len(records)
        return records


def _new_id() -> str:
    return secrets.token_hex(6)
