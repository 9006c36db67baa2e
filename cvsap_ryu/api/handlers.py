"""What each REST operation does."""

from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from itertools import islice
from typing import cast

from pydantic_core import to_json
from webob import Request as Call
from webob import Response

from cvsap_ryu.api import events, inputs, listing, schemas
from cvsap_ryu.api.export import exported
from cvsap_ryu.api.network_view import drain_view, network_view
from cvsap_ryu.api.openapi import describe_api
from cvsap_ryu.api.operations import PREFIX
from cvsap_ryu.api.views import RequestViews, history_view, plan_view, rebalance_view
from cvsap_ryu.control.controller import Controller
from cvsap_ryu.control.errors import InvalidError
from cvsap_ryu.control.state.record import Batch
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.control.state.revisions import first_revision
from cvsap_ryu.control.storage.store import Condition
from cvsap_ryu.network.drains import TrafficOn
from cvsap_ryu.network.outages import Outages

WAIT_FOR_COUNTERS = 0.02
WAIT_FOR_REMOVAL = 1.0
MOST_URGENT = 5

VERSION = version("cvsap-ryu")


class Handlers:
    def __init__(
        self,
        controller: Controller,
        solver_ready: Callable[[], bool],
        network_file_error: Callable[[], str | None],
        network_file_unmatched: Callable[[], list[str]],
        who_leads: Callable[[], schemas.Leadership],
        other_traffic: TrafficOn,
        store: Condition,
    ) -> None:
        self._store = store
        self._other_traffic = other_traffic
        self._who_leads = who_leads
        self._controller = controller
        self._inventory, self._clock = controller.inventory, controller.clock
        self._views = RequestViews(controller)
        self._solver_ready = solver_ready
        self._network_file_error = network_file_error
        self._network_file_unmatched = network_file_unmatched
        self._outages = Outages(self._inventory.topology)
        snapshots = {"topology": self._topology, "health": self._health}
        documents = events.Documents(self._document, self._count_packets, snapshots)
        self._events = events.Events(self._clock, documents)
        controller.subscribe(self._events.request_changed)

    def health(self, call: Call) -> Response:
        return _json(self._health())

    def _health(self) -> bytes:
        health: schemas.Health = {
            **store_health(self._store),
            "version": VERSION,
            "switches": len(self._inventory.topology.switches),
            "links": len(self._inventory.topology.hops),
            "requests": len(self._controller.requests),
            "solver_ready": self._solver_ready(),
            "network_file_error": self._network_file_error(),
            "network_file_unmatched": self._network_file_unmatched(),
            **self._who_leads(),
        }
        return to_json(health)

    def topology(self, call: Call) -> Response:
        return _json(self._topology())

    def _topology(self) -> bytes:
        return to_json(network_view(self._controller, self._outages, self._other_traffic))

    def forget(self, call: Call) -> Response:
        self._outages.forget()
        return Response(status=204)

    def drain(self, call: Call) -> Response:
        body = inputs.read_body(call, inputs.DRAIN, self._inventory.file)
        drains, requests, part = self._controller.drains, self._controller.requests, body.part()
        drains.drain(part)
        has_left = call.environ.get(events.HAS_LEFT, lambda: False)

        def views() -> list[schemas.Drain]:
            parts, traffic = drains.parts(part), self._other_traffic
            return [drain_view(self._inventory, each, requests, traffic(each)) for each in parts]

        def is_over() -> bool:
            moving = (d["leaving"] or "leaving" in (d["unicast"], d["link_local"]) for d in views())
            return not any(moving) or has_left()

        self._clock.wait_until(is_over, body.wait)
        found = views()
        # A switch that is merely not connected may still carry its trees.
        is_empty = bool(found) and all(each["empty"] for each in found)
        return _json(to_json(schemas.Draining(empty=is_empty, drains=found)))

    def drains(self, call: Call) -> Response:
        return _json(self._controller.drains.marks.model_dump_json(by_alias=True).encode())

    def restore(self, call: Call) -> Response:
        query = inputs.read_query(call, inputs.NetworkPart, self._inventory.file)
        self._controller.drains.restore(query.part())
        return Response(status=204)

    def events(self, call: Call) -> Response:
        query = inputs.read_query(call, inputs.EventQuery)
        if query.request is not None:
            self._controller.get(query.request)
        stream = self._events.listen(query, call.environ.get(events.HAS_LEFT, lambda: False))
        # Eventlet and nginx would both hold events back until a buffer is full.
        call.environ["eventlet.minimum_write_chunk_size"] = 0
        response = Response(app_iter=stream, content_type=events.MEDIA_TYPE)
        response.headers["X-Accel-Buffering"] = "no"
        return response

    def create(self, call: Call) -> Response:
        spec = inputs.read_body(call, inputs.SPEC, self._inventory.file)
        request = self._controller.create(spec, inputs.read_idempotency_key(call))
        response = _json(self._view(request), 202)
        response.headers["Location"] = f"{PREFIX}/requests/{request.id}"
        return response

    def create_batch(self, call: Call) -> Response:
        body = inputs.read_body(call, inputs.BATCH, self._inventory.file)
        made = self._controller.create_batch(body, inputs.read_idempotency_key(call))
        id, document = self._batch(made)
        response = _json(document, 202)
        response.headers["Location"] = f"{PREFIX}/batches/{id}"
        return response

    def read_batch(self, call: Call, id: str) -> Response:
        return _json(self._batch(self._controller.batch(id))[1])

    def delete_batch(self, call: Call, id: str) -> Response:
        return self._remove(*(each.id for each in self._controller.batch(id)))

    def _batch(self, requests: list[Request]) -> tuple[str, bytes]:
        batch = cast(Batch, requests[0].record.batch)
        head = to_json({"id": batch.id, "disjoint": batch.disjoint})[:-1]
        return batch.id, b'%s,"requests":[%s]}' % (head, b",".join(map(self._view, requests)))

    def index(self, call: Call) -> Response:
        query = inputs.read_query(call, inputs.ListQuery)
        controller = self._controller
        found = listing.matching(controller.requests.values(), query, controller.warnings)
        page = list(islice(found, min(query.limit or 2**62, 2**62)))
        rest = b',"next":"%d"' % page[-1].record.serial if next(found, None) else b""
        return _json(b'{"requests":[%s]%s}' % (b",".join(map(self._view, page)), rest))

    def overview(self, call: Call) -> Response:
        requests = self._controller.requests.values()
        urgent = listing.needing_attention(requests, self._controller.warnings)
        head = to_json({"states": listing.count_states(requests), "attention": len(urgent)})[:-1]
        shown = b",".join(map(self._view, urgent[:MOST_URGENT]))
        return _json(b'%s,"most_urgent":[%s]}' % (head, shown))

    def read(self, call: Call, id: str) -> Response:
        self._count_packets(id)
        return _json(self._view(self._controller.get(id)))

    def change(self, call: Call, id: str) -> Response:
        self._controller.get(id)
        patch = inputs.read_body(call, inputs.PATCH, self._inventory.file)
        return _json(self._view(self._controller.change(id, patch.given())))

    def delete(self, call: Call, id: str) -> Response:
        return self._remove(id)

    def _remove(self, *ids: str) -> Response:
        self._controller.delete(*ids)
        self._clock.wait_until(lambda: all(map(self._controller.is_gone, ids)), WAIT_FOR_REMOVAL)
        return Response(status=204)

    def history(self, call: Call, id: str) -> Response:
        return _json(to_json(history_view(self._controller, id)))

    def instance(self, call: Call, id: str) -> Response:
        return _json(to_json(exported(self._controller.instance(id), self._inventory.file)))

    def join(self, call: Call, id: str, ip: str) -> Response:
        self._controller.get(id)
        return _json(self._view(self._controller.join(id, inputs.read_ip(ip))))

    def leave(self, call: Call, id: str, ip: str) -> Response:
        self._controller.get(id)
        return _json(self._view(self._controller.leave(id, inputs.read_ip(ip))))

    def plan(self, call: Call) -> Response:
        query = inputs.read_query(call, inputs.PlanQuery)
        spec = inputs.read_body(call, inputs.SPEC, self._inventory.file)
        self._controller.check_function(spec)
        spec = first_revision(spec, self._inventory.file).spec
        plan = self._controller.plans.make(spec, query.compare)
        return _json(to_json(plan_view(plan, spec, self._inventory)))

    def rebalance(self, call: Call) -> Response:
        query = inputs.read_query(call, inputs.RebalanceQuery)
        if call.body_file.read(8).strip() not in (b"", b"{}"):
            raise InvalidError("body: this call takes none; for a plan, add ?dry_run=true")
        return _json(to_json(rebalance_view(self._controller.rebalance(query.dry_run))))

    def openapi(self, call: Call) -> Response:
        return _json(_description())

    def _view(self, request: Request) -> bytes:
        return self._views.json(request, self._inventory.file)

    def _document(self, id: str) -> bytes | None:
        request = self._controller.requests.get(id)
        return self._view(request) if request else None

    def _count_packets(self, id: str) -> None:
        request = self._controller.requests.get(id)
        if request and request.trees.live:
            reading = self._controller.counters.refresh(request.trees.live)
            self._clock.wait_until(lambda: not reading.awaited, WAIT_FOR_COUNTERS)


def store_health(store: Condition) -> schemas.StoreHealth:
    return {
        "status": "degraded" if store.error else "ok",
        "store_error": store.error,
        "store_rewritten": store.last_rewrite,
    }


@cache
def _description() -> bytes:
    return to_json(describe_api())


def _json(body: bytes, status: int = 200) -> Response:
    return Response(body, status, content_type="application/json")
