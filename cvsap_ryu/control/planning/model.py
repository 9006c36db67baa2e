"""Network and requests → one numbered problem. All other requests are a load that stays.

For multicast the root is the sender's switch, and each receiver is a leaf behind its access
link. For aggregation the root and the sites are hosts, so their access links count too.
"""

import math
from array import array
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from cvsap_ryu.control.capacity.demand import demand_of
from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.capacity.ledger import Demand, Resource
from cvsap_ryu.control.capacity.offer import Offer
from cvsap_ryu.control.planning.receivers import receivers
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.network.addresses import in_vlan
from cvsap_ryu.network.topology import Host
from cvsap_ryu.problem import Pair, numbered
from cvsap_ryu.problem.numbered import Arc, Graph, Problem, Sites
from cvsap_ryu.problem.paths import Path, Tree
from cvsap_ryu.rules.entries import MAX_BUCKETS
from cvsap_ryu.rules.tree import Endpoint, Route

AGENT_SUFFIX = "/agent"
"""Names the agent on a host that is a terminal too: its own data crosses the access link."""


class Member(NamedTuple):
    """A request in a problem. Its root and these terminals must be in the topology."""

    request: Request
    terminals: frozenset[str]
    needs_tree: bool = True
    is_pinned: bool = False


class Model:
    """`victims` count as gone. Where their room is needed a link costs more, so few are needed.

    Capacities that are too large to matter are left out, unless `every_capacity` is set.
    """

    def __init__(
        self,
        inventory: Inventory,
        members: Sequence[Member],
        victims: Sequence[Request] = (),
        *,
        make_room: bool = False,
        best_effort: bool = False,
        every_capacity: bool = False,
    ) -> None:
        self.members, self.inventory, self.network = members, inventory, inventory.switch_graph()
        self.offers = [Offer(inventory, each.request.spec, each.request.id) for each in members]
        self.roots = [inventory.hosts_for(each.spec)[each.spec.root] for each in self.offers]
        self.hosts: dict[int, Host] = {}
        """By node."""
        self.cramped_by: set[Resource] = set()
        """Where less is free than the members could use."""
        self.choked_uplinks: list[Resource] = []
        self.notes: list[str] = []
        """What was left out of the problem, and why."""
        self.has_victims, self.topology_version = bool(victims), inventory.topology.version
        self._every_capacity = every_capacity
        # No tree worth having has more than two paths for each terminal.
        self._most_paths = sum(2 * len(each.terminals) for each in members)
        self._most_bits = sum(
            2 * len(e.terminals) * e.request.spec.bits_per_second for e in members
        )
        self._freed = self._holdings(victims)
        self._nodes: dict[str, int] = {}
        self._own_arcs: list[Arc] = []
        self._arc_between: dict[tuple[int, int], int] = {}
        self._own_resources: list[Resource | None] = []
        self._site_capacities: dict[int, int] = {}
        self._capacities = self._link_capacities()
        requests = tuple(self._request(n, make_room) for n in range(len(members)))
        self.problem = Problem(
            self._reluctant_graph() if victims else self.network.graph,
            requests,
            list(self._nodes),
            self._own_arcs,
            self._capacities,
            self._site_capacities,
            self._pairs(best_effort),
            make_room,
        )

    def node(self, name: str) -> int:
        return self._nodes[name]

    def resource_of(self, arc: int) -> Resource | None:
        hops = self.network.hops
        return hops[arc] if arc < len(hops) else self._own_resources[arc - len(hops)]

    def site_at(self, node: int) -> tuple[Literal["site"], int | str]:
        return "site", self.hosts[node].ip if node in self.hosts else self.network.switches[node]

    def access_arc(self, node: int) -> int:
        """From its switch to a host."""
        return self._arc_between[self._switch_of(node), node]

    def number_paths(self, member: Member, paths: Iterable[Route]) -> Tree | None:
        """None if the tree uses something that the problem lacks."""
        node_of, arc_of, between = self.network.node_of, self.network.arc_of, self._arc_between

        def node(end: int | Endpoint) -> int:
            if isinstance(end, int):
                return node_of[end]
            is_both = end.agent_port is not None and end.host.ip in member.terminals
            return self._node_of(end.host, end.host.ip + AGENT_SUFFIX * is_both)

        def path(route: Route) -> Path[int, int]:
            tail, head, arcs = node(route.tail), node(route.head), [arc_of[h] for h in route.arcs]
            if isinstance(route.tail, Endpoint):
                host = self._node_of(route.tail.host, route.tail.host.ip)
                arcs[:0] = [between[host, node_of[route.tail.host.port.switch]]]
                arcs[:0] = [between[tail, host]] if tail != host else []
            if isinstance(route.head, Endpoint):
                arcs.append(between[node_of[route.head.host.port.switch], head])
            return Path(tail, tuple(arcs), head)

        try:
            return tuple(map(path, paths))
        except KeyError:
            return None

    def _node_of(self, host: Host, name: str) -> int:
        node = self._nodes[name]
        return node if self.hosts[node].vlan == host.vlan else self._nodes[in_vlan(name, host.vlan)]

    def _holdings(self, victims: Sequence[Request]) -> Demand:
        """What the problem hands out afresh."""
        held = self.inventory.ledger.held
        freed = dict(held(self.members[0].request.id))

        def add(demand: Demand, sign: int = 1) -> None:
            for resource, amount in demand.items():
                freed[resource] = freed.get(resource, 0) + sign * amount

        for request in (*(each.request for each in self.members[1:]), *victims):
            add(held(request.id))
        for request, terminals, needs_tree, _ in self.members:
            rate, newest = request.spec.bits_per_second, request.trees.newest
            if terminals and request.spec.mode == "multicast":
                add({("uplink", request.spec.root): rate}, -1)  # no problem has that link
            if newest and newest.tree.detours and not needs_tree:
                add(newest.demand, -1)
                add(demand_of(replace(newest.tree, detours=()), rate))
        return freed

    def _room(self, resource: Resource, limit: int) -> int:
        return limit - self.inventory.ledger.taken(resource) + self._freed.get(resource, 0)

    def _scarce(self, resource: Resource, room: int, enough: int) -> bool:
        """Whether the problem needs that capacity."""
        if room < enough:
            self.cramped_by.add(resource)
        return room < enough or self._every_capacity

    def _link_capacities(self) -> dict[int, float]:
        network, capacities = self.network, dict[int, float]()
        free = network.limits - self.inventory.ledger.taken_on_arcs(network.arc_of)
        for arc in np.flatnonzero(free < (math.inf if self._every_capacity else self._most_bits)):
            hop = network.hops[arc]
            room = max(0, int(free[arc]) + self._freed.get(hop, 0))
            if self._scarce(hop, room, self._most_bits):
                capacities[int(arc)] = room
        return capacities

    def _reluctant_graph(self) -> Graph:
        offer, graph = self.offers[0], self.network.graph
        cost = array("d", graph.cost)
        for arc, hop in enumerate(self.network.hops):
            if offer.overbooked({hop: offer.spec.bits_per_second}):
                cost[arc] += self.network.penalty / 100
        return replace(graph, cost=cost)

    def _request(self, number: int, make_room: bool) -> numbered.Request:
        member, offer, network = self.members[number], self.offers[number], self.network
        spec, newest = offer.spec, member.request.trees.newest
        full = self._full_switches(member, offer)
        add_roles = self._multicast if offer.is_multicast else self._aggregation
        root, terminals, most_children, sites = add_roles(member, offer, full)
        avoid = {network.arc_of[hop] for hop in offer.avoided_hops()}
        self.notes += ["it may not use what it avoids"] * bool(spec.avoid)
        for switch in full & network.node_of.keys():
            avoid.update(network.arcs_into[network.node_of[switch]])
        start = None
        if (make_room or member.is_pinned) and newest:
            is_rooted = newest.tree.root == self.roots[number]
            start = self.number_paths(member, newest.tree.paths) if is_rooted else None
        return numbered.Request(
            spec.mode,
            root,
            terminals,
            _least(spec.root_capacity, most_children),
            spec.bits_per_second,
            spec.max_delay_ms,
            sites,
            frozenset(avoid),
            start,
            member.is_pinned and start is not None,
        )

    def _full_switches(self, member: Member, offer: Offer) -> set[int]:
        """Those that have refused its rules, or have no room for any."""
        refusing = member.request.obstacles.switches
        self.notes += refusing.values()
        full = set(refusing)
        if not (member.needs_tree and self.inventory.file.caps_entries):
            return full
        for switch, arcs in zip(self.network.switches, self.network.arcs_into, strict=True):
            table: Resource = ("flows", switch)
            room = offer.free(table)
            if room is None or switch in full or not self._scarce(table, room, self._most_paths):
                continue
            if room == 0:
                full.add(switch)
                self.notes.append(offer.shortage(table))
            elif len(self.members) == 1:  # each path that enters a switch takes one flow there
                for arc in arcs:
                    bits = room * offer.spec.bits_per_second
                    self._capacities[arc] = min(bits, self._capacities.get(arc, bits))
        return full

    def _multicast(
        self, member: Member, offer: Offer, full: Collection[int]
    ) -> tuple[int, tuple[int, ...], int | None, Sites | None]:
        hosts = self.inventory.hosts_for(offer.spec)
        terminals = tuple([self._access(hosts[ip], ip) for ip in sorted(member.terminals)])
        home = hosts[offer.spec.root].port.switch
        buckets = MAX_BUCKETS if len(terminals) > MAX_BUCKETS else None
        most_children = buckets if self._can_copy(offer, home, is_expected=True) else 1
        uplink: Resource = ("uplink", offer.spec.root)
        limit = offer.limit(uplink) if member.needs_tree else None
        if limit is not None and self._room(uplink, limit) < 0:
            self.cramped_by.add(uplink)
            self.choked_uplinks.append(uplink)
            most_children = 0
        sites = self._switch_sites(offer, home, buckets)
        return self.network.node_of[home], terminals, 0 if home in full else most_children, sites

    def _switch_sites(self, offer: Offer, home: int, buckets: int | None) -> Sites | None:
        """None stands for those of the graph."""
        file, listed = self.inventory.file, offer.listed_sites
        is_limited = buckets or file.caps_entries or file.defaults.site_capacity is not None
        if listed is None and not (is_limited or self._every_capacity):
            return None
        switches = self.network.switches if listed is None else [s.switch for s in listed.values()]
        return dict(
            self._site(offer, self.network.node_of[switch], buckets)
            for switch in sorted(switches)
            if switch != home and self._can_copy(offer, switch, is_expected=listed is not None)
        )

    def _can_copy(self, offer: Offer, switch: int, is_expected: bool) -> bool:
        cause = offer.why_no_copying(switch)
        if cause and is_expected:
            self.notes.append(cause)
        if cause and self.inventory.file.caps_entries:
            self.cramped_by.add(("groups", switch))
        return cause is None

    def _aggregation(
        self, member: Member, offer: Offer, full: Collection[int]
    ) -> tuple[int, tuple[int, ...], int | None, Sites | None]:
        hosts, root = self.inventory.hosts_for(offer.spec), offer.spec.root
        barred, sites = member.request.obstacles.agents, dict[int, tuple[float, int | None]]()

        def upward(ip: str) -> int:
            node = self._access(hosts[ip], ip, is_upward=True)
            if hosts[ip].port.switch in full:
                self._capacities[self._arc_between[node, self._switch_of(node)]] = 0
            return node

        top = self._access(hosts[root], root)
        terminals = tuple(map(upward, sorted(member.terminals)))
        for ip in map(str, offer.listed_sites or ()):
            if ip == root:
                self.notes.append(f"the agent on {ip} is not used, since that host is the root")
            elif ip in barred:
                self.notes.append(barred[ip])
            elif ip not in hosts or not self.inventory.has_agent(ip):
                self.notes.append(f"no agent runs on {ip}")
            else:
                name, host = ip + AGENT_SUFFIX * (ip in member.terminals), upward(ip)
                if (node := self._access(hosts[ip], name)) != host:
                    self._add_arc(node, host, 0.0, None)
                sites.update([self._site(offer, node, None)])
        return top, terminals, None, sites

    def _site(
        self, offer: Offer, node: int, buckets: int | None
    ) -> tuple[int, tuple[float, int | None]]:
        """Requests may list one site with different limits. That of the first holds for all."""
        resource = self.site_at(node)
        cost, limit = offer.site_terms(resource[1])
        if limit is not None and node not in self._site_capacities:
            kept = self._freed.get(resource, 0) if offer.spec.sites is not None else 0
            room = max(kept, self._room(resource, limit))
            if self._scarce(resource, room, self._most_paths):
                self._site_capacities[node] = room
        return node, (cost, buckets if len(self.members) == 1 else _least(limit, buckets))

    def _access(self, host: Host, name: str, is_upward: bool = False) -> int:
        """Adds a host and one direction of its link. Returns its node."""
        if name in self._nodes and self.hosts[self._nodes[name]].vlan != host.vlan:
            name = in_vlan(name, host.vlan)  # to another member the name means its twin
        node = self._nodes.setdefault(name, len(self.network.switches) + len(self._nodes))
        self.hosts[node] = host
        switch = self.network.node_of[host.port.switch]
        cost, limit = self.inventory.access_terms(host.ip)
        resource: Resource = ("uplink" if is_upward else "downlink", host.ip)
        ends = (node, switch) if is_upward else (switch, node)
        arc = self._add_arc(*ends, cost, resource)
        if limit is not None:
            room = max(0, self._room(resource, limit))
            if self._scarce(resource, room, self._most_bits):
                self._capacities.setdefault(arc, room)
        return node

    def _add_arc(self, tail: int, head: int, cost: float, resource: Resource | None) -> int:
        if (tail, head) not in self._arc_between:
            self._arc_between[tail, head] = len(self.network.hops) + len(self._own_arcs)
            self._own_arcs.append((tail, head, cost, 0.0))
            self._own_resources.append(resource)
        return self._arc_between[tail, head]

    def _switch_of(self, node: int) -> int:
        return self.network.node_of[self.hosts[node].port.switch]

    def _pairs(self, best_effort: bool) -> tuple[Pair, ...]:
        batch = self.members[0].request.record.batch
        place = {each.request.id: n for n, each in enumerate(self.members)}
        if not (batch and batch.disjoint and place.keys() >= set(batch.members)):
            return ()
        first, second = (place[id] for id in batch.members)
        one, other = self.members[first], self.members[second]
        hosts = [self.inventory.hosts_for(each.request.spec) for each in (one, other)]
        terminals = tuple(
            (self._node_of(hosts[0][a], a), self._node_of(hosts[1][b], b))
            for receiver in receivers(self.inventory, one.request, other.request)
            for a, b in receiver.pairs()
            if a in one.terminals and b in other.terminals
        )
        return (Pair(first, second, batch.disjoint, terminals, best_effort),)


def _least(one: int | None, other: int | None) -> int | None:
    return other if one is None else one if other is None else min(one, other)
