"""Prometheus metrics, worked out when they are scraped."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from cvsap_ryu.agent.protocol import REPORTED
from cvsap_ryu.api.listing import count_states
from cvsap_ryu.api.schemas import SolveStatus
from cvsap_ryu.control.controller import Controller
from cvsap_ryu.control.storage.store import Condition


def make_registry(
    controller: Controller, dropped_packets: Callable[[], Mapping[str, int]]
) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_ControllerCollector(controller, dropped_packets))
    ProcessCollector(registry=registry)
    return registry


class StoreCollector(Collector):
    def __init__(self, store: Condition) -> None:
        self._store = store

    def collect(self) -> Iterator[Metric]:
        is_failing, rewrites = bool(self._store.error), self._store.rewrites
        yield GaugeMetricFamily("cvsap_store_failing", "1 while writes fail.", is_failing)
        yield CounterMetricFamily("cvsap_store_rewrites", "Lost stores written again.", rewrites)


class _ControllerCollector(Collector):
    def __init__(
        self, controller: Controller, dropped_packets: Callable[[], Mapping[str, int]]
    ) -> None:
        self._controller = controller
        self._dropped_packets = dropped_packets

    def collect(self) -> Iterator[Metric]:
        inventory = self._controller.inventory
        statistics = self._controller.journal
        yield from self._requests()
        yield from self._streams()
        yield self._agents()
        solves = CounterMetricFamily("cvsap_solves", "Finished solves.", labels=["status"])
        for status in get_args(SolveStatus):
            solves.add_metric([status], statistics.solves[status])
        yield solves
        dropped = self._dropped_packets()
        causes = CounterMetricFamily("cvsap_frames_dropped", "Dropped frames.", labels=["cause"])
        for cause, frames in dropped.items():
            causes.add_metric([cause], frames)
        yield causes
        for name, text, total in (
            ("solve_seconds", "Time spent in finished solves.", statistics.solve_seconds),
            ("repairs", "Trees that a fault made unusable.", statistics.repairs),
            ("improvements", "Moves to a better tree.", statistics.improvements),
            ("moves", "Trees that moved to make room.", statistics.moves),
            ("displacements", "Requests that gave way to a higher one.", statistics.displacements),
            ("loss_alarms", "Links that were found to lose packets.", inventory.lossy.alarms),
            ("packet_ins_dropped", "Frames that were sent up and dropped.", sum(dropped.values())),
        ):
            yield CounterMetricFamily(f"cvsap_{name}", text, total)
        for name, text, count in (
            ("solves_queued", "Solves that somebody waits for.", self._controller.backlog()),
            ("switches", "Connected switches.", len(inventory.topology.switches)),
            ("links", "Links, each direction counted.", len(inventory.topology.hops)),
            ("links_lossy", "Those that trees keep off for their loss.", len(inventory.lossy.hops)),
            ("hosts", "Known hosts.", len(inventory.topology.hosts)),
            (
                "trees",
                "Ranges of labels that trees hold.",
                sum(resource[0] == "labels" for resource in inventory.ledger.used),
            ),
        ):
            yield GaugeMetricFamily(f"cvsap_{name}", text, count)
        yield from self._links()

    def _requests(self) -> Iterator[Metric]:
        requests = self._controller.requests.values()
        by_state = GaugeMetricFamily("cvsap_requests", "Requests by state.", labels=["state"])
        for state, number in count_states(requests).items():
            by_state.add_metric([state], number)
        yield by_state
        warned = self._controller.warnings.terms()
        yield GaugeMetricFamily("cvsap_requests_with_warnings", "Those with any.", len(warned))
        by_term = GaugeMetricFamily("cvsap_warnings", "Requests by term.", labels=["term"])
        for term, count in Counter(term for terms in warned for term in terms).items():
            by_term.add_metric([term], count)
        yield by_term
        displaced = sum(bool(each.record.displaced_by) for each in requests)
        yield GaugeMetricFamily("cvsap_requests_displaced", "Those not back yet.", displaced)
        yield from self._denied()
        batches = {each.record.batch.id for each in requests if each.record.batch}
        yield GaugeMetricFamily("cvsap_batches", "Batches that have a request.", len(batches))
        gaps = [tree.solution.gap for r in requests if (tree := r.in_force)]
        known = [gap for gap in gaps if gap is not None]
        yield GaugeMetricFamily("cvsap_gap_max", "The largest known gap.", max(known, default=0))
        unproven = sum(gap != 0 for gap in gaps)
        yield GaugeMetricFamily("cvsap_gaps_open", "Trees not proven optimal.", unproven)

    def _denied(self) -> Iterator[Metric]:
        denying = [r for r in self._controller.requests.values() if r.denied and not r.is_over]
        senders = sum(bool(each.sender_denial) for each in denying)
        counts = {"sender": senders, "receiver": sum(len(r.denied) for r in denying) - senders}
        now = GaugeMetricFamily("cvsap_hosts_denied", "Left out by a policy.", labels=["role"])
        ever = CounterMetricFamily("cvsap_denials", "Hosts that were left out.", labels=["role"])
        for role, count in counts.items():
            now.add_metric([role], count)
            ever.add_metric([role], self._controller.journal.denials[role])
        yield from (now, ever)

    def _streams(self) -> Iterator[Metric]:
        monitor = self._controller.monitor
        rates = GaugeMetricFamily("cvsap_request_rate_mbps", "At the root.", labels=["request"])
        losses = GaugeMetricFamily(
            "cvsap_request_loss_ratio", "Lost on the way.", labels=["request", "terminal"]
        )
        for id, request in self._controller.requests.items():
            if (mbps := monitor.rate(request)) is not None:
                rates.add_metric([id], mbps)
            for terminal, share in monitor.loss(request).items():
                losses.add_metric([id, terminal], share)
        yield rates
        yield losses

    def _agents(self) -> Metric:
        events = CounterMetricFamily(
            "cvsap_agent_events",
            "What agents did with packets.",
            labels=["request", "agent", "counter"],
        )
        for request in self._controller.requests.values():
            for ip, task in request.in_force.tasks.items() if request.in_force else ():
                if (counters := self._controller.agents.counters(ip, task)) is not None:
                    # A series that first appears above 0 would hide its first events from rate().
                    for name in REPORTED:
                        events.add_metric([request.id, ip, name], counters.get(name, 0))
        return events

    def _links(self) -> Iterator[Metric]:
        inventory, labels = self._controller.inventory, ["source", "target"]
        reserved = GaugeMetricFamily("cvsap_link_reserved_mbps", "Booked on a link.", labels=labels)
        capacity = GaugeMetricFamily("cvsap_link_capacity_mbps", "Its capacity.", labels=labels)
        load = GaugeMetricFamily("cvsap_link_load_mbps", "All that it carries.", labels=labels)
        loss = GaugeMetricFamily("cvsap_link_loss_ratio", "Of the trees' packets.", labels=labels)
        for hop in inventory.topology.hops.values():
            for family, value in (
                (reserved, inventory.ledger.used.get(hop, 0) / 1e6),
                (capacity, inventory.link_terms(hop).mbps),
                (load, self._controller.monitor.link_load(hop)),
                (loss, self._controller.monitor.link_loss(hop)),
            ):
                if value is not None:
                    family.add_metric([str(hop.source), str(hop.target)], value)
        yield from (reserved, capacity, load, loss)
