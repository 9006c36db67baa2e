"""SNDlib's native format."""

import re

from cvsap_ryu.errors import InputError
from cvsap_ryu.maps.records import Record, Records, as_number, count, field_name, refuse_long_text

_SECTION = re.compile(r"(\w+)\s*\(\s*(\))?")
_NODE = re.compile(r"([^\s()]+)\s*(?:\(\s*([^\s()]+?),?\s+([^\s()]+)\s*\))?")
_LINK = re.compile(r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)([^()]*)(?:\(([^()]*)\))?")


def read_sndlib(text: str) -> Records:
    refuse_long_text(text)
    records = Records()
    section, opened, depth, demands = "", 0, 0, 0
    for number, raw in enumerate(text.split("\n"), start=1):
        line, where = raw.partition("#")[0].strip(), f"line {number}"
        if not line or line.startswith("?"):
            continue
        if depth == 0:
            if not (start := _SECTION.fullmatch(line)):
                raise InputError(f"{where}: expected a section such as `NODES (`, not {line!r:.40}")
            section, opened, depth = start[1].upper(), number, 0 if start[2] else 1
        elif line == ")":
            depth -= 1
        elif section == "NODES":
            _read_node(line, Record(where), records)
        elif section == "LINKS":
            _read_link(line, Record(where), records)
        elif section == "DEMANDS":
            demands += 1
        elif section == "META":
            name, _, value = line.partition("=")
            if name.strip().lower() == "unit":
                records.graph.set(name, value)
        else:
            depth += line.count("(") - line.count(")")
    if depth:
        raise InputError(f"line {opened}: the section {section} is never closed")
    if not any(as_number(link.fields["routingcost"]) != 0 for link in records.links):
        for link in records.links:
            del link.fields["routingcost"]
    if demands:
        records.notes.append(f"Not used: {count(demands, 'demand')}.")
    return records


def _read_node(line: str, record: Record, records: Records) -> None:
    if not (match := _NODE.fullmatch(line)):
        records.faults.append(f"{record.where}: expected `NAME ( LONGITUDE LATITUDE )`")
        return
    for name, value in zip(("id", "longitude", "latitude"), match.groups(), strict=True):
        record.set(name, value)
    records.nodes.append(record)


def _read_link(line: str, record: Record, records: Records) -> None:
    match = _LINK.fullmatch(line)
    if not match or len(figures := match[3].split()) != 4:
        records.faults.append(f"{record.where}: expected `NAME ( FROM TO )` and four numbers")
        return
    installed, installed_cost, routing_cost, setup_cost = figures
    record.set("source", match[1])
    record.set("target", match[2])
    record.fields[field_name("routing_cost")] = routing_cost
    record.set("capacity modules", match[4])
    for name, value in (
        ("capacity", installed),
        ("pre-installed capacity cost", installed_cost),
        ("setup cost", setup_cost),
    ):
        # Zero means that there is none, or that the capacity is still to be planned.
        if as_number(value) != 0:
            record.set(name, value)
    records.links.append(record)
