"""Telling from an attribute's name that it may hold a cost, a capacity, a delay or a unit."""

import re
from functools import lru_cache

# These are matched against a name's words, with blanks between. Short ones must stand apart, or
# `capital` would be a capacity.
_KINDS = {
    "delay": r"delay|latenc|jitter|propagation|\b(rtt|owd|lag|ping|[mun]s(ec)?|(travel )?time)\b",
    "capacity": r"capac|band ?width|speed|throughput|bit ?rate|[kmgt]bit|bps|(cap|bw)\b|\bbw"
    r"|\b(caps|rate|cir)\b",
    "cost": r"cost|weight|metric|price|length|distance|\b(len|dist|wt|fee|km|miles?)\b"
    r"|met(er|re)s?\b",
}
_UNIT = re.compile(r"\bunit(s|of|\b)|(units?|uom)\b")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")


@lru_cache(maxsize=1024)
def figure_kind(name: str) -> str | None:
    """`cost`, `capacity` or `delay`. A length counts as a cost, and so does a bare unit."""
    words = _words(name)
    kinds = (kind for kind, pattern in _KINDS.items() if re.search(pattern, words))
    return next(kinds, "cost" if is_unit(name) else None)


def is_unit(name: str) -> bool:
    return _UNIT.search(_words(name)) is not None


def _words(name: str) -> str:
    return " ".join(_WORD.findall(name)).lower()
