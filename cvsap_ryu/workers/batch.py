"""Solving many instances, on a Dask cluster where there is one."""

import logging
from collections.abc import Generator, Iterable, Iterator
from functools import partial
from typing import Any

from cvsap_ryu.problem import Instance, InvalidTreeError, JointInstance
from cvsap_ryu.problem.feasibility import check
from cvsap_ryu.problem.numbered import Problem, Solution
from cvsap_ryu.problem.numbering import problem_of, result_of, solution_of
from cvsap_ryu.workers.cluster import Cluster, dask_is_installed, order_for
from cvsap_ryu.workers.messages import Ending, Failed, Finished, Tree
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
        if len(listed) == 1 and can_spread(problem := problem_of(instance := listed[0])):
            here = partial(_solution_here, instance)
            yield result_of(instance, problem, solve_spread(problem, cluster, solve_options, here))
        else:
            yield from _Batch(listed, cluster, solve_options).results()
    finally:
        cluster.close()


def _solve_here(instance: Any, options: dict[str, Any]) -> Any:
    from cvsap_ryu.solver import solve

    return solve(instance, **options)


def _solution_here(instance: Any, options: dict[str, Any]) -> Solution:
    return solution_of(instance, _solve_here(instance, options))


class _Batch:
    def __init__(
        self, instances: list[Instance | JointInstance], cluster: Cluster, options: dict[str, Any]
    ):
        self._instances = instances
        self._cluster = cluster
        self._options = options
        self._next = 0
        self._running: dict[int, Problem] = {}
        self._best: dict[int, Solution] = {}
        # None stands for an instance that is left to this machine.
        self._ended: dict[int, Any] = {}

    def results(self) -> Iterator[Any]:
        for number, instance in enumerate(self._instances):
            while number not in self._ended:
                self._step()
            yield self._ended.pop(number) or _solve_here(instance, self._options)

    def _step(self) -> None:
        cluster = self._cluster
        while self._next < len(self._instances) and len(self._running) < cluster.slots.count:
            problem = self._running[self._next] = problem_of(self._instances[self._next])
            cluster.submit(self._next, order_for(problem, self._options))
            self._next += 1
        if cluster.channel.connected:
            for number, message in cluster.news(wait=not self._is_stranded()):
                self._take(number, message)
        if self._is_stranded():
            self._ended[self._next] = None
            self._next += 1

    def _is_stranded(self) -> bool:
        return bool(self._cluster.slots.reason) and not self._running and not self._ended

    def _take(self, number: int, message: Tree | Ending) -> None:
        valid = isinstance(message, Tree | Finished) and self._is_valid(number, message.result)
        if isinstance(message, Tree):
            if valid:
                self._best[number] = message.result
            return
        problem, best = self._running.pop(number), self._best.pop(number, None)
        if isinstance(message, Finished):
            best = message.result if valid else None
        else:
            log.warning("instance %d: %s", number + 1, message.reason)
            best = best if isinstance(message, Failed) else None
        self._ended[number] = best and result_of(self._instances[number], problem, best)

    def _is_valid(self, number: int, result: Solution) -> bool:
        try:
            check(self._running[number], result)
        except InvalidTreeError as error:
            log.error("instance %d: the cluster sent an invalid tree: %s", number + 1, error)
            return False
        return True
