"""Rocketfuel's ISP maps: routers with neighbours (`.cch`), and inferred figures (`.intra`)."""

import re

from cvsap_ryu.maps.records import MAX_LINES, Record, Records, count, refuse_long_text
from cvsap_ryu.textfile import refuse_past

_NEIGHBOUR = re.compile(r"<(\d+)>")
_NAME = re.compile(r"\s=([^\s!]+)")


def read_rocketfuel(text: str) -> Records:
    refuse_long_text(text)
    refuse_past(2 * MAX_LINES, "neighbours", text.count("<"))
    records = Records()
    links: dict[tuple[str, ...], Record] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        # A negative id is a router of another network.
        if not line.strip() or line.lstrip().startswith(("#", "-")):
            continue
        where, router = f"line {number}", line.split(maxsplit=1)[0]
        if not router.isdigit() or "->" not in line:
            records.faults.append(f"{where}: expected `ID @PLACE ... -> <NEIGHBOUR> ... =NAME`")
            continue
        records.nodes.append(node := Record(where, {"id": router}))
        if name := _NAME.search(line):
            node.set("label", name[1])
        for neighbour in _NEIGHBOUR.findall(line):
            link = Record(where, {"source": router, "target": neighbour})
            links.setdefault(tuple(sorted((router, neighbour))), link)
    routers = {node.fields["id"] for node in records.nodes}
    records.links = [link for link in links.values() if link.fields["target"] in routers]
    if outside := len(links) - len(records.links):
        records.notes.append(f"Left out: {count(outside, 'link')} to routers that are not listed.")
    return records


def read_rocketfuel_figures(text: str, figure: str) -> Records:
    """Only the file's name tells whether the `figure` is a weight or a latency."""
    refuse_long_text(text)
    records = Records(directed=True)
    for number, line in enumerate(text.split("\n"), start=1):
        record, words = Record(f"line {number}"), line.split(maxsplit=3)
        if not words or words[0].startswith("#"):
            continue
        if len(words) == 3:
            for name, word in zip(("source", "target", figure), words, strict=True):
                record.set(name, word)
            records.links.append(record)
        else:
            records.faults.append(f"{record.where}: expected two routers and a number")
    records.name_nodes_by_links()
    return records
