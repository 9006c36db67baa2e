"""One problem of several requests, spread over every slot of a cluster.

Where there are more slots than requests, each request is also solved by itself. The other slots
solve the whole, each from its own seed. The answer has the best trees and the best bound of all.
"""

import logging
import time
from collections.abc import Callable
from typing import Any

from cvsap_ryu.problem.decimals import decimal_sum
from cvsap_ryu.problem.feasibility import InvalidTreeError, check
from cvsap_ryu.problem.numbered import Problem, Solution
from cvsap_ryu.workers.cluster import Cluster, order_for
from cvsap_ryu.workers.messages import Ending, Finished, Tree

log = logging.getLogger(__name__)

# A problem that ends every worker that it meets must not go round for ever.
MOST_LOSSES = 8


def can_spread(problem: Problem) -> bool:
    """Only where the cost is the one aim can the answers be compared by it."""
    return (
        len(problem.requests) > 1
        and not problem.make_room
        and not any(pair.best_effort for pair in problem.pairs)
    )


def solve_spread(
    problem: Problem,
    cluster: Cluster,
    options: dict[str, Any],
    solve_here: Callable[[dict[str, Any]], Solution],
) -> Solution:
    """`options` are those of `solve`. What the cluster leaves unfinished goes to `solve_here`."""
    while cluster.channel.connected and not cluster.slots.count and not cluster.slots.reason:
        cluster.news()
    spread = _Spread(problem, cluster, options)
    best = spread.run()
    if best is None or not (spread.is_over() or spread.has_run_its_course):
        if spread.has_begun:
            log.warning("the cluster has not finished; solving here")
        here = solve_here(spread.options_now() if best else options)
        best = spread.merged(here) or here
    return best._replace(seconds=time.monotonic() - spread.started)


class _Spread:
    def __init__(self, problem: Problem, cluster: Cluster, options: dict[str, Any]) -> None:
        self._problem = problem
        self._cluster = cluster
        self._options = options
        requests = problem.requests
        is_plain = not problem.pairs and not any(request.start for request in requests)
        # Orders are numbered: first each request alone, then the searches of the whole.
        apart = requests if is_plain and len(requests) > 1 else ()
        self._alone = [problem.alone(request) for request in apart]
        self._alone_to_start = list(range(len(self._alone)))
        self._searches = self._losses = 0
        self._running: set[int] = set()
        self._latest: dict[int, Solution] = {}
        self._best: Solution | None = None
        self.started = time.monotonic()
        self.has_run_its_course = False
        """A search of the whole has ended by itself, so another would get no further."""

    @property
    def has_begun(self) -> bool:
        return self._searches > 0

    def run(self) -> Solution | None:
        self._fill_slots()
        while self._is_searching() and not self._is_proven():
            for number, message in self._cluster.news():
                self._take(number, message)
            self._fill_slots()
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

    def merged(self, *others: Solution) -> Solution | None:
        count = len(self._alone)
        wholes = [result for number, result in self._latest.items() if number >= count]
        alone = [self._latest.get(number) for number in range(count)]
        return _merged(self._problem, [*others, *wholes], alone)

    def _is_searching(self) -> bool:
        return any(number >= len(self._alone) for number in self._running)

    def _is_proven(self) -> bool:
        best, wanted = self._best, self._options.get("gap", 0)
        if best is None:
            return False
        return best.status == "infeasible" or (best.gap is not None and best.gap <= wanted)

    def _fill_slots(self) -> None:
        """Slots come one by one as the workers warm up, and come free as requests are solved."""
        slots = self._cluster.slots.count
        while len(self._running) < slots and self._losses < MOST_LOSSES:
            options = self.options_now()
            if self.has_run_its_course or self._is_proven():
                return
            if self.has_begun and options.get("time_limit") == 0:
                return
            if self._alone_to_start and slots > len(self._alone) and self._is_searching():
                number = self._alone_to_start.pop(0)
            else:
                number = len(self._alone) + self._searches
                options = {**options, "seed": options.get("seed", 0) + self._searches}
                self._searches += 1
            self._running.add(number)
            self._cluster.submit(number, order_for(self._part(number), options))

    def _part(self, number: int) -> Problem:
        return self._alone[number] if number < len(self._alone) else self._problem

    def _take(self, number: int, message: Tree | Ending) -> None:
        if not isinstance(message, Tree):
            self._running.remove(number)
        if not isinstance(message, Tree | Finished):
            log.warning("%s", message.reason)
            self._losses += 1
        elif _fits(self._part(number), message.result):
            self._latest[number] = message.result
            self._best = self.merged()
            self.has_run_its_course |= isinstance(message, Finished) and number >= len(self._alone)
        elif isinstance(message, Finished):
            log.error("the cluster sent an invalid tree")
            self._losses += 1


def _merged(
    problem: Problem, wholes: list[Solution], alone: list[Solution | None]
) -> Solution | None:
    bounds = [result.lower_bound or 0 for result in wholes]
    bounds.append(_total([result.lower_bound for result in alone if result]))
    trees = tuple(tree for result in alone if result for tree in result.trees)
    together = Solution(
        "feasible", _total([result.cost for result in alone if result]), trees=trees
    )
    found = [result for result in wholes if result.cost is not None]
    found += [together] if alone and _fits(problem, together) else []
    if not found:
        return min(wholes, key=lambda result: result.status != "infeasible", default=None)
    best = min(found, key=lambda result: result.cost or 0)
    if max(bounds) >= (best.cost or 0):
        return best._replace(status="optimal", lower_bound=best.cost)
    return best._replace(lower_bound=max(bounds) or None)


def _total(figures: list[float | None]) -> float:
    return decimal_sum(figure or 0 for figure in figures)


def _fits(problem: Problem, result: Solution) -> bool:
    try:
        check(problem, result)
    except InvalidTreeError:
        return False
    return True
