"""Solving many instances, on a Dask cluster where there is one."""

import logging
from collections.abc import Generator, Iterable, Iterator
from typing import Any

from cvsap_ryu.problem import Instance, InvalidTreeError, JointInstance, check_result
from cvsap_ryu.workers.cluster import Cluster, dask_is_installed, order_for
from cvsap_ryu.workers.messages import AnyResult, Ending, Failed, Finished, Tree
from cvsap_ryu.workers.spread import can_spread, solve_spread

log = logging.getLogger(__name__)


def solve_batch(
    instances: Iterable[Instance | JointInstance],
    *,
    scheduler: str | None = None,
    **solve_options: Any,
) -> Generator[Any, None, None]:
    """Yield each instance's result, in order. What the cluster cannot solve is solved here.

    `solve_options` are those of `solve`. Its callbacks serve only the solves that run here.
    """
    if not scheduler or not dask_is_installed():
        for instance in instances:
            yield _solve_here(instance, solve_options)
        return
    cluster = Cluster(scheduler)
    try:
        listed: list[Any] = list(instances)
        if len(listed) == 1 and can_spread(listed[0]):
            yield solve_spread(listed[0], cluster, solve_options, _solve_here)
        else:
            yield from _Batch(listed, cluster, solve_options).results()
    finally:
        cluster.close()


def _solve_here(instance: Any, options: dict[str, Any]) -> Any:
    from cvsap_ryu.solver import solve

    return solve(instance, **options)


class _Batch:
    def __init__(
        self, instances: list[Instance | JointInstance], cluster: Cluster, options: dict[str, Any]
    ):
        self._instances = instances
        self._cluster = cluster
        self._options = options
        self._next = 0
        self._running: set[int] = set()
        self._best: dict[int, AnyResult] = {}
        # None stands for an instance that is left to this machine.
        self._ended: dict[int, AnyResult | None] = {}

    def results(self) -> Iterator[AnyResult]:
        for number, instance in enumerate(self._instances):
            while number not in self._ended:
                self._step()
            yield self._ended.pop(number) or _solve_here(instance, self._options)

    def _step(self) -> None:
        cluster = self._cluster
        while self._next < len(self._instances) and len(self._running) < cluster.seats.count:
            self._running.add(self._next)
            cluster.submit(self._next, order_for(self._instances[self._next], self._options))
            self._next += 1
        if cluster.channel.connected:
            for number, message in cluster.news(wait=not self._is_stranded()):
                self._take(number, message)
        if self._is_stranded():
            self._ended[self._next] = None
            self._next += 1

    def _is_stranded(self) -> bool:
        return bool(self._cluster.seats.reason) and not self._running and not self._ended

    def _take(self, number: int, message: Tree | Ending) -> None:
        valid = isinstance(message, Tree | Finished) and self._is_valid(number, message.result)
        if isinstance(message, Tree):
            if valid:
                self._best[number] = message.result
            return
        self._running.remove(number)
        best = self._best.pop(number, None)
        if isinstance(message, Finished):
            self._ended[number] = message.result if valid else None
        else:
            log.warning("instance %d: %s", number + 1, message.reason)
            self._ended[number] = best if isinstance(message, Failed) else None

    def _is_valid(self, number: int, result: AnyResult) -> bool:
        try:
            check_result(self._instances[number], result)
        except InvalidTreeError as error:
            log.error("instance %d: the cluster sent an invalid tree: %s", number + 1, error)
            return False
        return True
