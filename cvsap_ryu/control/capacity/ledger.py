"""Who holds how much of each resource, and who waits for some."""

from collections.abc import Iterable, Mapping
from typing import Literal

from cvsap_ryu.network.topology import Hop, switch_name

Resource = (
    Hop
    | tuple[Literal["uplink", "downlink", "site"], str]
    | tuple[Literal["flows", "groups", "labels"], int]
)
"""Links count bits a second, sites children, and a switch's tables entries. Each tree number
stands for a range of labels."""
Demand = Mapping[Resource, int]


def resource_name(resource: Resource) -> str:
    if isinstance(resource, Hop):
        return f"link {resource.source} -> {resource.target}"
    kind, name = resource
    wording = {"uplink": "the access link from", "downlink": "the access link to", "site": "site"}
    return f"switch {switch_name(name)}" if isinstance(name, int) else f"{wording[kind]} {name}"


def overlaid(demands: list[Demand]) -> dict[Resource, int]:
    highest = dict(demands[0]) if demands else {}
    for demand in demands[1:]:
        for resource, amount in demand.items():
            if amount > highest.get(resource, 0):
                highest[resource] = amount
    return highest


class _Index:
    """The owners of each resource."""

    def __init__(self) -> None:
        self.owners: dict[Resource, set[str]] = {}

    def add(self, owner: str, resources: Iterable[Resource]) -> None:
        for resource in resources:
            self.owners.setdefault(resource, set()).add(owner)

    def remove(self, owner: str, resources: Iterable[Resource]) -> None:
        for resource in resources:
            self.owners[resource].remove(owner)
            if not self.owners[resource]:
                del self.owners[resource]


class Ledger:
    def __init__(self) -> None:
        self.used: dict[Resource, int] = {}
        self.promised: dict[Resource, int] = {}
        """Kept for trees that wait for their turn, beyond what their requests hold."""
        self.version = 0
        self._peak = 0
        """No less than the most that is used of any resource."""
        self._held: dict[str, Demand] = {}
        self._promises: dict[str, Demand] = {}
        self._holders = _Index()
        self._awaited: dict[str, frozenset[Resource]] = {}
        self._waiters = _Index()

    def held(self, owner: str | None) -> Demand:
        return self._held.get(owner or "", {})

    def holders(self, resource: Resource) -> set[str]:
        return set(self._holders.owners.get(resource, ()))

    def taken(self, resource: Resource) -> int:
        return self.used.get(resource, 0) + self.promised.get(resource, 0)

    def used_by_others(self, resource: Resource, owner: str | None) -> int:
        return self.used.get(resource, 0) - self.held(owner).get(resource, 0)

    def promised_to_others(self, resource: Resource, owner: str | None) -> int:
        own = self._promises.get(owner or "", {})
        return self.promised.get(resource, 0) - own.get(resource, 0)

    def all_within(self, amount: int) -> bool:
        """Whether no more than that is used of any resource."""
        if self._peak > amount:
            self._peak = max(self.used.values(), default=0)
        return self._peak <= amount

    def wait(self, owner: str, resources: Iterable[Resource]) -> None:
        """Replace what an owner waits for. The first release of any of it ends the wait."""
        self._waiters.remove(owner, self._awaited.pop(owner, ()))
        if awaited := frozenset(resources):
            self._awaited[owner] = awaited
            self._waiters.add(owner, awaited)

    def book(self, owner: str, held: Demand, next_tree: Demand) -> set[str]:
        """Replace a reservation. Returns the others who waited for what this frees."""
        before = self.held(owner)
        self._holders.add(owner, held.keys() - before.keys())
        self._holders.remove(owner, before.keys() - held.keys())
        promise = {key: more for key, n in next_tree.items() if (more := n - held.get(key, 0)) > 0}
        freed = _replace(self.used, self._held, owner, held)
        self._peak = max([self._peak, *map(self.used.__getitem__, held)])
        freed += _replace(self.promised, self._promises, owner, promise)
        woken = {id for key in freed for id in self._waiters.owners.get(key, ())} - {owner}
        for waiter in woken:
            self.wait(waiter, ())
        self.version += 1
        return woken


def _replace(
    totals: dict[Resource, int], shares: dict[str, Demand], owner: str, after: Demand
) -> list[Resource]:
    """Returns where the owner now has less."""
    before, freed = shares.pop(owner, {}), []
    if after:
        shares[owner] = after
    for resource, amount in after.items() - before.items():
        totals[resource] = totals.get(resource, 0) + amount
    for resource, amount in before.items() - after.items():
        totals[resource] -= amount
        if not totals[resource]:
            del totals[resource]
        if amount > after.get(resource, 0):
            freed.append(resource)
    return freed
