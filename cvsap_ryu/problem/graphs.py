"""The links, roles and positions of an instance, from a NetworkX graph."""

import difflib
import inspect
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from numbers import Real
from typing import Any, TypeAlias

from cvsap_ryu.errors import InputError, InputWarning
from cvsap_ryu.problem.figure_names import figure_kind, is_unit
from cvsap_ryu.problem.parts import MAX_COST, Link, Node, Site, amount, plain, whole_capacity

SitesGiven: TypeAlias = Iterable[Site | Node] | Mapping[Node, Any] | None
EdgeFunction: TypeAlias = Callable[[Any, Any, dict[str, Any]], Any]
EdgeFigure: TypeAlias = str | EdgeFunction | None


class IfPresent(str):
    """An attribute that the caller did not name, and that a graph therefore need not have."""


WEIGHT, CAPACITY, DELAY = map(IfPresent, ("weight", "capacity", "delay"))


def checked_roles(
    nodes: Collection[Any], where: str, root: Node, terminals: Iterable[Node], sites: SitesGiven
) -> tuple[Node, tuple[Node, ...], tuple[Site, ...]]:
    if isinstance(terminals, str) and len(terminals) > 1 and terminals in nodes:
        raise InputError(f"terminals: expected a list, such as [{terminals!r}]")
    root, terminals = plain(root), tuple(map(plain, terminals))
    _require(nodes, where, "root", [root])
    _require(nodes, where, "terminals", terminals)
    return root, terminals, checked_sites(nodes, where, sites)


def checked_sites(nodes: Collection[Any], where: str, sites: SitesGiven) -> tuple[Site, ...]:
    # NetworkX's view of a graph's nodes is a mapping too, but not one to costs.
    if isinstance(sites, Mapping) and not type(sites).__module__.startswith("networkx"):
        chosen = tuple(_site(plain(node), terms) for node, terms in sites.items())
    else:
        listed = nodes if sites is None else sites
        chosen = tuple(site if isinstance(site, Site) else Site(plain(site)) for site in listed)
    _require(nodes, where, "sites", [site.node for site in chosen])
    return chosen


def _require(nodes: Collection[Any], where: str, role: str, named: Iterable[Node]) -> None:
    for node in named:
        if node not in nodes:
            hint = _hint(node, nodes) if isinstance(node, str) else ""
            raise InputError(f"{role}: {node!r} is not in the {where}{hint}")


def _site(node: Node, terms: Any) -> Site:
    where, terms = f"sites[{node!r}]", plain(terms)
    if isinstance(terms, Site):
        terms = terms[1:]
    elif isinstance(terms, Mapping) and set(terms) <= {"cost", "capacity"}:
        terms = terms.get("cost", 0), terms.get("capacity")
    elif not isinstance(terms, tuple | list):
        terms = 0 if terms is None else terms, None
    if len(terms) != 2:
        raise InputError(f"{where}: {terms!r} is neither a cost nor (cost, capacity)")
    cost, capacity = terms
    return Site(
        node, amount(f"{where}: cost", cost), whole_capacity(f"{where}: capacity", capacity)
    )


def graph_links(
    graph: Any,
    cost: EdgeFigure,
    capacity: EdgeFigure,
    delay: EdgeFigure,
    bounds_delay: bool,
    read_capacity: Callable[[str, Any], Any] = whole_capacity,
) -> tuple[Link, ...]:
    edges = list(graph.edges(data=True))
    # A bound on delays that no edge has would hold for every tree.
    delay = str(delay) if bounds_delay and delay is DELAY else delay
    cost_of = _reader("cost", _cost_figure(graph, cost), edges, 1.0)
    capacity_of = _reader("capacity", capacity, edges, None)
    delay_of = _reader("delay", delay, edges, None)
    links = []
    for edge in edges:
        if (price := cost_of(*edge)) is None and callable(cost):
            continue
        room, wait = capacity_of(*edge), delay_of(*edge)
        # Graphs made for Mininet have delays such as "5ms", which matter only if asked for.
        if wait is None or (delay is DELAY and not _is_amount(wait)):
            wait = 0.0
        tail, head = plain(edge[0]), plain(edge[1])
        try:
            figures = amount("cost", price), read_capacity("capacity", room), amount("delay", wait)
            links.append(Link(tail, head, *figures, edge[2].get("risks", ())))
        except InputError as error:
            raise InputError(f"the edge ({tail!r}, {head!r}): {error}") from None
    return tuple(links)


