"""Why requests do not fit, in words that name what is short."""

import math
from collections.abc import Iterable

import numpy as np

from cvsap_ryu.problem.delays import least_delays
from cvsap_ryu.problem.numbered import Problem
from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.diagnosis import listed, within_bound
from cvsap_ryu.solver.joint.model import Model
from cvsap_ryu.solver.network import Graph, Mask, Reals, ints
from cvsap_ryu.solver.progress import Cause

_MOST_CUTS_TRIED = 4
_MOST_PARTS_TRIED = 12
# Prices this far below the highest are left over from the search for them.
_LEAST_PRICE_SHARE = 0.05


def no_fit(problem: Problem) -> str:
    """How a reason opens when the capacities are at fault."""
    request, *others = problem.requests
    if others or request.max_delay is None:
        return "the requests do not all fit"
    least = dict(sorted(least_delays(problem, request).items(), key=lambda item: -item[1]))
    return f"the capacities allow no one tree {within_bound(problem, request, least)}"


def narrow_cut(model: Model, load: Reals) -> Cause | None:
    """A proof, if more streams must enter a set of nodes near an overload than its links carry."""
    room = (model.capacity - load)[model.pool]
    graph = Graph(model.node_count, model.tail, model.head, np.zeros(len(room)))
    rate = min(demand.rate for demand in model.demands)
    for arc in np.flatnonzero(room < 0)[:_MOST_CUTS_TRIED].tolist():
        for least_room in (math.inf, rate, 3 * rate):
            cut = _fullest_cut(model, graph, room < least_room, arc)
            if cut.need > cut.room and len(cut.pools):
                cause = _naming(model, cut.pools.tolist())
                need, most = cut.need * model.rate_unit, cut.room * model.rate_unit
                return cause._replace(
                    text=f"a cut is too small: {cut.requests} requests need {need:.12g} "
                    f"on {cause.text}, where at most {most:.12g} fits"
                )
    return None


class _Cut:
    """The arcs into a set of nodes, and the requests that must use one."""

    def __init__(self, model: Model, inside: Mask) -> None:
        self.inside = inside
        self.pools = np.unique(model.pool[~inside[model.tail] & inside[model.head]])
        rates, side = [], inside.tolist()
        for demand in model.demands:
            enters = side[demand.root] == demand.is_reversed or demand.request.mode == "undirected"
            if enters and any(side[end] != side[demand.root] for end in demand.terminals):
                rates.append(demand.rate)
        self.requests, self.need = len(rates), math.fsum(rates)
        self.room = float(model.capacity[self.pools].sum())


def _fullest_cut(model: Model, graph: Graph, is_full: Mask, arc: int) -> _Cut:
    """Among some sets of nodes behind the arc that only full arcs enter."""
    roomy = graph.subgraph(~is_full)

    def reaching(node: int) -> Mask:
        return np.isfinite(kernels.distances(roomy, ints([node]), backward=True))

    behind = np.isinf(kernels.distances(roomy, ints([model.tail[arc]])))
    best, tried = _Cut(model, reaching(model.head[arc])), set[int]()
    for _ in range(_MOST_PARTS_TRIED):
        inside = best.inside
        across = is_full & (inside[model.tail] != inside[model.head])
        ends = np.union1d(model.tail[across], model.head[across])
        untried = set(ends[behind[ends] & ~inside[ends]].tolist()) - tried
        if best.need > best.room or not untried:
            break
        tried.add(node := min(untried))
        best = max(_Cut(model, inside | reaching(node)), best, key=_lack)
    return max(best, _Cut(model, behind), key=_lack)


def _lack(cut: _Cut) -> float:
    return cut.need - cut.room


def priced_out(model: Model, prices: Reals) -> Cause | None:
    """Words for the proof that lies in prices under which the requests outweigh the capacities."""
    dearest = np.argsort(-prices, kind="stable")
    short = dearest[prices[dearest] > _LEAST_PRICE_SHARE * prices.max(initial=0)]
    if not len(short):
        return None
    cause = _naming(model, short.tolist())
    return cause._replace(text=f"there is too little room on {cause.text}")


def closest_fit(model: Model, load: Reals | None) -> Cause | None:
    if load is None or not len(over := np.flatnonzero(load > model.capacity)):
        return None
    cause = _naming(model, over.tolist())
    return cause._replace(text=f"the closest attempt was short of room on {cause.text}")


def _naming(model: Model, resources: list[int]) -> Cause:
    names, first_site = model.problem.whole.names, model.pool_count
    pools = [index for index in resources if index < first_site]
    sites = tuple(i - first_site for i in resources if first_site <= i < model.first_failure)
    failures = [i - model.first_failure for i in resources if i >= model.first_failure]
    couples = dict.fromkeys(model.couples[i // model.failure_count][1] for i in failures)
    groups: dict[str, Iterable[str]] = {
        "link": (f"{names[model.tail[arc]]} - {names[model.head[arc]]}" for arc in pools),
        "site": (str(names[site]) for site in sites),
        "separate routes to terminal": (
            "/".join(str(names[end]) for end in dict.fromkeys(ends)) for ends in couples
        ),
    }
    parts = [listed(kind, texts) for kind, items in groups.items() if (texts := list(items))]
    links = tuple(dict.fromkeys(model.link_of_arc[pools].tolist()))
    return Cause(", and on ".join(parts), links, sites)
