"""The costs and limits that hold for one request: its own words over the network file's."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Literal

from cvsap_ryu.control.capacity.inventory import Inventory, bits
from cvsap_ryu.control.capacity.ledger import Demand, Resource, resource_name
from cvsap_ryu.control.spec import MulticastSpec, Spec
from cvsap_ryu.network.fields import SiteSpec
from cvsap_ryu.network.topology import Hop, switch_name
from cvsap_ryu.problem.decimals import decimal_sum
from cvsap_ryu.rules.entries import MAX_BUCKETS
from cvsap_ryu.rules.tree import Endpoint, Tree


class Offer:
    """`owner` is the request whose own reservation counts as free.

    Of its `rivals` count all that they hold or are promised, only what they hold, or nothing.
    """

    def __init__(
        self,
        inventory: Inventory,
        spec: Spec,
        owner: str | None,
        rivals: Literal["all", "holding", "none"] = "all",
    ) -> None:
        self.inventory = inventory
        self.spec = spec
        self.owner = owner
        self._rivals = rivals
        self.is_multicast = isinstance(spec, MulticastSpec)

    @cached_property
    def listed_sites(self) -> dict[str, SiteSpec] | None:
        """By node. None means every switch that has groups."""
        listed = self.inventory.file.sites if self.spec.sites is None else self.spec.sites
        sites = {s.node: s for s in listed or () if (s.host is None) == self.is_multicast}
        says_nothing = listed is None or (listed and not sites)
        return None if self.is_multicast and says_nothing else sites

    def has_site(self, node: str) -> bool:
        return self.listed_sites is None or node in self.listed_sites

    def site_terms(self, node: str) -> tuple[float, int | None]:
        defaults, site = self.inventory.file.defaults, (self.listed_sites or {}).get(node)
        return (
            defaults.site_cost if site is None or site.cost is None else site.cost,
            defaults.site_capacity if site is None or site.capacity is None else site.capacity,
        )

    def why_no_copying(self, switch: int) -> str | None:
        switches = self.inventory.topology.switches
        if switch not in switches:
            return f"switch {switch_name(switch)} is not connected"
        if not switches[switch].has_groups:
            return f"switch {switch_name(switch)} has no groups"
        return self.shortage(("groups", switch)) if self.free(("groups", switch)) == 0 else None

    def most_copies(self, switch: int) -> int:
        return 1 if self.why_no_copying(switch) else MAX_BUCKETS

    def avoids(self, hop: Hop) -> bool:
        return self.spec.avoid is not None and self.spec.avoid.matches(hop)

    def link_cost(self, hop: Hop) -> float | None:
        """None for a link that a detour must not take."""
        is_shunned = self.avoids(hop) or self.inventory.file.drains(hop)
        return None if is_shunned else self.inventory.link_terms(hop).cost

    def delays(self, tree: Tree) -> dict[str, float]:
        """For each terminal, in milliseconds."""
        delay = self.inventory.file.link_delay
        return {ip: math.fsum(map(delay, route)) for ip, route in tree.routes().items()}

    def limit(self, resource: Resource) -> int | None:
        if isinstance(resource, Hop):
            return self.inventory.link_terms(resource).bits_per_second
        match resource:
            case ("site", str(node)):
                return self.site_terms(node)[1]
            case (_, str(ip)):
                return bits(self.inventory.access_terms(ip)[1])
            case ("flows" | "groups" as table, int(switch)) if self.inventory.file.caps_entries:
                return self.inventory.file.entry_caps(switch)[table == "groups"]
        return None

    def free(self, resource: Resource) -> int | None:
        limit, ledger = self.limit(resource), self.inventory.ledger
        if limit is None:
            return None
        if self._rivals == "none" and resource[0] not in ("flows", "groups"):
            return limit
        taken = ledger.used_by_others(resource, self.owner)
        if ledger.promised and self._rivals == "all":
            taken += ledger.promised_to_others(resource, self.owner)
        free = max(0, limit - taken)
        if resource[0] == "site" and (self.spec.sites is not None):
            # Others may have listed the site with more room; they cannot take back what we hold.
            return max(free, ledger.held(self.owner).get(resource, 0))
        return free

    def overbooked(self, demand: Demand) -> Resource | None:
        for resource, amount in demand.items():
            free = self.free(resource)
            if free is not None and amount > free:
                return resource
        return None

    def shortage(self, resource: Resource) -> str:
        free, limit = self.free(resource) or 0, self.limit(resource) or 0
        name = resource_name(resource)
        if resource[0] in ("flows", "groups"):
            return f"{name} {'would pass' if free else 'is at'} max_{resource[0]} ({limit})"
        if resource[0] == "site":
            return f"{name} has room for {free} of {limit} children"
        return f"{name} has {free / 1e6:g} of {limit / 1e6:g} Mbit/s free"

    def cost(self, tree: Tree, active_sites: Iterable[object]) -> float:
        """What a tree costs today, which need not be what it cost when it was solved."""
        inventory = self.inventory
        costs = [self.site_terms(str(site))[0] for site in active_sites]
        for path in tree.paths:
            costs += (inventory.link_terms(hop).cost for hop in path.hops)
            hosts = [end.host for end in (path.tail, path.head) if isinstance(end, Endpoint)]
            costs += (inventory.access_terms(host.ip)[0] for host in hosts)
        return decimal_sum(costs)
