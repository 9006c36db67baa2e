"""What the controller, its workers and the Dask gateway say to each other.

A worker answers an `Order` with any number of `Tree`s and then one `Ending`.
"""

import dataclasses
import pickle
from dataclasses import dataclass
from itertools import starmap
from typing import Any, TypeAlias

from cvsap_ryu.problem import Instance, JointInstance, JointResult, Link, Result, Site

# The machines of a cluster may hold another release than the controller.
PROTOCOL_VERSION = 2
AnyResult: TypeAlias = Result | JointResult


@dataclass(frozen=True)
class Order:
    packed_instance: bytes
    options: dict[str, Any]
    """Keyword arguments of `solve`."""
    deadline: float | None
    """Seconds after which the worker is killed."""
    compare: bool = False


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
    # Plain tuples pickle several times faster than named ones, on the controller's time.
    fields = {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance)}
    links = [(*link, link.delay) for link in instance.links]
    fields.update(links=links, sites=list(map(tuple, instance.sites)), positions={})
    return pickle.dumps(fields, pickle.HIGHEST_PROTOCOL)


def unpack(packed: bytes) -> Any:
    fields = pickle.loads(packed)
    fields.update(links=starmap(Link, fields["links"]), sites=map(Site._make, fields["sites"]))
    return (JointInstance if "requests" in fields else Instance)(**fields)
