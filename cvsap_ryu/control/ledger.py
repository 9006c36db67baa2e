"""Who has reserved how much bandwidth and site capacity."""

from collections.abc import Callable, Iterable, Mapping
from typing import Literal

from cvsap_ryu.network.topology import Hop

Resource = Hop | tuple[Literal["uplink", "downlink", "site", "table"], str]
"""Links are counted in bits a second, and sites in children. The reconciler counts tables."""
Demand = Mapping[Resource, int]


class Ledger:
    def __init__(self) -> None:
        self.on_release: Callable[[str, set[Resource]], None] = lambda owner, resources: None
        self.used: dict[Resource, int] = {}
        self._held: dict[str, Demand] = {}
        self._holders: dict[Resource, set[str]] = {}

    def held(self, owner: str | None) -> Demand:
        return self._held.get(owner or "", {})

    def holders(self, resource: Resource) -> set[str]:
        return set(self._holders.get(resource, ()))

    def used_by_others(self, resource: Resource, owner: str | None) -> int:
        return self.used.get(resource, 0) - self.held(owner).get(resource, 0)

    def book(self, owner: str, demands: Iterable[Demand]) -> None:
        """Replace a reservation. A packet takes only one of its owner's trees, so they overlap."""
        before, after = self._held.pop(owner, {}), _overlaid(list(demands))
        if after:
            self._held[owner] = after
        if after is before:
            return
        for resource, amount in after.items():
            self.used[resource] = self.used.get(resource, 0) + amount - before.get(resource, 0)
            self._holders.setdefault(resource, set()).add(owner)
        for resource in before.keys() - after.keys():
            self.used[resource] -= before[resource]
            self._holders[resource].remove(owner)
            if not self._holders[resource]:
                del self.used[resource], self._holders[resource]
        if freed := {key for key, amount in before.items() if amount > after.get(key, 0)}:
            self.on_release(owner, freed)


def _overlaid(demands: list[Demand]) -> Demand:
    if len(demands) == 1:
        return demands[0]
    highest: dict[Resource, int] = {}
    for demand in demands:
        for resource, amount in demand.items():
            highest[resource] = max(amount, highest.get(resource, 0))
    return highest
