"""Steiner tree problems in SteinLib's `.stp` format and PACE's `.gr` subset of it.

Every node becomes a free, unlimited site. The root is the file's `Root`, else its first
terminal. Arcs point away from the root.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from cvsap_ryu.errors import InputError, InputWarning
from cvsap_ryu.problem.parts import MAX_COST, Link, Site
from cvsap_ryu.textfile import refuse_past

MAX_LINES = 1_500_000
_MOST_WORDS = 20
_OPENING = re.compile(r"\s*(33d32945|section\s)", re.IGNORECASE)
# These say nothing about the problem. Any other section would change it, so it is refused.
_REMARK_SECTIONS = ("comment", "comments", "tree decomposition", "drawing")
# A further value would change the problem. Only arcs have a spare one, in SteinLib's GENE set.
_MOST_VALUES = {"e": 3, "a": 4, "t": 1, "root": 1}


def is_steinlib(text: str) -> bool:
    return _OPENING.match(text) is not None


def parse_steinlib(text: str) -> dict[str, Any]:
    """The fields of an `Instance`."""
    refuse_past(MAX_LINES, "lines", text.count("\n"))
    content = _Content()
    for number, section, words in _statements(text):
        try:
            content.read(section, words[0], words[1:])
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
        except (ValueError, IndexError):
            raise InputError(f"line {number}: cannot read {' '.join(words)!r:.80}") from None
    if content.has_spare_values:
        note = "An arc's cost is its third value. The fourth is not used."
        warnings.warn(note, InputWarning, stacklevel=4)
    return content.fields()


def _statements(text: str) -> Iterator[tuple[int, str, list[str]]]:
    section = None
    for number, line in enumerate(text.lower().split("\n"), start=1):
        words = line.partition("#")[0].split(maxsplit=_MOST_WORDS)
        if not words or words[0] == "33d32945":
            continue
        if words == ["eof"]:
            break
        if words[0] == "section" and section is None:
            section = " ".join(words[1:])
        elif section is None:
            raise InputError(f"line {number}: expected SECTION, found {words[0]!r}")
        elif words == ["end"]:
            section = None
        elif section not in _REMARK_SECTIONS:
            yield number, section, words
    if section is not None:
        raise InputError(f"the section {section!r} has no END; is the file cut short?")


@dataclass
class _Content:
    counts: dict[str, int] = field(default_factory=dict)
    edges: list[Link] = field(default_factory=list)
    arcs: list[Link] = field(default_factory=list)
    terminals: list[int] = field(default_factory=list)
    root: int | None = None
    has_spare_values: bool = False
    positions: dict[int, tuple[float, float]] = field(default_factory=dict)

    def read(self, section: str, keyword: str, values: list[str]) -> None:
        if len(values) > (most := _MOST_VALUES.get(keyword, len(values))):
            raise InputError(f"{values[most]!r:.40} is one value too many for {keyword.upper()}")
        match section, keyword:
            case ("graph", "nodes" | "edges" | "arcs") | ("terminals", "terminals"):
                self.counts[keyword] = int(values[0])
            case "graph", "e" | "a":
                cost = float(values[2])
                self.has_spare_values |= len(values) > 3
                if not 0 <= cost <= MAX_COST:
                    raise InputError(f"the cost {values[2]} is not from 0 to {MAX_COST:g}")
                link = Link(self._node(values[0]), self._node(values[1]), cost)
                (self.edges if keyword == "e" else self.arcs).append(link)
            case "terminals", "t":
                self.terminals.append(self._node(values[0]))
            case "terminals", "root":
                self.root = self._node(values[0])
            case "coordinates", _:
                if len(values) >= 3:
                    self.positions[self._node(values[0])] = (float(values[1]), float(values[2]))
            case _:
                raise InputError(
                    f"{keyword!r} in section {section!r} is not part of a Steiner tree problem"
                )

    def _node(self, word: str) -> int:
        node = int(word)
        if "nodes" in self.counts and not 1 <= node <= self.counts["nodes"]:
            raise InputError(f"node {node} is not from 1 to {self.counts['nodes']}")
        return node

    def _check_counts(self) -> None:
        declared = [self.counts[name] for name in ("edges", "arcs") if name in self.counts]
        links = len(self.edges) + len(self.arcs)
        if declared and sum(declared) != links:
            raise InputError(f"{sum(declared)} edges are declared, but {links} are listed")
        listed = len(self.terminals)
        terminals = self.counts.get("terminals", listed)
        if terminals not in (listed, len({*self.terminals, self.root} - {None})):
            raise InputError(f"{terminals} terminals are declared, but {listed} are listed")

    def fields(self) -> dict[str, Any]:
        self._check_counts()
        if self.root is None and not self.terminals:
            raise InputError("there are no terminals")
        root = self.terminals[0] if self.root is None else self.root
        links = self.edges + self.arcs
        if self.arcs:
            links += [Link(head, tail, cost) for tail, head, cost, _ in self.edges]
        nodes = dict.fromkeys(end for link in links for end in link[:2])
        return {
            "mode": "multicast",
            "root": root,
            "terminals": tuple(node for node in dict.fromkeys(self.terminals) if node != root),
            "sites": tuple(Site(node) for node in nodes if node != root),
            "links": tuple(links),
            "directed": bool(self.arcs),
            "positions": self.positions,
        }
