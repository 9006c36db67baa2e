"""Telling which two columns of a table are a link's ends."""

import re
from collections.abc import Collection, Sequence
from itertools import combinations

from cvsap_ryu.maps.records import as_number, components, field_name
from cvsap_ryu.maps.units import WRITTEN_UNITS, split_unit

Ends = tuple[int, int]
Table = Sequence[Sequence[str]]

_USUAL = (
    ("source", "target"),
    ("source", "destination"),
    ("from", "to"),
    ("src", "dst"),
    ("src", "dest"),
    ("node1", "node2"),
    ("nodea", "nodeb"),
    ("tail", "head"),
)
# These could as well be two nodes, so they count as a header only beside a column of figures.
_SHORT = (("a", "b"), ("a", "z"), ("u", "v"), ("i", "j"))
_FAR_SIDES = ("remote", "peer", "neighbor", "neighbour")
_SIDES = (
    *(pair for pair in _USUAL if pair[0] not in ("node1", "nodea")),
    *_SHORT,
    *((near, far) for near in ("local", "") for far in _FAR_SIDES),
    ("1", "2"),
    ("start", "end"),
    ("origin", "destination"),
    ("left", "right"),
    ("parent", "child"),
    ("hub", "spoke"),
    ("upstream", "downstream"),
)
_NODE = re.compile(
    "(end|side)?(node|vertex|device|switch|router|host|system|sys|site|city|pop|location|station"
    "|endpoint|dpid|asn?)?(name|id)?"
)
_WIDEST = 40


def by_usual_names(header: Sequence[str], figures: Collection[str]) -> Ends | None:
    names: list[str] = [field_name(cell) for cell in header[:_WIDEST]]
    for one, other in _USUAL + (_SHORT if any(name in figures for name in names) else ()):
        if one in names and other in names:
            return names.index(one), names.index(other)
    return None


def by_paired_names(header: Sequence[str], body: Table) -> Ends | None:
    """Two names that differ only in their side, as `Site A` and `Site B`, or `host` and `peer`."""
    names = [field_name(cell) for cell in header[:_WIDEST]]
    if tuple(names) in _SHORT and body and all(map(is_figure, body[0])):
        return 0, 1
    for near, far in _SIDES:
        nears, fars = ([_noun(name, side) for name in names] for side in (near, far))
        for one, noun in enumerate(nears):
            for other, its_noun in enumerate(fars):
                is_pair = noun is not None and its_noun is not None and one != other
                if is_pair and (noun == its_noun or far in _FAR_SIDES) and (noun or len(near) > 1):
                    return one, other
    return None


def by_content(body: Table, width: int) -> Ends | None:
    """Under unknown names: the first two columns of words that join up into a network."""
    worded = [
        index
        for index in range(min(width, _WIDEST))
        if all(index < len(row) and row[index] and not is_figure(row[index]) for row in body)
    ]
    for one, other in combinations(worded[:6], 2):
        if {row[one] for row in body} & {row[other] for row in body}:
            parts = components([(row[one], row[other]) for row in body])
            if 2 * max(map(len, parts)) > sum(map(len, parts)):
                return one, other
    return None


def names_nodes(row: Sequence[str], ends: Ends, body: Table) -> bool:
    """Whether a row that looks like a header is a link: `switch1,switch2` above `switch2,...`."""
    if len(row) > 2:
        return all(map(is_figure, row[2:]))
    if by_usual_names(row, ()) and not field_name(row[0]).startswith("node"):
        return False
    below = (other[end] for other in body if other != row for end in ends if end < len(other))
    return not {_pattern(row[end]) for end in ends}.isdisjoint(map(_pattern, below))


def _pattern(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def is_figure(cell: str) -> bool:
    digits, unit = split_unit(cell)
    if unit.casefold() not in WRITTEN_UNITS or re.fullmatch(r"(\d+\.){3}\d+", digits):
        return False
    return as_number(re.sub("[,.' ]", "", digits)) is not None


def _noun(name: str, side: str) -> str | None:
    # NetBox has the side in the middle: `side_a_device`. Its `side_a_name` is a port.
    name = re.sub(r"\A(side|end)(?=[abz12](?!name|id).)", "", name)
    for rest in (name.removeprefix(side), name.removesuffix(side)):
        if name and len(rest) == len(name) - len(side) and _NODE.fullmatch(rest):
            return rest
    return None
