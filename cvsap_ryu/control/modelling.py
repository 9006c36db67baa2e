"""Network and request → instance.

For multicast the root is the sender's switch, and each receiver is a leaf behind its access
link. For aggregation the root and the sites are hosts, so their access links count too.
"""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

from cvsap_ryu.control.backbone import Backbone
from cvsap_ryu.control.context import Context
from cvsap_ryu.control.deployment import Deployment
from cvsap_ryu.control.ledger import Resource
from cvsap_ryu.control.request import Obstacles
from cvsap_ryu.control.terms import Terms, access_terms
from cvsap_ryu.network.topology import Host, switch_name
from cvsap_ryu.problem import Instance, Link, Node, Site
from cvsap_ryu.rules.entries import MAX_BUCKETS

AGENT_SUFFIX = "/agent"
"""Names the agent on a host that is a terminal too: its own data crosses the access link."""


@dataclass
class Model:
    """An instance, with the way back from its nodes and links to the network."""

    instance: Instance
    terms: Terms
    root: Host
    hosts: dict[Node, Host]
    resources: list[Resource | None]
    """For each link of the instance."""
    topology_version: int
    cramped_by: dict[Resource, int]
    """Where other requests leave less than this one could use, and how much they hold."""
    short_tables: set[Resource]
    """The switches whose caps on entries leave less than this request could use."""
    notes: list[str]
    """What was left out of the instance, and why."""

    def has_gained_room(self) -> bool:
        ledger, owner = self.terms.context.ledger, self.terms.owner
        return any(ledger.used_by_others(key, owner) < was for key, was in self.cramped_by.items())


