"""A tree's flows, groups and meters.

Each virtual path travels under a label of its own, written into the destination MAC, so two
paths on one link are two copies and no packet grows. The last hop restores the address.
Packets travel without a VLAN tag, and get their receiver's at the last hop.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import count, pairwise

from cvsap_ryu.network.addresses import family, multicast_mac, without_zone
from cvsap_ryu.network.topology import Hop, Host, Port, switch_name
from cvsap_ryu.rules import tunnel
from cvsap_ryu.rules.entries import (
    BROADCAST_MAC,
    DOT1Q,
    GROUP_IDS,
    GROUPS_PER_TREE,
    IN_PORT,
    IPV4,
    IPV6,
    LABELS_PER_TREE,
    METER_IDS,
    TAGGED,
    UDP,
    Action,
    Actions,
    Bucket,
    Entry,
    Flow,
    Group,
    GroupKind,
    Match,
    Meter,
    Place,
    Rank,
    by_place,
    label,
)
from cvsap_ryu.rules.tree import Endpoint, Ingress, Labels, Route, Tree

MIN_BURST_KBITS = 150  # about twelve full-size packets


class TreeTooLargeError(ValueError):
    pass


@dataclass(frozen=True, eq=False)
class TreeRules:
    body: tuple[Entry, ...]
    """Inert until a gate feeds it. Only the trees of one request may share entries."""
    gates: tuple[Flow, ...]
    """Where the users' packets enter. A new tree's gates replace the old tree's in place."""
    last_flows: tuple[tuple[str, Flow], ...]
    """For each receiving host, the flows whose counters add up to what it was sent."""
    labels: Labels
    detour_labels: Labels
    starts: list[tuple[int, int]]
    """Where the share of each path begins in `body` and `last_flows`, and where the last ends."""

    def entries(self) -> tuple[Entry, ...]:
        return self.body + self.gates

    @cached_property
    def placed_body(self) -> dict[Place, Entry]:
        return by_place(self.body)

    @cached_property
    def placed_gates(self) -> dict[Place, Entry]:
        return by_place(self.gates)

    @cached_property
    def groups(self) -> list[Group]:
        return [entry for entry in self.body if type(entry) is Group]


Compiled = tuple[Tree, TreeRules]


def compile_tree(tree: Tree, installed: Sequence[Compiled] = ()) -> TreeRules:
    """`installed` is the tree's predecessor, and then its request's other trees on the switches.

    Only the paths that differ from the predecessor's are compiled. A group that equals one of
    the predecessor's gets its id, and no other gets an id that is in use.
    """
    return _Compiler(tree, installed).run()


def stream_match(
    priority: int, port: Port, vlan: int | None, source: str, destination: str | None
) -> Match:
    match = Match(priority, port.number, vlan_vid=TAGGED | vlan if vlan else None)
    if family(source) == 6:
        return match._replace(eth_type=IPV6, ipv6_src=without_zone(source), ipv6_dst=destination)
    return match._replace(eth_type=IPV4, ipv4_src=without_zone(source), ipv4_dst=destination)


def gate_matches(place: Host, group: str | None, is_on_trunk: bool = False) -> list[Match]:
    """On a trunk, an untagged stream must not take in the VLANs' packets of the same address.

    It may still have a tag that gives only a priority.
    """
    match = stream_match(Rank.GATE, place.port, place.vlan, place.ip, group)
    if place.vlan or not is_on_trunk:
        return [match]
    return [match._replace(vlan_vid=vid) for vid in (0, TAGGED)]


@lru_cache(maxsize=4096)
def output(port: int, in_port: int | None = None) -> Actions:
    # A switch silently drops a plain output to the port that the packet came in on.
    return (Action("output", IN_PORT if port == in_port else port),)


def _tag(host: Host) -> Actions:
    return (Action("push_vlan", DOT1Q), Action("vlan_vid", TAGGED | host.vlan)) if host.vlan else ()


def _untag(host: Host) -> Actions:
    return (Action("pop_vlan", 0),) if host.vlan else ()


def _unchanged_paths(tree: Tree, before: Tree, rules: TreeRules) -> dict[int, int]:
    """For each path whose entries stay as they are, its index in the tree before.

    Paths share groups where they have detours, so such a tree is compiled whole.
    """
    is_plain = not any(each.detours or each.bridged for each in (tree, before))
    is_rooted_alike = tree.root == before.root and tree.ingress == before.ingress
    if not (tree.group and tree.labels and is_plain and is_rooted_alike):
        return {}
    known = {key: index for index, key in enumerate(_inputs(before, rules.labels))}
    found = enumerate(map(known.get, _inputs(tree, tree.labels)))
    return {index: old for index, old in found if old is not None}


