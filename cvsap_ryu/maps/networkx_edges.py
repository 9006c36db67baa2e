"""The edge list of NetworkX's `write_edgelist`: two nodes and a Python dictionary on each line."""

import ast
import re

from cvsap_ryu.maps.records import Record, Records, refuse_long_text

_LONGEST_LINE = 10_000
_NODE = re.compile(r"\([^()]*\)|[^\s,;]+")
_NUMPY_SCALAR = re.compile(r"\bnp\.\w+\(([^()]*)\)")
_INFINITE = re.compile(r"(?<=: )inf(?=[,}])")


def read_networkx_edges(text: str) -> Records:
    refuse_long_text(text)
    records = Records()
    for number, line in enumerate(text.split("\n"), start=1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        record = Record(f"line {number}")
        before, brace, after = line.partition("{")
        ends = _ends(before[:_LONGEST_LINE])
        attributes = _attributes(brace + after.rstrip()) if brace else {}
        if len(ends) != 2 or attributes is None:
            records.faults.append(f"{record.where}: expected two nodes and {{'name': value, ...}}")
            continue
        for name, value in (*attributes.items(), ("source", ends[0]), ("target", ends[1])):
            record.set(str(name), value)
        records.links.append(record)
    records.name_nodes_by_links()
    return records


def _ends(text: str) -> list[str]:
    """The delimiter stands before the dictionary. Names may hold blanks unless it is one."""
    if text[-1:] in tuple("\t,;|") and len(ends := text[:-1].split(text[-1])) == 2:
        return ends
    return _NODE.findall(text)


def _attributes(text: str) -> dict[object, object] | None:
    if len(text) > _LONGEST_LINE:
        return None
    try:
        value = ast.literal_eval(_INFINITE.sub("'inf'", _NUMPY_SCALAR.sub(r"\1", text)))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None
    if not isinstance(value, dict):
        return None
    return {k: v for k, v in value.items() if (k, v) != ("capacity", "inf")}
