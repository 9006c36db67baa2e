"""Says, in the network's own words, why a solve found no trees."""

from cvsap_ryu.control.capacity.ledger import Resource, is_table
from cvsap_ryu.control.planning.model import Model
from cvsap_ryu.problem.numbered import Solution

MOST_NAMED = 4
_PROVEN = "it is proven that no move of other trees makes room"
_NOT_FOUND = "not found: the search found no way to make room, though there may be one"


def why_not_alone(model: Model, solution: Solution) -> str:
    """For one request, beside the others as they lie."""
    if solution.status != "infeasible":
        return f"no tree was found: {solution.reason or 'the time limit ran out'}"
    offer = model.offers[0]
    if late := late_terminals(model, solution):
        return "infeasible: " + "; ".join(abridged([f"{ip}: {late[ip]}" for ip in late], 20))
    rate = offer.spec.bits_per_second
    short: list[Resource] = [
        r for r in _short(model, solution) if r[0] != "site" and offer.overbooked({r: rate})
    ]
    headline = f"no route has {offer.spec.rate_mbps:g} Mbit/s free"
    if not short:
        headline = solution.reason or "no tree fits the capacities"
        short = [each for each in model.cramped_by if not is_table(each)]
        short.sort(key=lambda each: (each[0] != "site", offer.free(each) or 0, str(each)))
    shortages = abridged(list(map(offer.shortage, short)))
    return "; ".join([f"infeasible: {headline}", *shortages, *abridged(model.notes)])


def why_no_room(model: Model | None, solution: Solution, cause: str, is_proven: bool) -> str:
    """For a search that could move others. `cause` is that of `why_not_alone`, if there is one."""
    details = [cause.removeprefix("infeasible: ")] if cause else []
    if model and not cause:
        details = abridged([_shortage(model, each) for each in _short(model, solution)])
        rates = [f"{each.request.spec.rate_mbps:g}" for each in model.members if each.needs_tree]
        kind = "disjoint pair" if model.problem.pairs else "batch"
        headline = f"the {kind} does not fit, at {', '.join(abridged(rates))} Mbit/s"
        details = [headline, *(details or filter(None, [solution.reason]))]
    if is_proven:
        return "; ".join(["infeasible: " + details[0], *details[1:], _PROVEN])
    return "; ".join([_NOT_FOUND, *details])


def late_terminals(model: Model, solution: Solution) -> dict[str, str]:
    bound = model.offers[0].spec.max_delay_ms
    return {
        model.hosts[
            node
        ].ip: f"its least possible delay is {ms:g} ms, above max_delay_ms ({bound:g})"
        for node, ms in solution.late
    }


def abridged(items: list[str], most: int = MOST_NAMED) -> list[str]:
    return items if len(items) <= most else [*items[:most], f"and {len(items) - most} more"]


def _short(model: Model, solution: Solution) -> list[Resource]:
    links = [link for arc in solution.short_arcs if (link := model.resource_of(arc))]
    sites = map(model.site_at, solution.short_sites)
    return list(dict.fromkeys([*model.choked_uplinks, *links, *sites]))


def _shortage(model: Model, resource: Resource) -> str:
    """With the members that would not fit there even by themselves."""
    offers = [o for o, member in zip(model.offers, model.members, strict=True) if member.needs_tree]
    text = offers[0].shortage(resource)
    if resource[0] == "site":
        return text
    too_fast = [
        f"request {offer.owner} ({offer.spec.stream[1]}) needs {offer.spec.rate_mbps:g} Mbit/s"
        for offer in offers
        if resource[0] != "uplink" or not offer.is_multicast or resource[1] == offer.spec.root
        if offer.overbooked({resource: offer.spec.bits_per_second})
    ]
    if too_fast:
        return f"{', '.join(abridged(too_fast))}, but {text}"
    return f"{text}, which is too little for them together"
