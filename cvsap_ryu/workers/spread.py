"""One instance of several requests, spread over every seat of a cluster.

Where there are more seats than requests, each request is also solved by itself. The other seats
solve the whole, each from its own seed. The answer has the best trees and the best bound of all.
"""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace

from cvsap_ryu.problem import InvalidTreeError, JointInstance, JointResult, check_result
from cvsap_ryu.workers.cluster import Cluster
from cvsap_ryu.workers.messages import Finished, Order, Tree

log = logging.getLogger(__name__)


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
    order: Callable[[JointInstance, int], Order],
    gap: float,
) -> JointResult | None:
    """`order` takes an instance and what to add to the seed. None if the cluster gave no answer."""
    while cluster.channel.connected and not cluster.seats.count and not cluster.seats.reason:
        cluster.news()
    started, requests, seats = time.monotonic(), instance.requests, cluster.seats.count
    is_plain = not instance.pairs and not any(request.start for request in requests)
    apart = requests if is_plain and 1 < len(requests) < seats else ()
    parts = [replace(instance, requests=(request,)) for request in apart]
    parts += [instance] * (seats - len(parts))
    for number, part in enumerate(parts):
        cluster.submit(number, order(part, max(0, number - len(apart))))
    running, latest = set(range(len(parts))), dict[int, JointResult]()
    best = None
    while any(number >= len(apart) for number in running):
        for number, message in cluster.news():
            if not isinstance(message, Tree):
                running.remove(number)
            if not isinstance(message, Tree | Finished):
                log.warning("%s", message.reason)
            elif isinstance(message.result, JointResult) and _fits(parts[number], message.result):
                latest[number] = message.result
        wholes = [result for number, result in latest.items() if number >= len(apart)]
        best = _merged(instance, wholes, [latest.get(number) for number in range(len(apart))])
        if best and (best.status == "infeasible" or (best.gap is not None and best.gap <= gap)):
            break
    for number in running:
        cluster.withdraw(number)
    return best and replace(best, seconds=time.monotonic() - started)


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
    return float(f"{math.fsum(figure or 0 for figure in figures):.15g}")


def _fits(instance: JointInstance, result: JointResult) -> bool:
    try:
        check_result(instance, result)
    except InvalidTreeError:
        return False
    return True
