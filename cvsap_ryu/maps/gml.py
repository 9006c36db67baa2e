"""GML. NetworkX's reader refuses much of the Topology Zoo, and gives no line for a node or link."""

import html
import re
import sys
from typing import NamedTuple

from cvsap_ryu.errors import InputError
from cvsap_ryu.maps.records import Record, Records
from cvsap_ryu.textfile import refuse_past

MAX_LISTS = 500_000
MAX_WORDS = 4_000_000
_DEEPEST = 100
_TOKEN = re.compile(r'\n|#[^\n]*|"[^"]*"|[\[\]]|[^\s\[\]"]+|"')
_ENTITY = re.compile(r"&#?\w+;")
_KEY = re.compile(r"[^\W\d][\w.-]*")


class _Entry(NamedTuple):
    line: int
    key: str
    value: "str | list[_Entry]"

    @property
    def word(self) -> str:
        return self.key.lower()


def read_gml(text: str) -> Records:
    refuse_past(MAX_LISTS, "lists", text.count("["))
    refuse_past(MAX_WORDS, "words", len(text.split(maxsplit=MAX_WORDS)) + text.count('"') // 2)
    graphs = [e.value for e in _parse(text) if e.word == "graph" and isinstance(e.value, list)]
    if len(graphs) != 1:
        raise InputError(f"expected one `graph [ ... ]`, found {len(graphs)}")
    records = Records()
    for top in graphs[0]:
        line, key, value = top.line, top.word, top.value
        if key == "directed":
            records.directed = str(value).lower() in ("1", "true")
        elif key in ("node", "edge"):
            record = Record(f"line {line}")
            for entry in value if isinstance(value, list) else []:
                _add(record, entry)
            (records.nodes if key == "node" else records.links).append(record)
        else:
            records.graph.set(top.key, _nested(value))
    return records


def _add(record: Record, entry: _Entry) -> None:
    if entry.word == "pos" and isinstance(entry.value, str):
        # NetworkX writes a pair as the same key twice.
        record.set("y" if "x" in record.fields else "x", entry.value)
    elif isinstance(entry.value, str):
        record.set(entry.key, entry.value)
    elif entry.word == "graphics":
        for inner in entry.value:
            if inner.word in ("x", "y"):
                record.set(inner.key, inner.value)
    else:
        record.set(entry.key, _nested(entry.value))


def _nested(value: str | list[_Entry]) -> object:
    return value if isinstance(value, str) else {e.key: _nested(e.value) for e in value}


def _parse(text: str) -> list[_Entry]:
    open_lists = [(1, list[_Entry]())]
    line, key = 1, None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token == "\n" or token.startswith("#"):
            pass
        elif token == '"':
            raise InputError(f"line {line}: a quotation mark is never closed")
        elif key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None:
            if not _KEY.fullmatch(token):
                raise InputError(f"line {line}: expected a key, found {token!r:.40}")
            key = sys.intern(token)
        elif token == "]":
            raise InputError(f"line {line}: {key!r} has no value")
        else:
            value = list[_Entry]() if token == "[" else _unquote(token)
            open_lists[-1][1].append(_Entry(line, key, value))
            if isinstance(value, list):
                open_lists.append((line, value))
            if len(open_lists) > _DEEPEST:
                raise InputError(f"line {line}: nested too deeply")
            key = None
        line += token.count("\n")
    if len(open_lists) > 1:
        raise InputError(f"line {open_lists[-1][0]}: this `[` is never closed")
    return open_lists[0][1]


def _unquote(token: str) -> str:
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))
