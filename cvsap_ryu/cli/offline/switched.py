"""An instance on switches and hosts under a network file, as a controller would build it.

For multicast the root is the sender's switch, and a site is a switch. For aggregation the root
and the sites are hosts, so their access links count too.
"""

import itertools
from collections import Counter
from typing import TYPE_CHECKING

from cvsap_ryu.cli.offline.roles import Nodes, Roles
from cvsap_ryu.errors import InputError
from cvsap_ryu.maps.network_map import flattened, paths_within
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.topology import Hop, Host, Port, Switch, Topology, switch_name
from cvsap_ryu.network.unmatched import UnmatchedEntries
from cvsap_ryu.problem import Instance, Link, Site

if TYPE_CHECKING:
    from cvsap_ryu.lab import Layout

DEFAULT_RATE_MBPS = 1.0
# Beyond any port that a network file can name.
_FIRST_INVENTED_PORT = 2**33


class SwitchedNetwork:
    """Without a lab's layout, the links are the file's entries, and the hosts those it places."""

    def __init__(self, network: NetworkFile, layout: "Layout | None") -> None:
        self._network, self._topology = network, Topology()
        given: dict[int, str | None] = {}
        if layout is None:
            self._wire_as_listed()
            self._host_nodes = {ip: ip for ip in self._topology.hosts}
        else:
            self._wire(layout)
            self._host_nodes = {ip: f"h{n}" for n, ip in enumerate(layout.addresses, 1)}
            given = {number: switch.name for number, switch in enumerate(layout.switches, 1)}
        self._switch_nodes = self._name_switches(given)
        self._addresses = {node: ip for ip, node in self._host_nodes.items()}
        self._places = {
            number: switch.position
            for number, switch in enumerate(layout.switches if layout else (), 1)
        } | {spec.switch: spec.position for spec in network.switches if spec.position}
        unmatched = UnmatchedEntries(self._topology)
        unmatched.update(network)
        self.notes = [f"This entry matches nothing: {line}." for line in unmatched.sentences]
        if network.caps_entries:
            self.notes.append("max_flows and max_groups count only in a controller.")

    def instance(self, roles: Roles) -> Instance:
        switches, hosts = list(self._switch_nodes.values()), list(self._addresses)
        nodes, mode = self._nodes(), roles.chosen_mode
        root = roles.chosen_root(nodes)
        peers = hosts if root in self._addresses else switches
        terminals = roles.chosen_terminals(nodes, [node for node in peers if node != root])
        if root in terminals:
            raise InputError(f"terminals: the root {root!r} cannot be a terminal")
        rate, root_capacity = roles.rate_mbps or DEFAULT_RATE_MBPS, roles.root_capacity
        if mode == "multicast" and root in self._addresses:
            uplink = self._access(root, root, rate)[0]
            root, root_capacity = str(uplink.head), 0 if uplink.capacity == 0 else root_capacity
            terminals = [node for node in terminals if node != root]
        sites = [site for site in self._sites(roles, nodes) if site.node != root]
        links = [roles.adjusted(link) for link in self._backbone(rate)]
        if roles.max_delay_ms is not None and not any(link.delay for link in links):
            raise InputError("--max-delay-ms: no link has a delay; the network file gives them")
        for host in dict.fromkeys([root, *terminals, *(str(site.node) for site in sites)]):
            links += self._access(host, host, rate) if host in self._addresses else []
        if mode == "aggregation":
            sites = [self._behind_access(site, set(terminals), links, rate) for site in sites]
        return Instance(
            mode,
            root,
            tuple(terminals),
            tuple(sites),
            tuple(_undirected(links) if mode == "undirected" else links),
            directed=mode != "undirected",
            root_capacity=root_capacity,
            positions=flattened(
                {n: xy for s, n in self._switch_nodes.items() if (xy := self._places.get(s))}
            ),
            max_delay=roles.max_delay_ms,
        )

    def _plug(self, switch: int, number: int) -> Port:
        if switch not in self._topology.switches:
            self._topology.add_switch(Switch(switch))
        self._topology.set_port(Port(switch, number), True)
        return Port(switch, number)

    def _wire(self, layout: "Layout") -> None:
        host_ports, link_ports = layout.ports
        for switch in range(1, len(layout.switches) + 1):
            self._topology.add_switch(Switch(switch))
        for link, (out, to) in zip(layout.links, link_ports, strict=True):
            self._topology.add_link(Hop(self._plug(link.a, out), self._plug(link.b, to)))
        for ip, switch, port in zip(layout.addresses, layout.hosts, host_ports, strict=True):
            self._topology.learn_host(Host(ip, 0, self._plug(switch, port)))

    def _wire_as_listed(self) -> None:
        invented, wired = itertools.count(_FIRST_INVENTED_PORT), set()
        for link in self._network.links:
            ends = (link.source, link.from_port), (link.target, link.to_port)
            if frozenset(ends) not in wired:
                wired.add(frozenset(ends))
                ports = (self._plug(s, next(invented) if p is None else p) for s, p in ends)
                self._topology.add_link(Hop(*ports))
        if not wired:
            raise InputError(
                "the file lists no links; give a map or a lab's topology, "
                "and this file as --network-file"
            )
        placed = {site.host: site.switch for site in self._network.sites or () if site.host}
        placed |= {ip: port.switch for ip, (port, _) in self._network.pins.items()}
        for ip, switch in placed.items():
            if switch in self._topology.switches:
                self._topology.learn_host(Host(ip, 0, self._plug(switch, next(invented))))

    def _name_switches(self, given: dict[int, str | None]) -> dict[int, str]:
        names = {
            switch: self._network.name_of(switch) or given.get(switch) or f"s{switch}"
            for switch in sorted(self._topology.switches)
        }
        uses = Counter([*names.values(), *self._host_nodes.values()])
        return {s: name if uses[name] == 1 else f"{name}#{s}" for s, name in names.items()}

    def _nodes(self) -> Nodes:
        aliases = dict(self._host_nodes)
        for switch, node in self._switch_nodes.items():
            aliases |= dict.fromkeys((str(switch), f"s{switch}", switch_name(switch)), node)
        return Nodes([*self._switch_nodes.values(), *self._addresses], aliases)

    def _sites(self, roles: Roles, nodes: Nodes) -> list[Site]:
        defaults, merges = self._network.defaults, roles.chosen_mode == "aggregation"
        everyone = list(self._addresses if merges else self._switch_nodes.values())
        usual = roles.chosen_sites(nodes, everyone, defaults.site_cost, defaults.site_capacity)
        listed = [s for s in self._network.sites or () if (s.host is not None) == merges]
        if roles.site or not (merges or listed or self._network.sites == []):
            return usual
        if merges and not listed:
            self.notes.append("No site has a host, so nothing merges; see --site.")
        by_node, sites = {site.node: site for site in usual}, []
        for spec in listed:
            node = self._host_nodes.get(spec.host or "") or self._switch_nodes.get(spec.switch)
            if site := by_node.get(node):
                terms = spec.model_dump(include={"cost", "capacity"}, exclude_none=True)
                sites.append(site._replace(**terms))
        return sites

    def _backbone(self, rate: float) -> list[Link]:
        network, links = self._network, []
        for hop in self._topology.hops.values():
            if network.is_drained(hop) or any(network.is_switch_drained(p.switch) for p in hop):
                continue
            cost, mbps = network.link_terms(hop, None)
            tail, head = (self._switch_nodes[port.switch] for port in hop)
            links.append(Link(tail, head, cost, paths_within(mbps, rate), network.link_delay(hop)))
        if len(links) < len(self._topology.hops):
            self.notes.append("Drained links and switches are left out.")
        return links

    def _access(self, host: str, node: str, rate: float) -> list[Link]:
        """Up from the node, and down to it."""
        ip = self._addresses[host]
        switch = self._switch_nodes[self._topology.hosts[ip].port.switch]
        cost, mbps = self._network.access_terms(ip, None)
        room = paths_within(mbps, rate)
        return [Link(node, switch, cost, room), Link(switch, node, cost, room)]

    def _behind_access(
        self, site: Site, terminals: set[str], links: list[Link], rate: float
    ) -> Site:
        """A terminal's own data reaches the agent on its host by way of the switch."""
        host = str(site.node)
        if host not in terminals or host not in self._addresses:
            return site
        agent = f"{host}/agent"
        links.remove(self._access(host, host, rate)[1])
        links += [self._access(host, agent, rate)[1], Link(agent, host, 0.0)]
        return site._replace(node=agent)


def _undirected(arcs: list[Link]) -> list[Link]:
    def terms(arc: Link) -> tuple[object, ...]:
        return frozenset(arc[:2]), arc.cost, arc.capacity, arc.delay

    forward = [arc for arc in arcs if str(arc.tail) < str(arc.head)]
    if Counter(map(terms, forward)) != Counter(terms(a) for a in arcs if str(a.tail) > str(a.head)):
        raise InputError("mode 'undirected' needs links that are the same in both directions")
    return forward
