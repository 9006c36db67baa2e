"""The instance file's JSON document, to and from the fields of an instance."""

import difflib
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from cvsap_ryu.errors import InputError, InputWarning
from cvsap_ryu.problem.parts import Link, Node, Site, plain, risk_names

VERSION = 1
_REQUEST = ("mode", "root", "terminals")
_REQUEST_OPTIONS = ("root_capacity", "max_delay")
_NETWORK_OPTIONS = ("version", "directed", "sites", "positions", "names")
_REMARKS = ("name", "comment", "description")


def request_document(
    mode: str,
    root: Node,
    terminals: Iterable[Node],
    root_capacity: int | None,
    max_delay: float | None,
) -> dict[str, Any]:
    roles = {"mode": mode, "root": root, "root_capacity": root_capacity}
    bound = {} if max_delay is None else {"max_delay": max_delay}
    return {**roles, "terminals": list(terminals), **bound}


def network_document(
    wanted: Mapping[str, Any],
    directed: bool,
    sites: Iterable[Site],
    links: Iterable[Link],
    positions: Mapping[Node, tuple[float, float]],
    names: Mapping[Node, str],
) -> dict[str, Any]:
    """A whole document: the network, and the fields that say what is `wanted` on it."""
    document = {
        "version": VERSION,
        "directed": directed,
        **wanted,
        "sites": [site._asdict() for site in sites],
        "links": [
            {"from": link.tail, "to": link.head, "cost": link.cost, "capacity": link.capacity}
            | ({"delay": link.delay} if link.delay else {})
            | ({"risks": list(link.risks)} if link.risks else {})
            for link in links
        ],
    }
    if positions:
        document["positions"] = {str(node): list(xy) for node, xy in positions.items()}
    if names:
        document["names"] = {str(node): name for node, name in names.items()}
    return document


def has_requests(document: Any) -> bool:
    return isinstance(document, Mapping) and "requests" in (
        str(k).strip().lower() for k in document
    )


def instance_fields(document: Any) -> dict[str, Any]:
    _check_version(document)
    if has_requests(document):
        raise InputError("requests: this takes one request, and the instance has a list of them")
    optional = _REQUEST_OPTIONS + _NETWORK_OPTIONS
    fields = _fields("the instance", document, (*_REQUEST, "links"), optional)
    request = _request("", fields)
    return request | _network(fields, [request])


def joint_fields(document: Any) -> dict[str, Any]:
    """`requests` holds the fields of each request."""
    _check_version(document)
    optional = ("disjoint", *_NETWORK_OPTIONS)
    fields = _fields("an instance with requests", document, ("requests", "links"), optional)
    requests = []
    for where, entry in _entries("requests", fields):
        given = _fields(where, entry, _REQUEST, (*_REQUEST_OPTIONS, "rate"))
        requests.append(_request(f"{where}.", given) | {"rate": given.get("rate", 1)})
    disjoint = _word(fields.get("disjoint"))
    return {"requests": requests, "disjoint": disjoint} | _network(fields, requests)


def _check_version(document: Any) -> None:
    if isinstance(document, Mapping) and document.get("version", VERSION) != VERSION:
        raise InputError(f"version: this release reads {VERSION}, not {document['version']!r}")


def _request(where: str, fields: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "mode": _word(fields["mode"]),
        "root": _node(f"{where}root", fields["root"]),
        "terminals": tuple(_node(*entry) for entry in _entries("terminals", fields, where)),
        **{name: fields.get(name) for name in _REQUEST_OPTIONS},
    }


def _network(fields: Mapping[str, Any], requests: list[dict[str, Any]]) -> dict[str, Any]:
    directed = plain(fields.get("directed", False))
    if not isinstance(directed, bool):
        raise InputError(f"directed: {directed!r} is neither true nor false")
    sites = tuple(_site(*entry) for entry in _entries("sites", fields))
    links = tuple(_link(*entry) for entry in _entries("links", fields))
    network = {"directed": directed, "sites": sites, "links": links}
    if "positions" in fields or "names" in fields:
        nodes = [node for request in requests for node in (request["root"], *request["terminals"])]
        nodes += [site.node for site in sites] + [end for link in links for end in link[:2]]
        # JSON keys are strings, whatever the node is.
        by_key = {str(node): node for node in nodes}
        network["positions"] = _positions(fields.get("positions", {}), by_key)
        network["names"] = _names(fields.get("names", {}), by_key)
    return network


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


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
            if name in fields and name not in _REMARKS:
                note = f"{where}: {name!r} is given in two spellings, and only {key!r} is used."
                warnings.warn(note, InputWarning, stacklevel=2)
            fields[name] = item
    for name in required:
        if name not in fields:
            raise InputError(f"{where}: the field {name!r} is missing")
    return fields


def _entries(name: str, fields: Mapping[str, Any], where: str = "") -> list[tuple[str, Any]]:
    entries = plain(fields.get(name, []))
    if not isinstance(entries, list | tuple):
        raise InputError(f"{where}{name}: expected a list")
    return [(f"{where}{name}[{index}]", entry) for index, entry in enumerate(entries)]


def _node(where: str, value: Any) -> Node:
    value = plain(value)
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
    fields = _fields(where, value, ("from", "to"), ("cost", "capacity", "delay", "risks"))
    tail, head = _node(f"{where}.from", fields["from"]), _node(f"{where}.to", fields["to"])
    figures = fields.get("cost", 1.0), fields.get("capacity"), fields.get("delay", 0.0)
    return Link(tail, head, *figures, risk_names(f"{where}.risks", fields.get("risks")))


def _names(value: Any, by_key: Mapping[str, Node]) -> dict[Node, str]:
    if not isinstance(value, Mapping) or not all(isinstance(name, str) for name in value.values()):
        raise InputError('names: expected an object of node: "name"')
    return {by_key.get(str(key), key): name for key, name in value.items()}


def _positions(value: Any, by_key: Mapping[str, Node]) -> dict[Node, tuple[float, float]]:
    if not isinstance(value, Mapping):
        raise InputError("positions: expected an object of node: [x, y]")
    positions = {}
    for name, point in value.items():
        point = plain(point)
        is_pair = isinstance(point, list | tuple) and len(point) == 2
        if not is_pair or not all(isinstance(v, int | float) and abs(v) < 1e300 for v in point):
            raise InputError(f"positions: {name!r} has {point!r}, not [x, y]")
        positions[by_key.get(str(name), name)] = (float(point[0]), float(point[1]))
    return positions
