"""A session description's lines, sorted into the session's and each medium's.

The parsers on PyPI drop a line that they cannot read, and keep no line numbers.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from cvsap_ryu.errors import InputError
from cvsap_ryu.textfile import refuse_past

MAX_LINES = 10_000
MAX_MEDIA = 64


class Line(NamedTuple):
    number: int
    value: str

    def fault(self, cause: str) -> InputError:
        return InputError(f"line {self.number}: {cause}")


@dataclass(eq=False)
class Section:
    head: Line
    """Its `v=` or `m=`."""
    lines: dict[str, list[Line]] = field(default_factory=dict)
    """By a key in lower case, such as `c`, `b=as` or `a=rtpmap`."""

    def all(self, key: str) -> list[Line]:
        return self.lines.get(key, [])

    def one(self, key: str) -> Line | None:
        found = self.all(key)
        if other := next((line for line in found if line.value != found[0].value), None):
            raise other.fault(f"{key} is given twice, with different values")
        return found[0] if found else None


def read_sections(text: str) -> tuple[Section, list[Section]]:
    refuse_past(MAX_LINES, "lines", text.count("\n"))
    sections: list[Section] = []
    for number, written in enumerate(text.split("\n"), 1):
        content = " ".join(written.split())
        if not content or (not sections and content.upper() == "SDP:"):  # as ffmpeg prints it
            continue
        if not (found := re.fullmatch(r"([A-Za-z]) ?= ?(.*)", content)):
            raise Line(number, "").fault(f"{content[:40]!r} is not a line of SDP, such as c=IN ...")
        key, line = found[1].lower(), Line(number, found[2])
        if key == "v" and sections:
            raise line.fault("a second description starts here; the file may hold only one")
        if not sections and (key, line.value) != ("v", "0"):
            raise line.fault("a session description starts with v=0")
        if key in "vm":
            refuse_past(MAX_MEDIA, "media", len(sections))
            sections.append(Section(line))
            continue
        if key in "ab":
            name, _, value = line.value.partition(":")
            key, line = f"{key}={name.strip().lower()}", Line(number, value.strip())
        sections[-1].lines.setdefault(key, []).append(line)
    if len(sections) < 2:
        raise InputError("it describes no stream: there is no m= line")
    return sections[0], sections[1:]
