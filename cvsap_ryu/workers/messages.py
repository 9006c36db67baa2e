"""What the controller, its workers and the Dask gateway say to each other.

A worker answers an `Order` with any number of `Tree`s and then one `Ending`.
"""

import pickle
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

from cvsap_ryu.problem.numbered import Graph, Problem, Solution

# The machines of a cluster may hold another release than the controller.
PROTOCOL_VERSION = 4
_OWN_FIELDS = [field.name for field in fields(Problem)][1:]


class Order(NamedTuple):
    graph: bytes | None
    """Pickled. None stands for that of the last order on the same channel."""
    problem: bytes
    """All but the graph, from `pack`."""
    options: dict[str, Any]
    """Keyword arguments of `solve_problem`."""
    deadline: float | None
    """Seconds after which the worker is killed."""
    compare: bool = False
    reports_trees: bool = True


class LastGraph:
    """Each end of a channel keeps one, so that a graph crosses once for many orders."""

    def __init__(self) -> None:
        self._graph: bytes | None = None

    def leave_out(self, order: Order) -> Order:
        is_known, self._graph = order.graph == self._graph, order.graph
        return order._replace(graph=None) if is_known else order

    def put_back(self, order: Order) -> Order:
        self._graph = order.graph or self._graph
        return order._replace(graph=self._graph)


@dataclass(frozen=True)
class Stop:
    """End the running solve early."""


@dataclass(frozen=True)
class Warm:
    """The worker has loaded the solver."""


@dataclass(frozen=True)
class Tree:
    result: Solution


@dataclass(frozen=True)
class Finished:
    result: Solution
    comparison: list[dict[str, Any]] | None = None

    @property
    def is_proven(self) -> bool:
        return self.result.status in ("optimal", "infeasible")


@dataclass(frozen=True)
class Failed:
    """The solver raised an error or overran its deadline. It would do so again."""

    reason: str


@dataclass(frozen=True)
class Crashed:
    reason: str


@dataclass(frozen=True)
class Lost:
    """The cluster cannot finish the order."""

    reason: str


@dataclass(frozen=True)
class Slots:
    """How many orders the cluster takes at once. The gateway repeats this as its heartbeat."""

    count: int
    reason: str | None = None
    """Why there are none. None while they are on their way."""


Ending: TypeAlias = Finished | Failed | Crashed | Lost


def pack(problem: Problem) -> bytes:
    return pickle.dumps([getattr(problem, name) for name in _OWN_FIELDS], pickle.HIGHEST_PROTOCOL)


def unpack(order: Order) -> Problem:
    return Problem(_graph(order.graph), *pickle.loads(order.problem))


@lru_cache(maxsize=1)
def _graph(pickled: bytes) -> Graph:
    """What the solver has derived from it stays too."""
    graph: Graph = pickle.loads(pickled)
    return graph
