"""The costs and limits that hold for one request: its own words over the network file's."""

from collections.abc import Iterable
from functools import cached_property

from cvsap_ryu.control.capacity.inventory import Inventory, bits
from cvsap_ryu.control.capacity.ledger import Demand, Resource, resource_name
from cvsap_ryu.control.spec import MulticastSpec, Spec
from cvsap_ryu.network.fields import SiteSpec
from cvsap_ryu.network.topology import Hop, switch_name
from cvsap_ryu.rules.entries import MAX_BUCKETS
from cvsap_ryu.rules.tree import Endpoint, Tree


class Offer:
    """`owner` is the request whose own reservation counts as free."""

    def __init__(self, inventory: Inventory, spec: Spec, owner: str | None) -> None:
        self.inventory = inventory
        self.spec = spec
        self.owner = owner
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

    def link_cost(self, hop: Hop) -> float:
        return self.inventory.link_terms(hop)[0]

    def limit(self, resource: Resource) -> int | None:
        if isinstance(resource, Hop):
            return bits(self.inventory.link_terms(resource)[1])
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
        free = max(0, limit - ledger.used_by_others(resource, self.owner))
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
        total = sum(self.site_terms(str(site))[0] for site in active_sites)
        for path in tree.paths:
            total += sum(inventory.link_terms(hop)[0] for hop in path.hops)
            hosts = [end.host for end in (path.tail, path.head) if isinstance(end, Endpoint)]
            total += sum(inventory.access_terms(host.ip)[0] for host in hosts)
        return total
