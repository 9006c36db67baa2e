"""What the controller, its workers and the Dask gateway say to each other.

A worker answers an `Order` with any number of `Tree`s and then one `Ending`.
"""

import dataclasses
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import starmap
from typing import Any, TypeAlias

from cvsap_ryu.problem import Instance, JointInstance, JointResult, Link, Result, Site
from cvsap_ryu.problem.common import Common, Extended, split

# The machines of a cluster may hold another release than the controller.
PROTOCOL_VERSION = 3
AnyResult: TypeAlias = Result | JointResult


@dataclass(frozen=True)
class Order:
    packed_instance: bytes
    options: dict[str, Any]
    """Keyword arguments of `solve`."""
    deadline: float | None
    """Seconds after which the worker is killed."""
    compare: bool = False
    reports_trees: bool = True


@dataclass(frozen=True)
class Stop:
    """End the running solve early."""


@dataclass(frozen=True)
class Warm:
    """The worker has loaded the solver."""


@dataclass(frozen=True)
class Tree:
    result: AnyResult


@dataclass(frozen=True)
class Finished:
    result: AnyResult
    comparison: list[dict[str, Any]] | None = None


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
class Seats:
    """How many orders the cluster takes at once. The gateway repeats this as its heartbeat."""

    count: int
    reason: str | None = None
    """Why there are none. None while they are on their way."""


Ending: TypeAlias = Finished | Failed | Crashed | Lost


def pack(instance: Instance | JointInstance) -> bytes:
    fields = {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance)}
    for name in _PARTS:
        common, own = split(fields[name])
        fields[name] = common.derived(_packed), _packed(own)
    return pickle.dumps(fields | {"positions": {}}, pickle.HIGHEST_PROTOCOL)


def unpack(packed: bytes) -> Any:
    fields = pickle.loads(packed)
    for name, kind in _PARTS.items():
        common, own = fields[name]
        fields[name] = Extended(_common(kind, common), starmap(kind, pickle.loads(own)))
    return (JointInstance if "requests" in fields else Instance)(**fields)


_PARTS = {"links": Link, "sites": Site}


def _packed(items: Sequence[Link | Site]) -> bytes:
    # Plain tuples pickle several times faster than named ones, on the controller's time.
    rows = [(*each, each.delay) if isinstance(each, Link) else tuple(each) for each in items]
    return pickle.dumps(rows, pickle.HIGHEST_PROTOCOL)


@lru_cache(maxsize=8)
def _common(kind: type, packed: bytes) -> Common:
    return Common(list(starmap(kind, pickle.loads(packed))))
