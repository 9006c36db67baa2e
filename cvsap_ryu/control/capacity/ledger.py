"""Who holds how much of each resource, and who waits for some."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from cvsap_ryu.network.topology import Hop, switch_name

Resource = (
    Hop
    | tuple[Literal["uplink", "downlink"], str]
    | tuple[Literal["site"], int | str]
    | tuple[Literal["flows", "groups", "labels"], int]
)
"""Links count bits a second, sites children, and a switch's tables entries. Each tree number
stands for a range of labels."""
Demand = Mapping[Resource, int]

_NOTHING: Demand = {}


def resource_name(resource: Resource) -> str:
    if isinstance(resource, Hop):
        return f"link {resource.source} -> {resource.target}"
    kind, name = resource
    wording = {"uplink": "the access link from", "downlink": "the access link to", "site": "site"}
    return f"{wording.get(kind, 'switch')} {switch_name(name) if isinstance(name, int) else name}"


def is_table(resource: Resource) -> bool:
    return resource[0] in ("flows", "groups")


def overlaid(demands: list[Demand]) -> dict[Resource, int]:
    highest = dict(demands[0]) if demands else {}
    for demand in demands[1:]:
        for resource, amount in demand.items():
            if amount > highest.get(resource, 0):
                highest[resource] = amount
    return highest


class Ledger:
    def __init__(self) -> None:
        self.used: dict[Resource, int] = {}
        self.promised: dict[Resource, int] = {}
        """Kept for trees that wait for their turn, beyond what their requests hold."""
        self.version = 0
        self._held: dict[str, Demand] = {}
        self._promises: dict[str, Demand] = {}
        self._holders: dict[Resource, set[str]] = {}
        self._awaited: dict[str, frozenset[Resource]] = {}
        self._waiters: dict[Resource, set[str]] = defaultdict(set)
        self._listeners: list[Callable[[Iterable[Resource]], None]] = []
        self._arc_of: Mapping[Hop, int] = {}
        self._on_arcs = np.zeros(0)
        self._changed: set[Resource] = set()
        """Since `_on_arcs` was last brought up to date."""

    def subscribe(self, listener: Callable[[Iterable[Resource]], None]) -> None:
        """It hears of the resources of which more or less is used."""
        self._listeners.append(listener)

    def held(self, owner: str | None) -> Demand:
        return self._held.get(owner or "", _NOTHING)

    def holders(self, resource: Resource) -> set[str]:
        return set(self._holders.get(resource, ()))

    def taken(self, resource: Resource) -> int:
        return self.used.get(resource, 0) + self.promised.get(resource, 0)

    def promised_to(self, owner: str | None) -> Demand:
        return self._promises.get(owner or "", _NOTHING)

    def taken_on_arcs(self, arc_of: Mapping[Hop, int]) -> NDArray[np.float64]:
        """What is held or promised, as a vector over a graph's arcs. It is not a copy."""
        changed: Iterable[Resource] = self._changed
        if arc_of is not self._arc_of:
            self._arc_of, self._on_arcs, changed = arc_of, np.zeros(len(arc_of)), arc_of
        for resource in changed:
            if isinstance(resource, Hop) and (arc := arc_of.get(resource)) is not None:
                self._on_arcs[arc] = self.taken(resource)
        self._changed.clear()
        return self._on_arcs

    def wait(self, owner: str, resources: Iterable[Resource]) -> None:
        """Replace what an owner waits for. The first release of any of it ends the wait."""
        _remove(self._waiters, owner, self._awaited.pop(owner, ()))
        if awaited := frozenset(resources):
            self._awaited[owner] = awaited
            for resource in awaited:
                self._waiters[resource].add(owner)

    def book(self, owner: str, held: Demand, next_tree: Demand) -> set[str]:
        """Replace a reservation. Returns the others who waited for what this frees."""
        before = self.held(owner)
        for resource in held.keys() - before.keys():
            self._holders.setdefault(resource, set()).add(owner)
        _remove(self._holders, owner, before.keys() - held.keys())
        promise = {key: more for key, n in next_tree.items() if (more := n - held.get(key, 0)) > 0}
        freed = self._replace(self.used, self._held, owner, held)
        freed += self._replace(self.promised, self._promises, owner, promise)
        woken = {id for key in freed for id in self._waiters.get(key, ())} - {owner}
        for waiter in woken:
            self.wait(waiter, ())
        self.version += 1
        return woken

    def _replace(
        self, totals: dict[Resource, int], shares: dict[str, Demand], owner: str, after: Demand
    ) -> list[Resource]:
        """Returns where the owner now has less."""
        before, freed = shares.pop(owner, _NOTHING), []
        if after:
            shares[owner] = after
        changes = dict.fromkeys(before.keys() - after.keys(), 0)
        changes.update(pair for pair in after.items() if before.get(pair[0]) != pair[1])
        for resource, amount in changes.items():
            more = amount - before.get(resource, 0)
            if total := totals.get(resource, 0) + more:
                totals[resource] = total
            else:
                totals.pop(resource, None)
            if more < 0:
                freed.append(resource)
        self._changed.update(changes)
        for listener in self._listeners if changes else ():
            listener(changes)
        return freed


def _remove(owners: dict[Resource, set[str]], owner: str, resources: Iterable[Resource]) -> None:
    for resource in resources:
        owners[resource].remove(owner)
        if not owners[resource]:
            del owners[resource]
