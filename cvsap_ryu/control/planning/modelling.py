"""Network and request → instance.

For multicast the root is the sender's switch, and each receiver is a leaf behind its access
link. For aggregation the root and the sites are hosts, so their access links count too.
"""

from collections.abc import Collection, Iterable

from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.capacity.ledger import Resource
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.planning.backbone import Backbone, link_of
from cvsap_ryu.control.planning.model import AGENT_SUFFIX, Model, link_key
from cvsap_ryu.control.state.request import Obstacles
from cvsap_ryu.network.topology import Hop, Host, switch_name
from cvsap_ryu.problem import Instance, Link, Node, Site
from cvsap_ryu.problem.common import Common, Extended
from cvsap_ryu.rules.entries import MAX_BUCKETS
from cvsap_ryu.rules.tree import Path

_NOTHING = Common(())


class Modeller:
    """The hosts of a request must be in the topology."""

    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self._backbone = Backbone(inventory)

    def model(
        self,
        offer: Offer,
        terminals: Collection[str],
        obstacles: Obstacles,
        every_capacity: bool = False,
    ) -> Model:
        """Capacities too large to matter may be left out."""
        draft = _Draft(offer, terminals, obstacles)
        draft.add_backbone(self.backbone(), every_capacity)
        if offer.is_multicast:
            draft.add_switch_sites(None if every_capacity else self.backbone())
        return draft.finish()

    def roles(self, offer: Offer, terminals: Collection[str], obstacles: Obstacles) -> Model:
        """Only the request's own part of an instance: its access links, sites and root."""
        draft = _Draft(offer, terminals, obstacles)
        if offer.is_multicast:
            draft.add_switch_sites(self.backbone())
        return draft.finish()

    def backbone(self) -> Backbone:
        if not self._backbone.is_current(self._inventory):
            self._backbone = Backbone(self._inventory)
        return self._backbone

    @staticmethod
    def model_of(offer: Offer, terminals: Collection[str], paths: Collection[Path]) -> Model:
        """Only what a multicast tree uses, which is enough to check it."""
        draft = _Draft(offer, terminals, Obstacles())
        for hop in dict.fromkeys(hop for path in paths for hop in path.hops):
            draft.add_link(hop, link_of(offer.inventory, hop), offer.free(hop))
        heads = {path.head for path in paths if isinstance(path.head, int)}
        draft.add_copying_sites(head for head in heads if offer.has_site(switch_name(head)))
        model = draft.finish()
        model.index = {key: n for n, key in enumerate(map(link_key, model.links, model.resources))}
        return model


