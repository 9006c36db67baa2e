"""Formats that we know and do not read. Some would otherwise pass for an edge list."""

import re

from cvsap_ryu.errors import InputError

OPENING_CHARACTERS = 8000
_CONVERT = "write it as GraphML, GML, or a CSV file with the header `source,target,cost`"
_TAG = r"\A\s*<(?s:.*?)(?<=<)"
_KEY = r"\A\s*[\[{](?s:.*?)"

# The first match names the format. Lines are matched in any letter case.
# Advice of its own stands in brackets.
_SIGNATURES = {
    "GEXF": _TAG + r"gexf\b",
    "XGMML": _TAG + r"graph\b[^<>]*xgmml",
    "a draw.io drawing": _TAG + r"mx(file|GraphModel)\b",
    "an SVG picture": r"\A\s*(<[?!][^<]*)*<svg\b",
    "an HTML page": r"\A\s*<(!doctype html|html)\b",
    "SNDlib's XML format (its native format is read)": _TAG + r"network\b[^<>]*sndlib",
    "Cytoscape JSON": _KEY + r'"elements"\s*:\s*[\[{]',
    "NetworkX's adjacency JSON": _KEY + r'"adjacency"\s*:\s*\[',
    "a GNS3 project": _KEY + r'"(auto_close|computes)"\s*:',
    "GeoJSON": _KEY + r'"type"\s*:\s*"FeatureCollection"',
    "Graphviz DOT": r'^[ \t]*(strict +)?(di)?graph\b *("[^"\n]*"|\w+)?\s*\{',
    "Pajek": r"^\*(vertices|network)\b",
    "Matrix Market": r"\A%%MatrixMarket",
    "DIMACS": r"\A(c\b.*\n|\n)*p +[a-z]+ +\d+ +\d+ *$",
    "TSPLIB": r"^(EDGE_WEIGHT_TYPE *:|NODE_COORD_SECTION)",
    "LEMON's LGF": r"^@nodes\s",
    "LEDA": r"^LEDA\.GRAPH",
    "GUESS's GDF": r"^nodedef>",
    "UCINET's DL": r"\Adl[\s,]+n *=",
    "Tulip's TLP": r"\A\(tlp\b",
    "graph6 or sparse6": r"\A>>(graph|sparse|digraph)6<<",
    "Trivial Graph Format": r"\A(\d+( .*)?\n)+#\n\d+ \d+",
    "NetworkX's adjacency list": r"\A#.*\n# GMT .*\n#.*\n",
    "BRITE": r"\ATopology: *\( *\d+ Nodes",
    "GT-ITM": r"\AGRAPH \(#nodes",
    "CAIDA's AS relationships": r"^\d+\|\d+\|-1(\|\w+)?$",
    "CAIDA's ITDK": r"^(link L\d+:|node N\d+:)",
    "an ns-2 script": r"^set ns \[new Simulator\]",
    "OMNeT++'s NED": r"^network \w+\s*\{",
    "a Mermaid diagram": r"\A\s*(graph|flowchart) (TD|TB|LR|RL|BT)\b",
    "a Python script, such as a Mininet topology": r"^(from [\w.]+ import |#!.*python)",
    "a containerlab topology": r"^topology: *\n(?s:.*?)^ +(nodes|kinds):",
    "a Faucet configuration": r"^dps: *$",
    "a Ryu configuration (ryu-manager checks it as it starts)": r"^\[(cvsap|DEFAULT)\] *$",
    "REPETITA's demands (its .graph files are read)": r"\ADEMANDS \d+\n",
    "a Git LFS pointer (fetch the file that it stands for)": r"\Aversion https://git-lfs",
}
# These have no mark of their own.
_SUFFIXES = {
    ".adjlist": "NetworkX's adjacency list",
    ".metis": "METIS",
    ".sif": "Cytoscape's SIF",
    ".g6": "graph6",
}


def refuse_foreign(text: str, suffix: str) -> None:
    opening = text[:OPENING_CHARACTERS].lstrip()
    marked = (name for name, mark in _SIGNATURES.items() if re.search(f"(?im){mark}", opening))
    if name := next(marked, None) or _SUFFIXES.get(suffix.lower()) or _metis(text, suffix):
        name, _, advice = name.removesuffix(")").partition(" (")
        raise InputError(f"this is {name}, which is not read; {advice or _CONVERT}")


def _metis(text: str, suffix: str) -> str | None:
    """It opens with its numbers of nodes and links, and then has a line for each node."""
    counts = re.match(r"(?:%.*\n)*(\d{1,9}) +\d+( +[01]{1,3})? *\n", text[:OPENING_CHARACTERS])
    if counts and suffix.lower() == ".graph":
        return "METIS" if text.rstrip().count("\n", counts.end()) + 1 == int(counts[1]) else None
    return None
