"""Says, in the network's own words, why an instance has no tree."""

from collections import defaultdict

from cvsap_ryu.control.capacity.ledger import Resource
from cvsap_ryu.control.planning.model import Model
from cvsap_ryu.problem import Node, Result

MOST_NAMED = 4


def explain(model: Model, result: Result) -> str:
    if result.status != "infeasible":
        return f"no tree was found: {result.reason or 'the time limit ran out'}"
    offer = model.offer
    if late := late_terminals(result, offer.spec.max_delay_ms):
        return "infeasible: " + "; ".join(
            abridged([f"{ip}: {why}" for ip, why in late.items()], 20)
        )
    shortages = [offer.shortage(resource) for resource in _full_cut(model)]
    if shortages:
        headline = f"infeasible: no route has {offer.spec.rate_mbps:g} Mbit/s free"
    else:
        headline = f"infeasible: {result.reason or 'no tree fits the capacities'}"
        traffic = (each for each in model.cramped_by if each[0] not in ("flows", "groups"))
        tight = sorted(traffic, key=lambda r: (r[0] != "site", offer.free(r) or 0, str(r)))
        shortages = [offer.shortage(resource) for resource in tight]
    return "; ".join([headline, *abridged(shortages), *abridged(model.notes)])


def late_terminals(result: Result, bound: float | None) -> dict[str, str]:
    return {
        str(ip): f"its least possible delay is {delay:g} ms, above max_delay_ms ({bound:g})"
        for ip, delay in result.late
    }


def abridged(items: list[str], most: int = MOST_NAMED) -> list[str]:
    return items if len(items) <= most else [*items[:most], f"and {len(items) - most} more"]


def _full_cut(model: Model) -> list[Resource]:
    """The links without bandwidth that part the root from some terminal, if any do."""
    instance = model.instance
    outward = instance.mode == "multicast"
    arcs = [(link[:2] if outward else link[1::-1], link.capacity) for link in instance.links]
    reached = _reach([instance.root], [ends for ends, capacity in arcs if capacity != 0])
    lost = [terminal for terminal in instance.terminals if terminal not in reached]
    behind = _reach(lost, [(far, near) for (near, far), _ in arcs if near not in reached])
    return [
        resource
        for ((near, far), _), resource in zip(arcs, model.resources, strict=True)
        if near in reached and far in behind and resource and resource in model.cramped_by
    ]


def _reach(starts: list[Node], arcs: list[tuple[Node, Node]]) -> set[Node]:
    following = defaultdict(list)
    for near, far in arcs:
        following[near].append(far)
    reached, frontier = set(starts), list(starts)
    while frontier:
        for node in following[frontier.pop()]:
            if node not in reached:
                reached.add(node)
                frontier.append(node)
    return reached