class _Draft:
    def __init__(self, offer: Offer, terminals: Collection[str], obstacles: Obstacles) -> None:
        self.offer = offer
        self.inventory = offer.inventory
        self.rate = offer.spec.bits_per_second
        self.root = offer.inventory.topology.hosts[offer.spec.root]
        self.terminals = tuple(sorted(terminals))
        self.obstacles = obstacles
        self.common_links = self.common_sites = _NOTHING
        self.links: list[Link] = []
        self.resources: list[Resource | None] = []
        self.sites: list[Site] = []
        self.hosts: dict[Node, Host] = {}
        self.cramped_by: set[Resource] = set()
        self.notes = list(obstacles.switches.values())
        self.flow_rooms: dict[int, int | None] = dict.fromkeys(obstacles.switches, 0)
        # No tree worth having has more than two paths for each terminal.
        self.plenty = 2 * len(terminals)

    def finish(self) -> Model:
        offer = self.offer
        root, capacity = self.add_multicast() if offer.is_multicast else self.add_aggregation()
        instance = Instance(
            offer.spec.mode,
            root,
            self.terminals,
            Extended(self.common_sites, self.sites),
            Extended(self.common_links, self.links),
            directed=True,
            root_capacity=_least(offer.spec.root_capacity, capacity),
            max_delay=offer.spec.max_delay_ms,
        )
        version = self.inventory.topology.version
        parts = self.hosts, instance.links, self.resources, version, self.cramped_by, self.notes
        return Model(instance, offer, self.root, *parts)

    def share(self, resource: Resource, free: int | None, unit: int) -> int | None:
        if free is None:
            return None
        if free // unit < self.plenty:
            self.cramped_by.add(resource)
        return free // unit

    def flow_room(self, switch: int) -> int | None:
        if switch not in self.flow_rooms:
            table: Resource = ("flows", switch)
            self.flow_rooms[switch] = self.share(table, self.offer.free(table), 1)
            if self.flow_rooms[switch] == 0:
                self.notes.append(self.offer.shortage(table))
        return self.flow_rooms[switch]

    def add_backbone(self, backbone: Backbone, every_capacity: bool) -> None:
        ledger = self.inventory.ledger
        offer, used, own = self.offer, ledger.used, ledger.held(self.offer.owner)
        has_plenty = ledger.all_within(backbone.least_limit - self.plenty * self.rate)
        is_special = self.inventory.file.caps_entries or self.flow_rooms or offer.spec.avoid
        if has_plenty and not (every_capacity or is_special or ledger.promised):
            self.common_links = backbone.common_links
            self.resources += backbone.hops
            return
        for hop, link, limit in zip(backbone.hops, backbone.links, backbone.limits, strict=True):
            free = None if limit is None else max(0, limit - used.get(hop, 0) + own.get(hop, 0))
            self.add_link(hop, link, offer.free(hop) if hop in ledger.promised else free)
        if offer.spec.avoid:
            self.notes.append("it may not use what it avoids")

    def add_link(self, hop: Hop, link: Link, free: int | None) -> None:
        # Each path that enters a switch takes one flow entry there.
        capacity = _least(self.share(hop, free, self.rate), self.flow_room(hop.target.switch))
        capacity = 0 if self.offer.avoids(hop) else capacity
        self.links.append(Link(link.tail, link.head, link.cost, capacity, link.delay))
        self.resources.append(hop)

    def add_access(self, host: Host, node: str, upward: bool) -> None:
        resource: Resource = ("uplink" if upward else "downlink", host.ip)
        switch = switch_name(host.port.switch)
        capacity = self.share(resource, self.offer.free(resource), self.rate)
        if upward and self.flow_room(host.port.switch) == 0:
            capacity = 0
        ends = (node, switch) if upward else (switch, node)
        self.links.append(Link(*ends, self.inventory.access_terms(host.ip)[0], capacity))
        self.resources.append(resource)
        self.hosts[node] = host

    def add_site(self, node: str, name: str, most_children: int | None = None) -> None:
        resource: Resource = ("site", name)
        capacity = _least(self.share(resource, self.offer.free(resource), 1), most_children)
        self.sites.append(Site(node, self.offer.site_terms(name)[0], capacity))

    @property
    def most_buckets(self) -> int | None:
        return MAX_BUCKETS if len(self.terminals) > MAX_BUCKETS else None

    def add_switch_sites(self, backbone: Backbone | None) -> None:
        file, listed = self.inventory.file, self.offer.listed_sites
        is_limited = (
            self.most_buckets or file.caps_entries or file.defaults.site_capacity is not None
        )
        if listed is not None:
            self.add_copying_sites(site.switch for site in listed.values())
        elif not backbone or is_limited:
            self.add_copying_sites(self.inventory.topology.switches)
        else:
            self.common_sites = backbone.sites  # that on the root is never activated

    def add_copying_sites(self, switches: Iterable[int]) -> None:
        for switch in sorted(set(switches) - {self.root.port.switch}):
            if self.can_copy(switch, is_expected=self.offer.listed_sites is not None):
                self.add_site(switch_name(switch), switch_name(switch), self.most_buckets)

    def can_copy(self, switch: int, is_expected: bool) -> bool:
        cause = self.offer.why_no_copying(switch)
        if cause and is_expected:
            self.notes.append(cause)
        if cause and self.inventory.file.caps_entries:
            self.cramped_by.add(("groups", switch))
        return cause is None

    def add_multicast(self) -> tuple[str, int | None]:
        for ip in self.terminals:
            self.add_access(self.inventory.topology.hosts[ip], ip, upward=False)
        home = self.root.port.switch
        most_children = self.most_buckets if self.can_copy(home, is_expected=True) else 1
        uplink: Resource = ("uplink", self.root.ip)
        if self.share(uplink, self.offer.free(uplink), self.rate) == 0:
            self.notes.insert(0, self.offer.shortage(uplink))
            most_children = 0
        return switch_name(home), 0 if self.flow_room(home) == 0 else most_children

    def add_aggregation(self) -> tuple[str, int | None]:
        hosts, root = self.inventory.topology.hosts, self.root
        self.add_access(root, root.ip, upward=False)
        for ip in self.terminals:
            self.add_access(hosts[ip], ip, upward=True)
        for ip in self.offer.listed_sites or ():
            if ip == root.ip:
                self.notes.append(f"the agent on {ip} is not used, since that host is the root")
            elif ip in self.obstacles.agents:
                self.notes.append(self.obstacles.agents[ip])
            elif ip not in hosts or not self.inventory.has_agent(ip):
                self.notes.append(f"no agent runs on {ip}")
            else:
                self.add_agent(hosts[ip])
        return root.ip, None

    def add_agent(self, host: Host) -> None:
        node = host.ip
        if host.ip in self.terminals:
            node += AGENT_SUFFIX
            self.links.append(Link(node, host.ip, 0.0))
            self.resources.append(None)
        else:
            self.add_access(host, node, upward=True)
        self.add_access(host, node, upward=False)
        self.add_site(node, host.ip)


def _least(one: int | None, other: int | None) -> int | None:
    return other if one is None else one if other is None else min(one, other)
