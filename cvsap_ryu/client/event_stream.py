"""Reads the controller's server-sent events."""

import json
from collections.abc import Iterable, Iterator

from cvsap_ryu.client.documents import Event


def read_events(chunks: Iterable[bytes]) -> Iterator[Event | None]:
    """None stands for a sign of life, at which a caller can look at its clock.

    Libraries hide those, and httpx's `iter_lines` would split JSON at a U+2028 in a name.
    """
    rest, fields = b"", dict[bytes, bytes]()
    for chunk in chunks:
        *lines, rest = (rest + chunk).split(b"\n")
        for line in lines:
            name, colon, value = line.rstrip(b"\r").partition(b":")
            if colon:
                fields[name] = value.strip()
                continue
            data, kind = fields.get(b"data"), fields.get(b"event", b"message")
            yield Event(kind.decode(), json.loads(data)) if data else None
            fields.clear()
