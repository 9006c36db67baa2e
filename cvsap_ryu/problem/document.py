"""The instance file's JSON document, to and from an `Instance`."""

import difflib
from collections.abc import Mapping
from typing import Any

from cvsap_ryu.errors import InputError
from cvsap_ryu.problem.instance import Instance, Link, Node, Site

VERSION = 1
_REQUIRED = ("mode", "root", "terminals", "links")
_OPTIONAL = ("version", "directed", "root_capacity", "sites", "positions")
_REMARKS = ("name", "comment", "description")


def to_document(instance: Instance) -> dict[str, Any]:
    document: dict[str, Any] = {
        "version": VERSION,
        "mode": instance.mode,
        "directed": instance.directed,
        "root": instance.root,
        "root_capacity": instance.root_capacity,
        "terminals": list(instance.terminals),
        "sites": [site._asdict() for site in instance.sites],
        "links": [
            {"from": tail, "to": head, "cost": cost, "capacity": capacity}
            for tail, head, cost, capacity in instance.links
        ],
    }
    if instance.positions:
        document["positions"] = {str(node): list(xy) for node, xy in instance.positions.items()}
    return document


def from_document(document: Any) -> Instance:
    if isinstance(document, Mapping) and document.get("version", VERSION) != VERSION:
        raise InputError(f"version: this release reads {VERSION}, not {document['version']!r}")
    fields = _fields("the instance", document, _REQUIRED, _OPTIONAL)
    directed = fields.get("directed", False)
    if not isinstance(directed, bool):
        raise InputError(f"directed: {directed!r} is neither true nor false")
    mode = fields["mode"]
    root = _node("root", fields["root"])
    terminals = tuple(_node(*entry) for entry in _entries("terminals", fields))
    sites = tuple(_site(*entry) for entry in _entries("sites", fields))
    links = tuple(_link(*entry) for entry in _entries("links", fields))
    positions: dict[Node, tuple[float, float]] = {}
    instance = Instance(
        mode.strip().lower() if isinstance(mode, str) else mode,
        root,
        terminals,
        sites,
        links,
        directed,
        fields.get("root_capacity"),
        positions,
    )
    if "positions" in fields:
        positions.update(_positions(fields["positions"], instance.nodes))
    return instance


def _fields(
    where: str, value: Any, required: tuple[str, ...], optional: tuple[str, ...]
) -> dict[str, Any]:
    """The object's fields that are not null. A misspelt one must not pass as a missing one."""
    if not isinstance(value, Mapping):
        raise InputError(f"{where}: expected an object with {', '.join(required)}")
    known = required + optional + _REMARKS
    fields = {}
    for key, item in value.items():
        name = str(key).strip().lower()
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"; did you mean {close[0]!r}?" if close else ""
            raise InputError(f"{where}: unknown field {key!r}{hint}")
        if item is not None:
            fields[name] = item
    for name in required:
        if name not in fields:
            raise InputError(f"{where}: the field {name!r} is missing")
    return fields


def _entries(name: str, fields: Mapping[str, Any]) -> list[tuple[str, Any]]:
    entries = fields.get(name, [])
    if not isinstance(entries, list | tuple):
        raise InputError(f"{name}: expected a list")
    return [(f"{name}[{index}]", entry) for index, entry in enumerate(entries)]


def _node(where: str, value: Any) -> Node:
    if isinstance(value, str | int) and not isinstance(value, bool):
        return value
    # JSON writes the tuples that name the nodes of a NetworkX grid as lists.
    if isinstance(value, list | tuple) and value and all(type(v) in (str, int) for v in value):
        return tuple(value)
    raise InputError(f"{where}: {value!r} is not a node; use a string or a whole number")


def _site(where: str, value: Any) -> Site:
    fields = _fields(where, value, ("node",), ("cost", "capacity"))
    node = _node(f"{where}.node", fields["node"])
    return Site(node, fields.get("cost", 0.0), fields.get("capacity"))


def _link(where: str, value: Any) -> Link:
    fields = _fields(where, value, ("from", "to"), ("cost", "capacity"))
    tail, head = _node(f"{where}.from", fields["from"]), _node(f"{where}.to", fields["to"])
    return Link(tail, head, fields.get("cost", 1.0), fields.get("capacity"))


def _positions(value: Any, nodes: tuple[Node, ...]) -> dict[Node, tuple[float, float]]:
    if not isinstance(value, Mapping):
        raise InputError("positions: expected an object of node: [x, y]")
    # JSON keys are strings, whatever the node is.
    by_name = {str(node): node for node in nodes}
    positions = {}
    for name, point in value.items():
        is_pair = isinstance(point, list | tuple) and len(point) == 2
        if not is_pair or not all(isinstance(v, int | float) and abs(v) < 1e300 for v in point):
            raise InputError(f"positions: {name!r} has {point!r}, not [x, y]")
        positions[by_name.get(str(name), name)] = (float(point[0]), float(point[1]))
    return positions
