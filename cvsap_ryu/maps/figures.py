"""Where a map's positions, costs and capacities come from."""

import math
import statistics
from collections.abc import Mapping

from cvsap_ryu.maps.records import Record, Records, count, some

Position = tuple[float, float]
Places = dict[str, Position]

# The first of these that any link has is the cost.
COST_FIELDS = (
    "cost",
    "weight",
    "metric",
    "routingcost",
    "dist",
    "distance",
    "distancekm",
    "length",
    "lengthkm",
    "km",
)
# The Mbit/s in one unit of each.
CAPACITY_FIELDS = {
    **{
        f"{quantity}{unit}": factor
        for quantity in ("capacity", "bandwidth", "bw")
        for unit, factor in (("mbps", 1), ("mbits", 1), ("gbps", 1e3), ("gbits", 1e3), ("", 1))
    },
    "linkspeedraw": 1e-6,
}
_LONGITUDE_FIELDS = ("longitude", "lon", "lng", "long")
_LATITUDE_FIELDS = ("latitude", "lat")
_EARTH_RADIUS_KM = 6371.0
# What an instance allows.
_LARGEST_COST = 1e12


def positions(records: Records, nodes: Mapping[str, Record]) -> tuple[Places, bool]:
    """The nodes' positions by name, and whether they are degrees on the globe."""
    found = {}
    in_degrees = any(node.first(_LONGITUDE_FIELDS) for node in nodes.values())
    for name, node in nodes.items():
        pair = node.fields.get("pos")
        if isinstance(pair, list) and len(pair) >= 2:
            node.fields.update(x=pair[0], y=pair[1])
        across = node.first(_LONGITUDE_FIELDS if in_degrees else ("x",))
        up = node.first(_LATITUDE_FIELDS if in_degrees else ("y",))
        if across and up and not (_is_blank(node.fields[across]) or _is_blank(node.fields[up])):
            x, y = records.number(node, across, signed=True), records.number(node, up, signed=True)
            if x is not None and y is not None:
                found[name] = (x, y)
    if not found:
        records.notes.append("No node has coordinates.")
    elif missing := [name for name in nodes if name not in found]:
        records.notes.append(
            f"Kept without coordinates: {count(len(missing), 'node')} ({some(missing)})."
        )
    if in_degrees and (off := [n for n, (x, y) in found.items() if abs(x) > 360 or abs(y) > 90]):
        records.notes.append(f"The coordinates are not degrees ({some(off)}); they serve to draw.")
        in_degrees = False
    return found, in_degrees


def costs(
    records: Records, links: list[Record], ends: list[tuple[str, str]], globe: Places
) -> list[float]:
    """Each link's cost, given the names of its ends and the nodes that lie on the globe."""
    present = [name for name in COST_FIELDS if any(name in link.fields for link in links)]
    if present:
        name = present[0]
        others = f", not {some(map(repr, present[1:]))}" if present[1:] else ""
        records.notes.append(f"Costs are the links' {name!r}{others}.")
        if lacking := [link.where for link in links if name not in link.fields]:
            records.notes.append(
                f"Cost 1 for want of {name!r}: {count(len(lacking), 'link')} ({some(lacking)})."
            )
        return [
            records.number(link, name, largest=_LARGEST_COST) or 0.0 if name in link.fields else 1.0
            for link in links
        ]

    return _lengths(records, ends, globe)


def _lengths(records: Records, ends: list[tuple[str, str]], globe: Places) -> list[float]:
    known = [_kilometres(globe[a], globe[b]) for a, b in ends if a in globe and b in globe]
    if not known or 2 * len(known) < len(ends):
        records.notes.append("Every link costs 1: there are no costs, and too few known lengths.")
        return [1.0] * len(ends)
    records.notes.append("Costs are great-circle distances in whole kilometres, at least 1.")
    median = statistics.median_low(known)
    if unknown := len(ends) - len(known):
        records.notes.append(
            f"Estimated for want of coordinates: {count(unknown, 'link')}. Such a node is put amid "
            f"its neighbours, and its links cost at least the median, {median:g}."
        )
    guessed = _amid_neighbours(ends, globe)
    return [
        max(
            _kilometres(guessed[a], guessed[b]) if a in guessed else 0.0,
            0.0 if a in globe and b in globe else median,
        )
        for a, b in ends
    ]


def _amid_neighbours(ends: list[tuple[str, str]], globe: Places) -> Places:
    """A place for every connected node, so that none becomes a short cut across an ocean."""
    places = dict(globe)
    while True:
        around: dict[str, list[Position]] = {}
        for a, b in ends:
            for node, neighbour in ((a, b), (b, a)):
                if node not in places and neighbour in places:
                    around.setdefault(node, []).append(places[neighbour])
        if not around:
            return places
        for node, points in around.items():
            longitudes, latitudes = zip(*points, strict=True)
            places[node] = (statistics.fmean(longitudes), statistics.fmean(latitudes))


def capacities(records: Records, links: list[Record]) -> list[float | None]:
    """Each link's capacity in Mbit/s."""
    names = [link.first(CAPACITY_FIELDS) for link in links]
    if used := [repr(name) for name in names if name]:
        bare = any(name in ("capacity", "bandwidth", "bw") for name in names)
        unit = ", taken as Mbit/s" if bare else ""
        rest = f"; unlimited without it: {count(len(links) - len(used), 'link')}"
        records.notes.append(
            f"Capacities are the links' {some(used)}{unit}{rest if None in names else ''}."
        )
    return [
        round((records.number(link, name) or 0.0) * CAPACITY_FIELDS[name], 9) if name else None
        for link, name in zip(links, names, strict=True)
    ]


def _is_blank(value: object) -> bool:
    """Data frames write NaN for a missing coordinate."""
    return value is None or str(value).lower() == "nan"


def _kilometres(a: Position, b: Position) -> float:
    (lon_a, lat_a), (lon_b, lat_b) = map(math.radians, a), map(math.radians, b)
    haversine = (
        math.sin((lat_b - lat_a) / 2) ** 2
        + math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    )
    return float(max(1, round(2 * _EARTH_RADIUS_KM * math.asin(min(1, math.sqrt(haversine))))))
