"""From a reader's records to a map. No figure is dropped or assumed without a note."""

from collections import Counter, defaultdict
from itertools import chain

from cvsap_ryu.maps import geography
from cvsap_ryu.maps.figures import Figures
from cvsap_ryu.maps.network_map import MapLink, MapNode, NetworkMap
from cvsap_ryu.maps.records import Record, Records, components, count, some
from cvsap_ryu.maps.unit_fields import attach_units
from cvsap_ryu.maps.unused import note_unused


def assemble(name: str, records: Records, cost_field: str | None) -> NetworkMap:
    """The map, which is sound only if this leaves `records.faults` empty."""
    by_id = _nodes_by_id(records)
    names = _unique_names(records, by_id)
    places, in_degrees = geography.positions(records, {names[key]: by_id[key] for key in by_id})
    kept, ends = _links_between_nodes(records, names)
    unit_fields = attach_units(records, kept)
    figures = Figures(records, kept, ends, places if in_degrees else {})
    columns = figures.costs(cost_field), figures.capacities(), figures.delays()
    note_unused(records, kept, figures.noted | unit_fields)
    links = [
        MapLink(a, b, cost, capacity, delay)
        for (a, b), cost, capacity, delay in zip(ends, *columns, strict=True)
    ]
    links = _two_way(records, kept, links)
    _note_parallel_links(records, links)
    _note_components(records, list(names.values()), links)
    if not links and not records.faults:
        records.faults.append("the map has no links")
    nodes = tuple(MapNode(node, places.get(node)) for node in names.values())
    return NetworkMap(name, nodes, tuple(links), tuple(records.notes))


def _nodes_by_id(records: Records) -> dict[str, Record]:
    by_id: dict[str, Record] = {}
    for node in records.nodes:
        if "id" not in node.fields:
            records.faults.append(f"{node.where}: the node has no id")
        elif (key := str(node.fields["id"])) in by_id:
            records.faults.append(f"{node.where}: the id {key!r} is taken by {by_id[key].where}")
        else:
            by_id[key] = node
    return by_id


def _unique_names(records: Records, by_id: dict[str, Record]) -> dict[str, str]:
    labels = {
        key: str(node.fields[node.first(("label", "name")) or "id"]) for key, node in by_id.items()
    }
    uses = Counter(labels.values())
    taken = set(uses)
    names = {}
    for key, label in labels.items():
        name = label
        while uses[label] > 1 and name in taken:
            name += f"#{key}"
        taken.add(name)
        names[key] = name
    if renamed := [names[key] for key in names if names[key] != labels[key]]:
        records.notes.append(
            f"Named LABEL#ID for a duplicate label: {count(len(renamed), 'node')} "
            f"({some(renamed)})."
        )
    spellings: dict[str, str] = {}
    if alike := [
        f"{first!r} and {name!r}"
        for name in names.values()
        if (first := spellings.setdefault(name.casefold(), name)) != name
    ]:
        records.notes.append(f"Names that differ only in case are different nodes: {some(alike)}.")
    return names


def _links_between_nodes(
    records: Records, names: dict[str, str]
) -> tuple[list[Record], list[tuple[str, str]]]:
    kept, ends, loops = [], [], []
    for link in records.links:
        found = []
        for end in ("source", "target"):
            if end not in link.fields:
                records.faults.append(f"{link.where}: the link has no {end}")
            elif (key := str(link.fields[end])) not in names:
                records.faults.append(f"{link.where}: {end}: no node has the id {key!r:.60}")
            else:
                found.append(names[key])
        if len(set(found)) == 2:
            kept.append(link)
            ends.append((found[0], found[1]))
        elif len(found) == 2:
            loops.append(found[0])
    if loops:
        records.notes.append(
            f"Left out, as no tree can use one: {count(len(loops), 'self-loop')} ({some(loops)})."
        )
    return kept, ends


def _two_way(records: Records, written: list[Record], links: list[MapLink]) -> list[MapLink]:
    """Join each arc of a directed file with an opposite one."""
    result: list[MapLink] = []
    arcs: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
    paired: Counter[tuple[str, str]] = Counter()
    for record, link in zip(written, links, strict=True):
        directed = str(record.fields.get("directed", records.directed)).lower() in ("true", "1")
        if directed and paired[link.b, link.a] < len(arcs.get((link.b, link.a), ())):
            index = arcs[link.b, link.a][paired[link.b, link.a]]
            twin = result[index]
            limits = [c for c in (twin.capacity_mbps, link.capacity_mbps) if c is not None]
            delay = max((d for d in (twin.delay_ms, link.delay_ms) if d is not None), default=None)
            cost = max(twin.cost, link.cost)
            result[index] = MapLink(twin.a, twin.b, cost, min(limits, default=None), delay)
            paired[link.b, link.a] += 1
            continue
        if directed:
            arcs[link.a, link.b].append(len(result))
        result.append(link)
    if pairs := paired.total():
        records.notes.append(
            f"The file is directed. Joined into two-way links, with the higher cost and delay "
            f"and the lower capacity: {count(pairs, 'pair')} of opposite arcs."
        )
    if single := [
        f"{a} -> {b}" for (a, b), indices in arcs.items() for _ in indices[paired[a, b] :]
    ]:
        records.notes.append(
            f"The file is directed. Made two-way: {count(len(single), 'one-way arc')} "
            f"({some(single)})."
        )
    return result


def _note_parallel_links(records: Records, links: list[MapLink]) -> None:
    uses = Counter(tuple(sorted((link.a, link.b))) for link in links)
    if extra := len(links) - len(uses):
        pairs = some(" - ".join(pair) for pair, times in uses.items() if times > 1)
        records.notes.append(
            f"Kept, each with its own cost and capacity: {count(extra, 'parallel link')} ({pairs})."
        )


def _note_components(records: Records, names: list[str], links: list[MapLink]) -> None:
    parts = components(chain(((name, name) for name in names), ((k.a, k.b) for k in links)))
    if len(parts) > 1:
        parts.sort(key=len, reverse=True)
        largest = set(parts[0])
        apart = [name for name in names if name not in largest]
        records.notes.append(
            f"All {len(parts)} components are kept, but a tree stays within one. Outside the "
            f"largest: {count(len(apart), 'node')} ({some(apart)})."
        )
