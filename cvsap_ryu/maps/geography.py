"""Where a map's nodes lie, and how far apart."""

import math
import statistics
from collections import defaultdict
from collections.abc import Mapping

from cvsap_ryu.maps.records import Record, Records, count, some

Position = tuple[float, float]
Places = dict[str, Position]

_LONGITUDE_FIELDS = ("longitude", "lon", "lng", "long")
_LATITUDE_FIELDS = ("latitude", "lat")
_EARTH_RADIUS_KM = 6371.0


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
            x, y = records.coordinate(node, across), records.coordinate(node, up)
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


def lengths(ends: list[tuple[str, str]], globe: Places) -> tuple[list[float], str] | None:
    """Each link's kilometres and a note on those guessed, if at least half of them are known."""
    known = [_kilometres(globe[a], globe[b]) for a, b in ends if a in globe and b in globe]
    if not known or 2 * len(known) < len(ends):
        return None
    median = statistics.median_low(known)
    note = ""
    if unknown := len(ends) - len(known):
        note = (
            f" Estimated for want of coordinates: {count(unknown, 'link')}. Such a node is put "
            f"amid its neighbours, and its links are at least the median long, {median:.0f} km."
        )
    guessed = _amid_neighbours(ends, globe)
    return [
        max(
            _kilometres(guessed[a], guessed[b]) if a in guessed else 0.0,
            0.0 if a in globe and b in globe else median,
        )
        for a, b in ends
    ], note


def _amid_neighbours(ends: list[tuple[str, str]], globe: Places) -> Places:
    """A place for every connected node, so that none becomes a short cut across an ocean."""
    unplaced: defaultdict[str, list[str]] = defaultdict(list)
    for a, b in ends:
        for node, neighbour in ((a, b), (b, a)):
            if neighbour not in globe:
                unplaced[node].append(neighbour)
    places, newest = dict(globe), list(globe)
    while newest:
        around: defaultdict[str, list[Position]] = defaultdict(list)
        for node in newest:
            for neighbour in unplaced.get(node, ()):
                if neighbour not in places:
                    around[neighbour].append(places[node])
        for node, points in around.items():
            longitudes, latitudes = zip(*points, strict=True)
            places[node] = (statistics.fmean(longitudes), statistics.fmean(latitudes))
        newest = list(around)
    return places


def _is_blank(value: object) -> bool:
    """Data frames write NaN for a missing coordinate."""
    return value is None or str(value).lower() == "nan"


def _kilometres(a: Position, b: Position) -> float:
    (lon_a, lat_a), (lon_b, lat_b) = map(math.radians, a), map(math.radians, b)
    haversine = (
        math.sin((lat_b - lat_a) / 2) ** 2
        + math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    )
    return 2 * _EARTH_RADIUS_KM * math.asin(min(1, math.sqrt(haversine)))
