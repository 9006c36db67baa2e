"""What the two routes to each receiver of a live-live pair have in common."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple, cast

from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.planning.model import Member, Model
from cvsap_ryu.control.planning.receivers import receivers
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.network.streams import are_in_place
from cvsap_ryu.network.topology import Hop
from cvsap_ryu.problem.failures import shared_by
from cvsap_ryu.rules.tree import Tree


class SharedPart(NamedTuple):
    part: Hop | int | str
    """A link, in either direction, a switch, or a risk."""
    terminals: list[str]
    """Those of the first request."""
    is_forced: bool
    """Its loss would cut their receivers off on any route."""
    is_an_end: bool
    """It is the switch of both senders, or of both of a receiver's addresses."""


def shared_parts(
    inventory: Inventory, one: Request, other: Request, trees: tuple[Tree, Tree]
) -> list[SharedPart] | None:
    """None while a tree uses something that is gone."""
    hosts = (inventory.hosts_for(each.spec) for each in (one, other))
    if not all(map(are_in_place, hosts, (tree.hosts for tree in trees))):
        return None
    members = [
        Member(r, tree.terminals, False) for r, tree in zip((one, other), trees, strict=True)
    ]
    model = Model(inventory, members)
    first, second = (model.number_paths(m, t.paths) for m, t in zip(members, trees, strict=True))
    if first is None or second is None:
        return None
    routes, couples = trees[1].routes(), list[tuple[int, int]]()
    for own, others, _ in receivers(inventory, one, other):
        distinct = {routes[ip]: ip for ip in others if ip in routes}.values()
        served = (ip for ip in own if ip in trees[0].terminals)
        couples += ((model.node(a), model.node(b)) for a in served for b in distinct)
    pair = model.problem.pairs[0]._replace(first=0, second=1, terminals=tuple(couples))
    network, found = (
        model.network,
        defaultdict[tuple[Hop | int | str, bool, bool], dict[str, None]](dict),
    )
    for entry in shared_by(replace(model.problem, pairs=(pair,)), (first, second)):
        ends = [model.hosts[cast(int, node)] for node in entry.terminals]
        sides = [{host.port.switch for host in two} for two in (ends, model.roots)]
        hops = (network.hops[arc] for arc in entry.links if arc < len(network.hops))
        nodes = (cast(int, node) for node in entry.nodes if node not in model.hosts)
        parts: list[Hop | int | str] = [min(hop, hop.reversed()) for hop in hops]
        parts += [network.switches[node] for node in nodes]
        parts += entry.risks
        for part in parts:
            found[part, entry.forced, {part} in sides][ends[0].ip] = None
    return [SharedPart(part, list(ips), forced, end) for (part, forced, end), ips in found.items()]
