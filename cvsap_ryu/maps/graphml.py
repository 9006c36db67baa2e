"""GraphML. NetworkX's reader invents the nodes that a mistyped link names, and gives no lines."""

import sys
from dataclasses import dataclass, field
from xml.parsers import expat

from cvsap_ryu.errors import InputError
from cvsap_ryu.maps.records import Record, Records
from cvsap_ryu.textfile import refuse_past

MAX_ELEMENTS = 750_000
MAX_VALUES = 3_000_000
_DEEPEST = 100
_LONGEST_TEXT = 10_000
_WITH_TEXT = ("data", "default", "nodelabel", "edgelabel")
_STRUCTURE = ("id", "source", "target", "directed")


@dataclass(slots=True)
class _Element:
    tag: str
    attributes: dict[str, str]
    line: int
    text: str = ""
    children: list["_Element"] = field(default_factory=list)

    def all(self, *tags: str) -> list["_Element"]:
        """The descendants with one of these tags, in the file's order."""
        found, pending = [], self.children[::-1]
        while pending:
            element = pending.pop()
            if element.tag in tags:
                found.append(element)
            pending += element.children[::-1]
        return found


def read_graphml(text: str) -> Records:
    refuse_past(MAX_ELEMENTS, "XML elements", text.count("<") - text.count("</"))
    refuse_past(MAX_VALUES, "XML attributes", text.count("="))
    root = _parse(text)
    if root.tag != "graphml":
        hint = "; of SNDlib's formats, use the native one" if root.tag == "network" else ""
        raise InputError(f"line {root.line}: expected <graphml>, found <{root.tag}>{hint}")
    graphs = root.all("graph")
    if not graphs:
        raise InputError("there is no <graph>")
    records = Records(directed=graphs[0].attributes.get("edgedefault", "").lower() == "directed")
    if len(graphs) > 1:
        records.notes.append(f"The file's {len(graphs)} graphs, nested or not, are read as one.")
    keys = {key.attributes.get("id"): key for key in root.all("key")}
    defaults = {tag: _defaults(tag, keys) for tag in ("node", "edge", "graph")}
    for whole in (root, *graphs):
        attributes = _record(whole, keys, defaults["graph"], [])
        records.graph.fields |= attributes.fields
    elements = root.all("node", "edge", "hyperedge")
    refuse_past(MAX_VALUES, "default values", sum(len(defaults.get(e.tag, ())) for e in elements))
    for element in elements:
        if element.tag == "hyperedge":
            records.faults.append(f"line {element.line}: a <hyperedge> is not a link of two nodes")
        else:
            (records.nodes if element.tag == "node" else records.links).append(
                _record(element, keys, defaults[element.tag], records.faults)
            )
    return records


def _defaults(tag: str, keys: dict[str | None, _Element]) -> dict[str, str]:
    record = Record("")
    for key in keys.values():
        if key.attributes.get("for", "all") in (tag, "all"):
            for default in key.all("default"):
                record.set(_name(key), default.text)
    return record.fields


def _record(
    element: _Element, keys: dict[str | None, _Element], defaults: dict[str, str], faults: list[str]
) -> Record:
    record = Record(f"line {element.line}", dict(defaults))
    # GraphML has no figures in XML attributes, but files written by hand do.
    for name, value in element.attributes.items():
        if name not in _STRUCTURE:
            record.set(f"XML attribute {name}", value)
    for data in element.children:
        if data.tag != "data":
            continue
        if (key_id := data.attributes.get("key")) not in keys:
            faults.append(f"line {data.line}: no <key> declares {key_id!r}")
            continue
        record.set(_name(keys[key_id]), data.text)
        # yEd keeps the name and the position in its drawing of the node. Its y points down.
        for label in data.all("nodelabel", "edgelabel")[:1]:
            record.set("label", label.text)
        for geometry in data.all("geometry")[:1]:
            y = geometry.attributes.get("y", "0")
            record.set("x", geometry.attributes.get("x", "0"))
            record.set("y", y[1:] if y.startswith("-") else f"-{y}")
    for name in _STRUCTURE:
        record.fields.pop(name, None)
        record.set(name, element.attributes.get(name))
    return record


def _name(key: _Element) -> str:
    return key.attributes.get("attr.name") or key.attributes.get("id", "")


def _parse(text: str) -> _Element:
    parser = expat.ParserCreate()
    path = [_Element("", {}, 0)]
    # XML allows nothing before its declaration, but blank lines there do no harm.
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))

    def start(tag: str, attributes: dict[str, str]) -> None:
        lowered = {sys.intern(name.lower()): value for name, value in attributes.items()}
        line = parser.CurrentLineNumber + skipped
        element = _Element(sys.intern(tag.rpartition(":")[2].lower()), lowered, line)
        path[-1].children.append(element)
        path.append(element)
        if len(path) > _DEEPEST:
            raise InputError(f"line {line}: nested too deeply")

    def characters(data: str) -> None:
        if path[-1].tag in _WITH_TEXT and len(path[-1].text) < _LONGEST_TEXT:
            path[-1].text += data

    def refuse_entity(*_: object) -> None:
        line = parser.CurrentLineNumber + skipped
        raise InputError(f"line {line}: entity declarations are not read")

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: path.pop()
    parser.CharacterDataHandler = characters
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"line {error.lineno + skipped}: not valid XML: {cause}") from None
    return path[0].children[0]