def _cost_figure(graph: Any, cost: EdgeFigure) -> EdgeFigure:
    """Unless the caller chose: NetworkX's `weight`, or else our own word, if it holds numbers."""
    if cost is not WEIGHT or any(WEIGHT in data for _, _, data in graph.edges(data=True)):
        return cost
    costs = [data["cost"] for _, _, data in graph.edges(data=True) if "cost" in data]
    return IfPresent("cost") if costs and all(map(_is_amount, costs)) else cost


def warn_of_unused(
    graph: Any, sites: Iterable[Site], cost: EdgeFigure, capacity: EdgeFigure, delay: EdgeFigure
) -> None:
    """Warns of attributes that look like figures, where the caller has not chosen that figure."""
    figures = {"cost": _cost_figure(graph, cost), "capacity": capacity, "delay": delay}

    def is_overlooked(name: Any) -> bool:
        figure = figures.get(figure_kind(str(name)) or "")
        # To name an attribute settles which one counts, but not its unit.
        return isinstance(figure, str if is_unit(str(name)) else IfPresent)

    on_edges = {name: None for _, _, data in graph.edges(data=True) for name in data}
    used = {figure for figure in figures.values() if isinstance(figure, str)}
    if delay is DELAY and not all(
        wait is None or _is_amount(wait) for _, _, wait in graph.edges(data="delay")
    ):
        used -= {DELAY}
    on_nodes = {name: None for _, data in graph.nodes(data=True) for name in data}
    has_terms = any(site != Site(site.node) for site in sites)
    for owner, names, advice in (
        (
            "edges",
            [name for name in on_edges if name not in used and is_overlooked(name)],
            "give cost=, capacity= or delay= a name, a function that returns a number, or None",
        ),
        (
            "nodes",
            [] if has_terms else [name for name in on_nodes if figure_kind(str(name))],
            "a site's cost and capacity are given in sites=",
        ),
        ("graph", list(filter(is_overlooked, graph.graph)), "figures are taken as they stand"),
    ):
        if names:
            listed = ", ".join(map(repr, names))
            note = f"Attributes of the {owner} not used: {listed}; {advice}."
            warnings.warn(note, InputWarning, stacklevel=3)


def graph_positions(graph: Any) -> dict[Node, tuple[float, float]]:
    return {
        node: (float(position[0]), float(position[1]))
        for node, position in graph.nodes(data="pos")
        if position is not None and not isinstance(position, str)
    }


def _reader(what: str, figure: EdgeFigure, edges: list[Any], default: Any) -> EdgeFunction:
    if callable(figure):
        try:
            inspect.signature(figure).bind(*range(3))
        except (TypeError, ValueError):
            raise InputError(f"{what}: the function must take (u, v, attributes)") from None
        return figure
    is_named = figure is not None and not isinstance(figure, IfPresent)
    if is_named and edges and not any(figure in data for _, _, data in edges):
        known = {name for _, _, data in edges for name in data}
        raise InputError(f"{what}: no edge has the attribute {figure!r}{_hint(figure, known)}")
    return lambda tail, head, data: default if figure is None else data.get(figure, default)


def _hint(wanted: object, known: Iterable[object]) -> str:
    close = difflib.get_close_matches(str(wanted), [k for k in known if isinstance(k, str)], n=1)
    return f"; did you mean {close[0]!r}?" if close else ""


def _is_amount(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= MAX_COST