@dataclass
class _Draft:
    terms: Terms
    terminals: tuple[str, ...]
    obstacles: Obstacles
    own_flows: Counter[int] = field(default_factory=Counter)
    own_groups: Counter[int] = field(default_factory=Counter)
    links: list[Link] = field(default_factory=list)
    resources: list[Resource | None] = field(default_factory=list)
    sites: list[Site] = field(default_factory=list)
    hosts: dict[Node, Host] = field(default_factory=dict)
    cramped_by: set[Resource] = field(default_factory=set)
    short_tables: set[Resource] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    flow_room: dict[int, int] = field(default_factory=dict)

    def share(self, resource: Resource, unit: int) -> int | None:
        free = self.terms.free(resource)
        if free is None:
            return None
        self.note_share(resource, free // unit)
        return free // unit

    def is_tight(self, share: int) -> bool:
        # No tree worth having has more than two paths for each terminal.
        return share < 2 * len(self.terminals)

    def note_share(self, resource: Resource, share: int) -> None:
        if self.is_tight(share):
            self.cramped_by.add(resource)

    def add_access(self, host: Host, node: str, upward: bool) -> None:
        resource: Resource = ("uplink" if upward else "downlink", host.ip)
        switch = switch_name(host.port.switch)
        cost = access_terms(self.terms.context, host.ip)[0]
        capacity = self.share(resource, self.terms.spec.bits_per_second)
        if upward and self.flow_room.get(host.port.switch) == 0:
            capacity = 0
        ends = (node, switch) if upward else (switch, node)
        self.links.append(Link(*ends, cost, capacity))
        self.resources.append(resource)
        self.hosts[node] = host

    def add_site(self, node: str, name: str, most_children: int | None = None) -> None:
        capacity = _least(self.share(("site", name), 1), most_children)
        self.sites.append(Site(node, self.terms.site_terms(name)[0], capacity))


class Modeller:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._backbone = Backbone(context)

    def model(
        self,
        terms: Terms,
        terminals: Collection[str],
        obstacles: Obstacles,
        own_trees: Iterable[Deployment] = (),
        every_capacity: bool = False,
    ) -> Model:
        """The hosts must be in the topology. Capacities too large to matter may be left out."""
        topology, ledger = self._context.topology, self._context.ledger
        draft = _Draft(terms, tuple(sorted(terminals)), obstacles)
        self._measure_tables(draft, own_trees)
        self._add_links(draft, every_capacity)
        root = topology.hosts[terms.spec.root]
        add_roles = self._add_multicast if terms.is_multicast else self._add_aggregation
        root_node, root_capacity = add_roles(draft, root)
        instance = Instance(
            terms.spec.mode,
            root_node,
            draft.terminals,
            tuple(draft.sites),
            tuple(draft.links),
            directed=True,
            root_capacity=_least(terms.spec.root_capacity, root_capacity),
        )
        return Model(
            instance,
            terms,
            root,
            draft.hosts,
            draft.resources,
            topology.version,
            {key: ledger.used_by_others(key, terms.owner) for key in draft.cramped_by},
            draft.short_tables,
            draft.notes,
        )

    def _measure_tables(self, draft: _Draft, own_trees: Iterable[Deployment]) -> None:
        context = self._context
        if context.network.caps_entries:
            for flows, groups in (tree.entry_counts() for tree in own_trees):
                draft.own_flows += flows
                draft.own_groups += groups
            for switch in context.topology.switches:
                cap = context.network.entry_caps(switch)[0]
                if cap is not None:
                    taken = context.reconciler.tree_entries(switch)[0] - draft.own_flows[switch]
                    draft.flow_room[switch] = max(0, cap - taken)
                    if draft.is_tight(cap - taken):
                        draft.short_tables.add(("table", switch_name(switch)))
                    if taken >= cap:
                        draft.notes.append(f"switch {switch_name(switch)} is at max_flows ({cap})")
        draft.flow_room.update(dict.fromkeys(draft.obstacles.switches, 0))
        draft.notes += draft.obstacles.switches.values()

    def _add_links(self, draft: _Draft, every_capacity: bool) -> None:
        ledger, rate = self._context.ledger, draft.terms.spec.bits_per_second
        used, own, flow_room = ledger.used, ledger.held(draft.terms.owner), draft.flow_room
        backbone = self._current_backbone()
        draft.resources += backbone.hops
        least_share = (backbone.least_limit - max(used.values(), default=0)) // rate
        if not (every_capacity or flow_room or draft.is_tight(least_share)):
            draft.links += backbone.links
            return
        for hop, link, limit in zip(backbone.hops, backbone.links, backbone.limits, strict=True):
            capacity = None
            if limit is not None:
                capacity = max(0, limit - used.get(hop, 0) + own.get(hop, 0)) // rate
                draft.note_share(hop, capacity)
            if flow_room:
                # Each path that enters a switch takes one flow entry there.
                capacity = _least(capacity, flow_room.get(hop.target.switch))
            draft.links.append(Link(link.tail, link.head, link.cost, capacity))

    def _current_backbone(self) -> Backbone:
        if not self._backbone.is_current(self._context):
            self._backbone = Backbone(self._context)
        return self._backbone

    def _add_multicast(self, draft: _Draft, root: Host) -> tuple[str, int | None]:
        for ip in draft.terminals:
            draft.add_access(self._context.topology.hosts[ip], ip, upward=False)
        most_children = MAX_BUCKETS if len(draft.terminals) > MAX_BUCKETS else None
        self._add_copying_sites(draft, root.port.switch, most_children)
        if cause := self._why_no_copying(draft, root.port.switch):
            draft.notes.append(cause)
            most_children = 1
        uplink: Resource = ("uplink", root.ip)
        if draft.share(uplink, draft.terms.spec.bits_per_second) == 0:
            draft.notes.insert(0, draft.terms.shortage(uplink))
            most_children = 0
        if draft.flow_room.get(root.port.switch) == 0:
            most_children = 0
        return switch_name(root.port.switch), most_children

    def _add_copying_sites(self, draft: _Draft, home: int, most_children: int | None) -> None:
        network, listed = self._context.network, draft.terms.listed_sites
        is_limited = (
            most_children or network.caps_entries or network.defaults.site_capacity is not None
        )
        if listed is None and not is_limited:
            root = switch_name(home)
            draft.sites = [site for site in self._current_backbone().sites if site.node != root]
            return
        switches = self._context.topology.switches
        candidates = set(switches) if listed is None else {s.switch for s in listed.values()}
        for switch in sorted(candidates - {home}):
            if not (cause := self._why_no_copying(draft, switch)):
                draft.add_site(switch_name(switch), switch_name(switch), most_children)
            elif listed is not None:
                draft.notes.append(cause)

    def _why_no_copying(self, draft: _Draft, switch: int) -> str | None:
        context = self._context
        if switch not in context.topology.switches:
            return f"switch {switch_name(switch)} is not connected"
        if not context.topology.switches[switch].has_groups:
            return f"switch {switch_name(switch)} has no groups"
        cap = context.network.entry_caps(switch)[1] if context.network.caps_entries else None
        if (
            cap is None
            or context.reconciler.tree_entries(switch)[1] - draft.own_groups[switch] < cap
        ):
            return None
        draft.short_tables.add(("table", switch_name(switch)))
        return f"switch {switch_name(switch)} is at max_groups ({cap})"

    def _add_aggregation(self, draft: _Draft, root: Host) -> tuple[str, int | None]:
        hosts = self._context.topology.hosts
        draft.add_access(root, root.ip, upward=False)
        for ip in draft.terminals:
            draft.add_access(hosts[ip], ip, upward=True)
        for ip in draft.terms.listed_sites or ():
            if ip == root.ip:
                draft.notes.append(f"the agent on {ip} is not used, since that host is the root")
            elif ip in draft.obstacles.agents:
                draft.notes.append(draft.obstacles.agents[ip])
            elif ip not in hosts or not self._context.agents.is_up(ip):
                draft.notes.append(f"no agent runs on {ip}")
            else:
                self._add_agent(draft, hosts[ip])
        return root.ip, None

    @staticmethod
    def _add_agent(draft: _Draft, host: Host) -> None:
        node = host.ip
        if host.ip in draft.terminals:
            node += AGENT_SUFFIX
            draft.links.append(Link(node, host.ip, 0.0))
            draft.resources.append(None)
        else:
            draft.add_access(host, node, upward=True)
        draft.add_access(host, node, upward=False)
        draft.add_site(node, host.ip)


def _least(one: int | None, other: int | None) -> int | None:
    return other if one is None else one if other is None else min(one, other)
