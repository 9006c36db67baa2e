"""Node-link JSON, as NetworkX, D3 and topohub write it."""

import json
from typing import Any

from cvsap_ryu.errors import InputError
from cvsap_ryu.jsontext import parse_json
from cvsap_ryu.maps.records import MAX_LINES, Record, Records
from cvsap_ryu.textfile import refuse_past


def read_node_link(text: str) -> Records:
    document = parse_json(text)
    top = _record("the map", document).fields if isinstance(document, dict) else {}
    links = [name for name in ("links", "edges") if name in top]
    if "nodes" not in top or len(links) != 1:
        raise InputError('expected an object with "nodes" and either "links" or "edges"')
    records = Records(directed=str(top.get("directed")).lower() in ("true", "1"))
    records.graph.fields = {k: v for k, v in top.items() if k not in ("nodes", links[0])}
    if isinstance(top.get("graph"), dict):
        records.graph.fields |= _record("graph", top["graph"]).fields
    for name in ("nodes", links[0]):
        if isinstance(top[name], list):
            refuse_past(MAX_LINES, name, len(top[name]))
    for name, found in (("nodes", records.nodes), (links[0], records.links)):
        if not isinstance(top[name], list):
            raise InputError(f"{name}: expected a list")
        for index, item in enumerate(top[name]):
            if isinstance(item, dict):
                found.append(_record(f"{name}[{index}]", item))
            else:
                records.faults.append(f"{name}[{index}]: expected an object")
    _identify_nodes(records)
    return records


def _record(where: str, item: dict[str, Any]) -> Record:
    record = Record(where)
    for name, value in item.items():
        record.set(name, value)
    for name in ("id", "source", "target"):
        value = record.fields.get(name)
        if isinstance(value, list):
            record.set(name, json.dumps(value, separators=(",", ":")))
        elif isinstance(value, float) and value.is_integer():
            record.set(name, int(value))
    return record


def _identify_nodes(records: Records) -> None:
    """D3's nodes have no ids. Its links give a node's place in the list, or its name."""
    if any("id" in node.fields for node in records.nodes):
        return
    by_place = all(isinstance(link.fields.get("source"), int) for link in records.links)
    for index, node in enumerate(records.nodes):
        node.set("id", index if by_place else node.fields.get("name"))
