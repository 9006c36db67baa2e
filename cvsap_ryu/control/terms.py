"""The costs and limits that hold for one request: its own words over the network file's."""

from functools import cached_property

from cvsap_ryu.control.context import Context
from cvsap_ryu.control.deployment import Deployment, node_name
from cvsap_ryu.control.ledger import Resource
from cvsap_ryu.control.spec import MulticastSpec, Spec
from cvsap_ryu.network.fields import SiteSpec
from cvsap_ryu.network.topology import Hop
from cvsap_ryu.rules.tree import Endpoint


def bits(mbps: float | None) -> int | None:
    return None if mbps is None else round(mbps * 1e6)


def link_terms(context: Context, hop: Hop) -> tuple[float, float | None]:
    """A link's cost and Mbit/s. Its slower end sets its speed."""
    speeds = [speed for port in hop if (speed := context.topology.speed(port))]
    return context.network.link_terms(hop, min(speeds, default=None))


def access_terms(context: Context, ip: str) -> tuple[float, float | None]:
    host = context.topology.hosts.get(ip)
    return context.network.access_terms(ip, context.topology.speed(host.port) if host else None)


def resource_name(resource: Resource) -> str:
    if isinstance(resource, Hop):
        return f"link {resource.source} -> {resource.target}"
    kind, name = resource
    wording = {"uplink": "the access link from", "downlink": "the access link to", "site": "site"}
    return f"{wording[kind]} {name}"


class Terms:
    """`owner` is the request whose own reservation counts as free."""

    def __init__(self, context: Context, spec: Spec, owner: str | None) -> None:
        self.context = context
        self.spec = spec
        self.owner = owner
        self.is_multicast = isinstance(spec, MulticastSpec)

    @cached_property
    def listed_sites(self) -> dict[str, SiteSpec] | None:
        """By node. None means every switch that has groups."""
        listed = self.context.network.sites if self.spec.sites is None else self.spec.sites
        sites = {s.node: s for s in listed or () if (s.host is None) == self.is_multicast}
        says_nothing = listed is None or (listed and not sites)
        return None if self.is_multicast and says_nothing else sites

    def offers_site(self, node: str) -> bool:
        return self.listed_sites is None or node in self.listed_sites

    def site_terms(self, node: str) -> tuple[float, int | None]:
        defaults, site = self.context.network.defaults, (self.listed_sites or {}).get(node)
        return (
            defaults.site_cost if site is None or site.cost is None else site.cost,
            defaults.site_capacity if site is None or site.capacity is None else site.capacity,
        )

    def limit(self, resource: Resource) -> int | None:
        if isinstance(resource, Hop):
            return bits(link_terms(self.context, resource)[1])
        kind, name = resource
        if kind == "site":
            return self.site_terms(name)[1]
        return bits(access_terms(self.context, name)[1])

    def free(self, resource: Resource) -> int | None:
        limit, ledger = self.limit(resource), self.context.ledger
        if limit is None:
            return None
        free = max(0, limit - ledger.used_by_others(resource, self.owner))
        if resource[0] == "site" and (self.spec.sites is not None):
            # Others may have listed the site with more room; they cannot take back what we hold.
            return max(free, ledger.held(self.owner).get(resource, 0))
        return free

    def overbooked(self, deployment: Deployment) -> Resource | None:
        for resource, amount in deployment.demand.items():
            free = self.free(resource)
            if free is not None and amount > free:
                return resource
        return None

    def shortage(self, resource: Resource) -> str:
        free, limit = self.free(resource) or 0, self.limit(resource) or 0
        if resource[0] == "site":
            return f"{resource_name(resource)} has room for {free} of {limit} children"
        return f"{resource_name(resource)} has {free / 1e6:g} of {limit / 1e6:g} Mbit/s free"

    def cost(self, deployment: Deployment) -> float:
        """What a tree costs today, which need not be what it cost when it was solved."""
        total = sum(self.site_terms(str(s))[0] for s in deployment.blueprint.solution.active_sites)
        for path in deployment.tree.paths:
            total += sum(link_terms(self.context, hop)[0] for hop in path.hops)
            hosts = [end for end in (path.tail, path.head) if isinstance(end, Endpoint)]
            total += sum(access_terms(self.context, node_name(end))[0] for end in hosts)
        return total
