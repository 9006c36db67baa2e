"""One instance of several requests, spread over every seat of a cluster.

Where there are more seats than requests, each request is also solved by itself. The other seats
solve the whole, each from its own seed. The answer has the best trees and the best bound of all.
"""

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from cvsap_ryu.problem import InvalidTreeError, JointInstance, JointResult, check_result
from cvsap_ryu.problem.decimals import decimal_sum
from cvsap_ryu.workers.cluster import Cluster, order_for
from cvsap_ryu.workers.messages import Ending, Finished, Tree

log = logging.getLogger(__name__)

# An instance that ends every worker that it meets must not go round for ever.
MOST_LOSSES = 8


def can_spread(instance: object) -> bool:
    """Only where the cost is the one aim can the answers be compared by it."""
    return (
        isinstance(instance, JointInstance)
        and not instance.make_room
        and not any(pair.best_effort for pair in instance.pairs)
    )


def solve_spread(
    instance: JointInstance,
    cluster: Cluster,
    options: dict[str, Any],
    solve_here: Callable[[JointInstance, dict[str, Any]], JointResult],
) -> JointResult:
    """`options` are those of `solve`. What the cluster leaves unfinished goes to `solve_here`."""
    while cluster.channel.connected and not cluster.seats.count and not cluster.seats.reason:
        cluster.news()
    spread = _Spread(instance, cluster, options)
    best = spread.run()
    if best is None or not (spread.is_over() or spread.has_run_its_course):
        if spread.has_begun:
            log.warning("the cluster has not finished; solving here")
        here = solve_here(instance, spread.options_now() if best else options)
        best = spread.merged(here) or here
    return replace(best, seconds=time.monotonic() - spread.started)


class _Spread:
    def __init__(self, instance: JointInstance, cluster: Cluster, options: dict[str, Any]) -> None:
        self._instance = instance
        self._cluster = cluster
        self._options = options
        requests = instance.requests
        is_plain = not instance.pairs and not any(request.start for request in requests)
        # Orders are numbered: first each request alone, then the searches of the whole.
        apart = requests if is_plain and len(requests) > 1 else ()
        self._alone = [replace(instance, requests=(request,)) for request in apart]
        self._alone_to_start = list(range(len(self._alone)))
        self._searches = self._losses = 0
        self._running: set[int] = set()
        self._latest: dict[int, JointResult] = {}
        self._best: JointResult | None = None
        self.started = time.monotonic()
        self.has_run_its_course = False
        """A search of the whole has ended by itself, so another would get no further."""

    @property
    def has_begun(self) -> bool:
        return self._searches > 0

    def run(self) -> JointResult | None:
        self._fill_seats()
        while self._is_searching() and not self._is_proven():
            for number, message in self._cluster.news():
                self._take(number, message)
            self._fill_seats()
        for number in self._running:
            self._cluster.withdraw(number)
        return self._best

    def is_over(self) -> bool:
        return self._is_proven() or (self.has_begun and self.options_now().get("time_limit") == 0)

    def options_now(self) -> dict[str, Any]:
        """A solve that starts late gets what is left of the time limit."""
        if (limit := self._options.get("time_limit")) is None or not self.has_begun:
            return self._options
        return {**self._options, "time_limit": max(0, self.started + limit - time.monotonic())}

    def merged(self, *others: JointResult) -> JointResult | None:
        count = len(self._alone)
        wholes = [result for number, result in self._latest.items() if number >= count]
        alone = [self._latest.get(number) for number in range(count)]
        return _merged(self._instance, [*others, *wholes], alone)

    def _is_searching(self) -> bool:
        return any(number >= len(self._alone) for number in self._running)

    def _is_proven(self) -> bool:
        best, wanted = self._best, self._options.get("gap", 0)
        if best is None:
            return False
        return best.status == "infeasible" or (best.gap is not None and best.gap <= wanted)

    def _fill_seats(self) -> None:
        """Seats come one by one as the workers warm up, and come free as requests are solved."""
        seats = self._cluster.seats.count
        while len(self._running) < seats and self._losses < MOST_LOSSES:
            options = self.options_now()
            if self.has_run_its_course or self._is_proven():
                return
            if self.has_begun and options.get("time_limit") == 0:
                return
            if self._alone_to_start and seats > len(self._alone) and self._is_searching():
                number = self._alone_to_start.pop(0)
            else:
                number = len(self._alone) + self._searches
                options = {**options, "seed": options.get("seed", 0) + self._searches}
                self._searches += 1
            self._running.add(number)
            self._cluster.submit(number, order_for(self._part(number), options))

    def _part(self, number: int) -> JointInstance:
        return self._alone[number] if number < len(self._alone) else self._instance

    def _take(self, number: int, message: Tree | Ending) -> None:
        if not isinstance(message, Tree):
            self._running.remove(number)
        if not isinstance(message, Tree | Finished):
            log.warning("%s", message.reason)
            self._losses += 1
        elif isinstance(message.result, JointResult) and _fits(self._part(number), message.result):
            self._latest[number] = message.result
            self._best = self.merged()
            self.has_run_its_course |= isinstance(message, Finished) and number >= len(self._alone)
        elif isinstance(message, Finished):
            log.error("the cluster sent an invalid tree")
            self._losses += 1


def _merged(
    instance: JointInstance, wholes: list[JointResult], alone: list[JointResult | None]
) -> JointResult | None:
    bounds = [result.lower_bound or 0 for result in wholes]
    bounds.append(_total([result.lower_bound for result in alone if result]))
    trees = tuple(tree for result in alone if result for tree in result.trees)
    together = JointResult("feasible", _total([tree.cost for tree in trees]), trees=trees)
    found = [result for result in wholes if result.cost is not None]
    found += [together] if alone and _fits(instance, together) else []
    if not found:
        return min(wholes, key=lambda result: result.status != "infeasible", default=None)
    best = min(found, key=lambda result: result.cost or 0)
    if max(bounds) >= (best.cost or 0):
        return replace(best, status="optimal", lower_bound=best.cost)
    return replace(best, lower_bound=max(bounds) or None)


def _total(figures: list[float | None]) -> float:
    return decimal_sum(figure or 0 for figure in figures)


def _fits(instance: JointInstance, result: JointResult) -> bool:
    try:
        check_result(instance, result)
    except InvalidTreeError:
        return False
    return True
