"""Why requests do not fit, in words that name what is short."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cvsap_ryu.problem import Instance, Node
from cvsap_ryu.problem.routes import is_late, least_delays
from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.diagnosis import listed
from cvsap_ryu.solver.joint.model import Model
from cvsap_ryu.solver.network import Graph, Mask, Reals, ints

_MOST_CUTS_TRIED = 12
# Prices this far below the highest are left over from the search for them.
_LEAST_PRICE_SHARE = 0.05


class Cause(NamedTuple):
    text: str
    links: tuple[int, ...] = ()
    sites: tuple[Node, ...] = ()
    late: tuple[tuple[Node, float], ...] = ()


def late_terminals(instance: Instance) -> Cause | None:
    """A proof, if some terminal's fastest route is too slow."""
    least = least_delays(instance)
    late = tuple(
        (node, delay) for node, delay in least.items() if is_late(delay, instance.max_delay)
    )
    if not late or math.inf in least.values():
        return None
    names = listed("terminal", (f"{node} (at least {delay:.12g})" for node, delay in late))
    return Cause(
        f"no route keeps within the delay bound of {instance.max_delay:.12g} for {names}", late=late
    )


def narrow_cut(model: Model, load: Reals) -> Cause | None:
    """A proof, if more streams must enter a set of nodes near an overload than its links carry."""
    for inside in _sets_behind_overloads(model, load):
        pools = np.unique(model.pool[~inside[model.tail] & inside[model.head]])
        rates = []
        for demand in model.demands:
            across = (inside[demand.terminals] != inside[demand.root]).any()
            enters = inside[demand.root] == demand.is_reversed
            if across and (enters or demand.request.mode == "undirected"):
                rates.append(demand.rate)
        if len(pools) and math.fsum(rates) > model.capacity[pools].sum():
            cause = _naming(model, pools.tolist())
            need, room = math.fsum(rates), model.capacity[pools].sum()
            need, room = need * model.rate_unit, room * model.rate_unit
            return cause._replace(
                text=f"a cut is too small: {len(rates)} requests need {need:.12g} "
                f"on {cause.text}, where at most {room:.12g} fits"
            )
    return None


def _sets_behind_overloads(model: Model, load: Reals) -> Iterator[Mask]:
    count, room = len(model.nodes), (model.capacity - load)[model.pool]
    graph = Graph(count, model.tail, model.head, np.zeros(len(room)))
    roomy = graph.subgraph(room >= min(demand.rate for demand in model.demands))
    unlimited = graph.subgraph(room == math.inf)
    for arc in np.flatnonzero(room < 0)[:_MOST_CUTS_TRIED].tolist():
        for arcs in (unlimited, roomy):
            yield np.isfinite(kernels.distances(arcs, ints([model.head[arc]]), backward=True))
            yield np.isinf(kernels.distances(arcs, ints([model.tail[arc]])))


def priced_out(model: Model, prices: Reals) -> Cause | None:
    """Words for the proof that lies in prices under which the requests outweigh the capacities."""
    dearest = np.argsort(-prices, kind="stable")
    short = dearest[prices[dearest] > _LEAST_PRICE_SHARE * prices.max(initial=0)]
    if not len(short):
        return None
    cause = _naming(model, short.tolist())
    return cause._replace(
        text=f"the requests do not all fit: there is too little room on {cause.text}"
    )


def closest_fit(model: Model, load: Reals | None) -> Cause | None:
    if load is None or not len(over := np.flatnonzero(load > model.capacity)):
        return None
    cause = _naming(model, over.tolist())
    return cause._replace(text=f"the closest attempt was short of room on {cause.text}")


def _naming(model: Model, resources: list[int]) -> Cause:
    pools = [index for index in resources if index < model.pool_count]
    sites = tuple(
        model.nodes[i - model.pool_count]
        for i in resources
        if model.pool_count <= i < model.first_risk
    )
    couples = dict.fromkeys(
        (i - model.first_risk) // model.risk_count for i in resources if i >= model.first_risk
    )
    groups: dict[str, Iterable[str]] = {
        "link": (
            f"{model.nodes[model.tail[arc]]} - {model.nodes[model.head[arc]]}" for arc in pools
        ),
        "site": map(str, sites),
        "separate routes to terminal": (
            "/".join(map(str, dict.fromkeys(model.couples[couple][1]))) for couple in couples
        ),
    }
    parts = [listed(kind, names) for kind, items in groups.items() if (names := list(items))]
    links = tuple(dict.fromkeys(model.link_of_arc[pools].tolist()))
    return Cause(", and on ".join(parts), links, sites)
