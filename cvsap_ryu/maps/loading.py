"""Finding a map's source and the reader for it."""

import difflib
import importlib.resources
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from cvsap_ryu.errors import InputError
from cvsap_ryu.maps.assembly import assemble
from cvsap_ryu.maps.edge_list import read_edge_list
from cvsap_ryu.maps.foreign import refuse_foreign
from cvsap_ryu.maps.gml import read_gml
from cvsap_ryu.maps.graphml import read_graphml
from cvsap_ryu.maps.network_map import NetworkMap
from cvsap_ryu.maps.networkx_edges import read_networkx_edges
from cvsap_ryu.maps.node_link import read_node_link
from cvsap_ryu.maps.records import Records
from cvsap_ryu.maps.repetita import read_repetita
from cvsap_ryu.maps.rocketfuel import read_rocketfuel, read_rocketfuel_figures
from cvsap_ryu.maps.sndlib import read_sndlib
from cvsap_ryu.problem.steinlib import is_steinlib
from cvsap_ryu.textfile import decode, read_bytes

Reader = Callable[[str], Records]

_BY_CONTENT: tuple[tuple[str, Reader], ...] = (
    (r"\A\s*<", read_graphml),
    (r"\A\s*\{", read_node_link),
    (r"^[ \t]*(\?SNDlib|NODES[ \t]*\([ \t]*$)", read_sndlib),
    (r"^[ \t]*graph\s*\[", read_gml),
    (r"\A\s*NODES[ \t]+\d+\s+label\s", read_repetita),
    (r"^[ \t]*\d+[ \t]+@.*->", read_rocketfuel),
    (r"\A\s*(#.*\n\s*)*[^#\s{][^\n{]*[\s,;|]\{('.*)?\}[ \t]*$", read_networkx_edges),
)
_BY_SUFFIX: dict[str, Reader] = {
    ".graphml": read_graphml,
    ".gml": read_gml,
    ".json": read_node_link,
}
# A bare name is looked for in this order.
_TOPOHUB_GROUPS = ("topozoo", "sndlib", "backbone", "gabriel", "caida")
_XML_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w-]+)")
_FAULTS_SHOWN = 20
_OPENING_CHARACTERS = 100_000
MAX_MEGABYTES = 32


def load_map(source: str | os.PathLike[str], *, cost_field: str | None = None) -> NetworkMap:
    """Read a map file, or the topohub map of that name (`sndlib/germany50`, `abilene`).

    `cost_field` names the column or attribute that holds a link's cost.
    Raises `InputError` with a line for each fault.
    """
    path = Path(source)
    notes = []
    if not os.path.exists(path) or os.path.isdir(path):
        key, path = _topohub_file(str(source))
        if key.casefold() != str(source).casefold():
            notes.append(f"This is topohub's {key}.")
    text = _read(path)
    try:
        if not text.strip():
            raise InputError("the file is empty")
        records = _reader(path, text, cost_field)(text)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    records.notes[:0] = notes
    network_map = assemble(path.stem, records, cost_field)
    if faults := records.faults:
        faults.sort(key=lambda fault: [int(n) for n in re.findall(r"^line (\d+)", fault)])
        if len(faults) > _FAULTS_SHOWN + 1:
            faults[_FAULTS_SHOWN:] = [f"and {len(faults) - _FAULTS_SHOWN} more faults"]
        raise InputError("\n".join(f"{source}: {fault}" for fault in faults))
    return network_map


def _read(path: Path) -> str:
    data = read_bytes(path, MAX_MEGABYTES)
    declared = _XML_ENCODING.match(data)
    encoding = declared[1].decode() if declared else None
    # An editor that saves in another encoding leaves the declaration as it was.
    if encoding and encoding.lower().startswith("utf"):
        encoding = None
    return decode(data, str(path), encoding)


def _reader(path: Path, text: str, cost_field: str | None) -> Reader:
    refuse_foreign(text, path.suffix)
    if is_steinlib(text):
        raise InputError("this is a SteinLib or PACE problem, which is an instance and not a map")
    opening = text.lstrip()[:_OPENING_CHARACTERS]
    for pattern, reader in _BY_CONTENT:
        if re.search(pattern, opening, re.IGNORECASE | re.MULTILINE):
            return reader
    if path.name.lower().endswith((".intra", ".intra.txt")):
        figure = "latency_ms" if "latenc" in path.name.lower() else "weight"
        return partial(read_rocketfuel_figures, figure=figure)
    return _BY_SUFFIX.get(path.suffix.lower(), partial(read_edge_list, cost_field=cost_field))


def _topohub_file(name: str) -> tuple[str, Path]:
    data = Path(str(importlib.resources.files("topohub"))) / "data"
    known: dict[str, tuple[str, Path]] = {}
    for group in _TOPOHUB_GROUPS:
        for file in sorted((data / group).rglob("*.json")):
            key = file.relative_to(data).with_suffix("").as_posix()
            known[key.casefold()] = (key, file)
            known.setdefault(key.partition("/")[2].casefold(), (key, file))
    if found := known.get(name.casefold()):
        return found
    if os.path.isdir(name):
        raise InputError(f"{name}: a folder, not a map")
    close = difflib.get_close_matches(name.casefold(), known, n=1, cutoff=0.75)
    hint = f"; did you mean {known[close[0]][0]}?" if close else ""
    raise InputError(f"{name}: no such file, and no topohub map of that name{hint}")