def _inputs(tree: Tree, labels: Labels) -> list[object]:
    """All that each path's entries depend on: itself, and how its children's paths begin."""
    delivering, children = set(tree.deliveries.values()), tree.children
    beginnings = [
        (arcs[0], labels[index][0]) if arcs else (head, index in delivering)
        for index, (_, arcs, head) in enumerate(tree.paths)
    ]
    return [
        (
            path,
            labels[index],
            tuple([beginnings[child] for child in children.get(path.head, ())])
            if isinstance(path.head, int)
            else index in delivering,
        )
        for index, path in enumerate(tree.paths)
    ]


class _Compiler:
    """Works from arrivals: the actions at a switch depend on the port that a packet came in on."""

    def __init__(self, tree: Tree, installed: Sequence[Compiled]) -> None:
        self.tree = tree
        self.predecessor = installed[0] if installed else None
        self.stored_ids = iter(tree.groups)
        self.kept_groups = installed[0][1].groups if installed else []
        self.taken_ids = {group[:2] for _, rules in installed for group in rules.groups}
        self.detours = dict(tree.detours)
        self.body: list[Entry] = []
        self.last_flows: list[tuple[str, Flow]] = []
        self.groups: dict[int, dict[tuple[Bucket, ...], int]] = defaultdict(dict)
        self.labels: dict[tuple[int, int | None], int] = {}
        self.delivering = set(tree.deliveries.values())
        self.first_label = label(tree.number, 0)

    def run(self) -> TreeRules:
        tree, body, last_flows = self.tree, self.body, self.last_flows
        unchanged = _unchanged_paths(tree, *self.predecessor) if self.predecessor else {}
        starts = [(0, 0)]
        for index, path in enumerate(tree.paths):
            if self.predecessor and index in unchanged:
                old, at = self.predecessor[1], unchanged[index]
                (first, first_last), (end, end_last) = old.starts[at : at + 2]
                body += old.body[first:end]
                last_flows += old.last_flows[first_last:end_last]
            else:
                self.add_path(index, path.arcs)
            starts.append((len(body), len(last_flows)))
        gates = self.multicast_gates() if tree.group else self.aggregation_gates()
        return TreeRules(tuple(body), tuple(gates), tuple(last_flows), *self.all_labels(), starts)

    def all_labels(self) -> tuple[Labels, Labels]:
        if self.tree.labels:
            return self.tree.labels, self.tree.detour_labels
        rows = [(index, range(len(path.arcs))) for index, path in enumerate(self.tree.paths)]
        plain = tuple([(self.labels.get((index, None), 0),) * len(row) for index, row in rows])
        diverted = (tuple(self.labels.get((index, at), 0) for at in row) for index, row in rows)
        return plain, tuple(diverted) if self.detours else ()

    def multicast_gates(self) -> list[Flow]:
        tree, gates, meters = self.tree, [], dict[int, int | None]()
        for number, (port, hops) in enumerate(tree.ingress or [Ingress(tree.root.port, ())]):
            if hops is None:
                continue
            if port.switch not in meters:
                meters[port.switch] = self.add_meter(port.switch, streams=1)
            actions = self.feed(port, hops, number) if hops else self.copy(port)
            if actions and tree.dscp is not None:
                actions = (Action("ip_dscp", tree.dscp), *actions)
            for match in gate_matches(tree.root._replace(port=port), tree.group, tree.is_on_trunk):
                untag = (Action("pop_vlan", 0),) if match.vlan_vid else ()
                gate = Flow(port.switch, match, untag + actions, tree.cookie, meters[port.switch])
                gates.append(gate)
                if not hops:
                    self.count_for(port.switch, gate)
        return gates

    def feed(self, port: Port, hops: tuple[Hop, ...], number: int) -> Actions:
        """Takes what enters at another switch to the root's, where it is copied as by a gate."""
        if not self.tree.paths:
            return ()
        mark = self.first_label | LABELS_PER_TREE + number
        for hop, following in zip(hops, (*hops[1:], None), strict=True):
            match, actions = self.take_off(0, hop, mark)
            if following:
                actions += self.put_on(following, mark, hop.target, labelled=False)
            else:
                actions += self.copy(hop.target)
            self.body.append(flow := Flow(hop.target.switch, match, actions, self.tree.cookie))
        self.count_for(flow.switch, flow)
        return self.put_on(hops[0], mark, port, labelled=False)

    def aggregation_gates(self) -> list[Flow]:
        tails = [path.tail for path in self.tree.paths if isinstance(path.tail, Endpoint)]
        senders = Counter(tail.host.port.switch for tail in tails if tail.agent_port is None)
        meters = {switch: self.add_meter(switch, count) for switch, count in senders.items()}
        gates, collector = [], without_zone(self.tree.root.ip)
        for index, (host, agent_port) in enumerate(tails):
            rank = Rank.AGENT_OUTPUT if agent_port else Rank.GATE
            match = stream_match(rank, host.port, host.vlan, host.ip, collector)
            match = match._replace(ip_proto=UDP, udp_src=agent_port, udp_dst=self.tree.port)
            if self.tree.is_on_trunk and not host.vlan:
                match = match._replace(vlan_vid=0)
            actions = _untag(host) + self.onward(index, 0, host.port, labelled=False)
            meter = None if agent_port else meters[host.port.switch]
            flow = Flow(host.port.switch, match, actions, self.tree.cookie, meter)
            if agent_port:
                self.body.append(flow)
            else:
                gates.append(flow)
            if not self.tree.paths[index].arcs:
                self.count_for(self.tree.paths[index].head, flow)
        return gates

    def add_path(self, index: int, hops: tuple[Hop, ...]) -> None:
        is_plain, cookie = not (self.detours or self.tree.bridged), self.tree.cookie
        for position, hop in enumerate(hops):
            if not is_plain or position + 1 == len(hops):
                self.add_hop(index, position, hop)
                continue
            # Most flows only pass a label on, which needs none of the cases below.
            (switch, port), mark = hop.target, self.label(index, position)
            actions = output(hops[position + 1].source.number, port)
            if (next_mark := self.label(index, position + 1)) != mark:
                actions = (Action("eth_dst", next_mark), *actions)
            self.body.append(Flow(switch, Match(Rank.LABEL, port, mark), actions, cookie))

    def add_hop(self, index: int, position: int, hop: Hop) -> None:
        """The flows that take one path off one link, and off the detour around it."""
        self.add_arrival(index, position + 1, hop, self.label(index, position))
        if detour := self.detours.get(hop):
            detour_label = self.label(index, position, is_detour=True)
            for step, following in pairwise(detour):
                match, actions = self.take_off(index, step, detour_label)
                is_labelled = step not in self.tree.bridged
                actions += self.put_on(following, detour_label, step.target, is_labelled)
                self.body.append(Flow(step.target.switch, match, actions, self.tree.cookie))
            self.add_arrival(index, position + 1, detour[-1], detour_label)

    def add_arrival(self, index: int, position: int, hop: Hop, arriving_label: int) -> None:
        path, port = self.tree.paths[index], hop.target
        is_last = position == len(path.arcs)
        match, actions = self.take_off(index, hop, arriving_label)
        if is_last and not self.tree.group:
            match = match._replace(eth_type=IPV4, ip_proto=UDP)  # to be allowed to rewrite them
        is_plain = not is_last and hop not in self.tree.bridged
        is_labelled = is_plain and arriving_label == self.label(index, position)
        actions += self.onward(index, position, port, is_labelled)
        flow = Flow(port.switch, match, actions, self.tree.cookie)
        self.body.append(flow)
        if is_last:
            self.count_for(path.head, flow)

    def put_on(self, hop: Hop, mark: int, arrival: Port, labelled: bool) -> Actions:
        send = output(hop.source.number, arrival.number)
        if hop in self.tree.bridged:
            return tunnel.into_bridge(hop, mark) + send
        return send if labelled else (Action("eth_dst", mark), *send)

    def take_off(self, index: int, hop: Hop, mark: int) -> tuple[Match, Actions]:
        if hop not in self.tree.bridged:
            return Match(Rank.LABEL, hop.target.number, mark), ()
        sender = self.sender(self.tree.paths[index])
        source = tunnel.port_mac(sender.port) if sender.mac == BROADCAST_MAC else sender.mac
        return tunnel.out_of_bridge(hop, mark), (Action("eth_src", source),)

    def sender(self, path: Route) -> Host:
        return path.tail.host if isinstance(path.tail, Endpoint) else self.tree.root

    def onward(self, index: int, position: int, arrival: Port, labelled: bool) -> Actions:
        """What a path's packet meets at the switch before hop `position`."""
        path = self.tree.paths[index]
        if position == len(path.arcs):
            if isinstance(path.head, int):
                return self.copy(arrival)
            return self.deliver(index, path.head, arrival)
        hop = path.arcs[position]
        actions = self.put_on(hop, self.label(index, position), arrival, labelled)
        detour = self.detours.get(hop)
        if not detour:
            return actions
        spare = detour[0].source.number
        diverted = self.put_on(
            detour[0], self.label(index, position, True), arrival, labelled=False
        )
        buckets = (Bucket(actions, hop.source.number), Bucket(diverted, spare))
        return self.use_group(arrival.switch, "failover", buckets)

    def copy(self, arrival: Port) -> Actions:
        branches = [
            actions
            for child in self.tree.children.get(arrival.switch, ())
            if (actions := self.onward(child, 0, arrival, labelled=False))
        ]
        if len(branches) > 1:
            return self.use_group(arrival.switch, "all", tuple(map(Bucket, branches)))
        return branches[0] if branches else ()

    def deliver(self, index: int, head: Endpoint, arrival: Port) -> Actions:
        path = self.tree.paths[index]
        send = _tag(head.host) + output(head.host.port.number, arrival.number)
        if head.host.port in (
            self.tree.ingress_ports if self.tree.group else [self.sender(path).port]
        ):
            # Or a bridge on that port would learn that the sender is on our side of it.
            send = (Action("eth_src", tunnel.port_mac(head.host.port)), *send)
        if self.tree.group:
            if index not in self.delivering:
                return ()
            return (Action("eth_dst", multicast_mac(self.tree.group)), *send)
        rewrites = [Action("eth_dst", head.host.mac)]
        if head.agent_port:
            if path.tail == Endpoint(head.host):
                # A host drops packets that claim its own address; the root never sends any.
                rewrites.append(Action("ipv4_src", without_zone(self.tree.root.ip)))
            agent = without_zone(head.host.ip)
            rewrites += [Action("ipv4_dst", agent), Action("udp_dst", head.agent_port)]
        return (*rewrites, *send)

    def count_for(self, end: int | Endpoint, flow: Flow) -> None:
        if isinstance(end, Endpoint):
            self.last_flows.append((end.host.ip, flow))
            return
        for child in self.tree.children.get(end, ()):
            if not self.tree.paths[child].arcs:
                self.count_for(self.tree.paths[child].head, flow)

    def label(self, index: int, position: int, is_detour: bool = False) -> int:
        tree = self.tree
        if tree.labels:
            number = (tree.detour_labels if is_detour else tree.labels)[index][position]
        else:
            key = index, position if is_detour else None
            number = self.labels.setdefault(key, len(self.labels))
        return self.first_label | number

    def use_group(self, switch: int, kind: GroupKind, buckets: tuple[Bucket, ...]) -> Actions:
        known = self.groups[switch]
        if buckets not in known:
            same = (g.id for g in self.kept_groups if g.switch == switch and g.buckets == buckets)
            id = next(self.stored_ids, None) or next(same, None)
            known[buckets] = id = id or self.free_group_id(switch, len(known))
            self.taken_ids.add((switch, id))
            self.body.append(Group(switch, id, kind, buckets, self.tree.cookie))
        return (Action("group", known[buckets]),)

    def free_group_id(self, switch: int, start: int) -> int:
        first = GROUP_IDS.start + self.tree.number * GROUPS_PER_TREE
        id = next(id for id in count(first + start) if (switch, id) not in self.taken_ids)
        if id >= first + GROUPS_PER_TREE:
            raise TreeTooLargeError(
                f"the tree needs over {GROUPS_PER_TREE} groups on switch {switch_name(switch)}"
            )
        return id

    def add_meter(self, switch: int, streams: int) -> int | None:
        if self.tree.meter_kbps is None:
            return None
        kbps = min(self.tree.meter_kbps * streams, 2**32 - 1)
        # Some switches refill a meter only once a second, so its bucket must hold a second's worth.
        burst = max(kbps, MIN_BURST_KBITS)
        meter = Meter(switch, METER_IDS[self.tree.number], kbps, burst, self.tree.cookie)
        self.body.append(meter)
        return meter.id
