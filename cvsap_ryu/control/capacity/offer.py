"""The costs and limits that hold for one request: its own words over the network file's."""

import math

from cvsap_ryu.control.capacity.demand import site_key
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.capacity.ledger import Demand, Resource, is_table, resource_name
from cvsap_ryu.control.spec import Spec
from cvsap_ryu.network.topology import Hop, switch_name
from cvsap_ryu.problem.decimals import decimal_sum
from cvsap_ryu.rules.tree import Endpoint, Tree


class Offer:
    """`owner` is the request whose own reservation counts as free.

    What is promised to others counts as taken, unless `ignores_promises` is set.
    """

    def __init__(
        self, inventory: Inventory, spec: Spec, owner: str | None, ignores_promises: bool = False
    ) -> None:
        self.inventory = inventory
        self.spec = spec
        self.owner = owner
        self._ignores_promises = ignores_promises
        self.is_multicast = spec.mode == "multicast"
        listed = inventory.file.sites if spec.sites is None else spec.sites
        sites = {s.host or s.switch: s for s in listed or () if (not s.host) == self.is_multicast}
        says_nothing = listed is None or (listed and not sites)
        self.listed_sites = None if self.is_multicast and says_nothing else sites
        """By switch or agent. None means every switch that has groups."""

    def avoided_hops(self) -> frozenset[Hop]:
        return self.spec.avoid.hops_in(self.inventory.topology) if self.spec.avoid else frozenset()

    def has_site(self, site: int | str) -> bool:
        return self.listed_sites is None or site in self.listed_sites

    def site_terms(self, site: int | str) -> tuple[float, int | None]:
        defaults, spec = self.inventory.file.defaults, (self.listed_sites or {}).get(site)
        return (
            defaults.site_cost if spec is None or spec.cost is None else spec.cost,
            defaults.site_capacity if spec is None or spec.capacity is None else spec.capacity,
        )

    def why_no_copying(self, switch: int) -> str | None:
        switches = self.inventory.topology.switches
        if switch not in switches:
            return f"switch {switch_name(switch)} is not connected"
        if not switches[switch].has_groups:
            return f"switch {switch_name(switch)} has no groups"
        is_full = self.inventory.file.caps_entries and self.free(("groups", switch)) == 0
        return self.shortage(("groups", switch)) if is_full else None

    def delays(self, tree: Tree) -> dict[str, float]:
        """For each terminal, in milliseconds."""
        delay = self.inventory.file.link_delay
        return {ip: math.fsum(map(delay, route)) for ip, route in tree.routes().items()}

    def limit(self, resource: Resource) -> int | None:
        if isinstance(resource, Hop):
            return self.inventory.link_terms(resource).bits_per_second
        kind, name = resource
        if kind == "site":
            return self.site_terms(name)[1]
        if isinstance(name, str):
            return self.inventory.access_terms(name)[1]
        if kind != "labels" and self.inventory.file.caps_entries:
            return self.inventory.file.entry_caps(name)[kind == "groups"]
        return None

    def free(self, resource: Resource) -> int | None:
        limit, ledger = self.limit(resource), self.inventory.ledger
        if limit is None:
            return None
        held = ledger.held(self.owner).get(resource, 0)
        taken = ledger.used.get(resource, 0) - held
        if ledger.promised and not self._ignores_promises:
            own = ledger.promised_to(self.owner).get(resource, 0)
            taken += ledger.promised.get(resource, 0) - own
        # Others may have listed a site with more room; they cannot take back what we hold.
        kept = held if resource[0] == "site" and self.spec.sites is not None else 0
        return max(kept, limit - taken)

    def overbooked(self, demand: Demand) -> Resource | None:
        ledger = self.inventory.ledger
        used = None if ledger.promised else ledger.used
        for resource, amount in demand.items():
            limit = self.limit(resource)
            if limit is None or (used is not None and used.get(resource, 0) + amount <= limit):
                continue
            if amount > (self.free(resource) or 0):
                return resource
        return None

    def shortage(self, resource: Resource) -> str:
        free, limit = self.free(resource) or 0, self.limit(resource) or 0
        name = resource_name(resource)
        if is_table(resource):
            return f"{name} {'would pass' if free else 'is at'} max_{resource[0]} ({limit})"
        if resource[0] == "site":
            return f"{name} has room for {free} of {limit} children"
        return f"{name} has {free / 1e6:g} of {limit / 1e6:g} Mbit/s free"

    def cost(self, tree: Tree) -> float:
        """What a tree costs today, which need not be what it cost when it was solved."""
        inventory = self.inventory
        costs = [self.site_terms(site_key(site))[0] for site in tree.sites]
        for tail, hops, head in tree.paths:
            costs += (inventory.link_terms(hop).cost for hop in hops)
            hosts = [end.host for end in (tail, head) if isinstance(end, Endpoint)]
            costs += (inventory.access_terms(host.ip)[0] for host in hosts)
        return decimal_sum(costs)
