"""The fields that hold a link's figures, and the units that their names and values may have."""

import re
from functools import lru_cache
from typing import NamedTuple

from cvsap_ryu.maps.records import as_number


class Unit(NamedTuple):
    """What a bare number in a field is worth, and what each written unit is, on one scale."""

    bare: float
    written: dict[str, float]


def _spelt(factors: dict[str, float]) -> dict[str, float]:
    return {unit: factor for spellings, factor in factors.items() for unit in spellings.split()}


_MBPS = {
    prefix + bits: factor
    for prefix, factor in (("", 1e-6), ("k", 1e-3), ("m", 1), ("g", 1e3), ("t", 1e6))
    for bits in ("", "b", "bps", "bit", "bits", "bit/s", "bits/s", "b/s", "e", "be", "ig", "ige")
    if prefix or bits.startswith(("bps", "bit", "b/"))
}
_MBPS |= {f"{prefix}bitpersec": _MBPS[f"{prefix}bit"] for prefix in "kmg"}  # SNDlib's
_KM = _spelt(
    {
        "km kilometer kilometers kilometre kilometres": 1,
        "m meter meters metre metres": 1e-3,
        "cm centimeter centimeters centimetre centimetres": 1e-5,
        "mi mile miles": 1.609344,
        "ft foot feet": 0.0003048,
        "in inch inches": 0.0000254,
    }
)
_MS = _spelt(
    {
        "ms msec millisecond milliseconds": 1,
        "us \u03bcs usec microsecond microseconds": 1e-3,
        "ns nsec nanosecond nanoseconds": 1e-6,
        "s sec second seconds": 1e3,
    }
)
WRITTEN_UNITS = {"", *_MBPS, *_KM, *_MS}
_NO_UNIT = Unit(1, {})
_BYTES = re.compile(r"[kKMGT]?B(ps|/s)?")
_WITH_UNIT = re.compile(r"(.*[\d.]) ?([^\W\d]+(?:/[sS])?)")


def _fields(names: str, units: dict[str, float], share: float = 1) -> dict[str, Unit]:
    """Each name alone, and with each unit after it, as in `delay_us`."""
    written = {unit: factor * share for unit, factor in units.items()}
    endings = {"": share} | {unit.replace("/", ""): factor for unit, factor in written.items()}
    return {name + end: Unit(endings[end], written) for name in names.split() for end in endings}


_LENGTHS = "dist distance length linklength"
_CAPACITIES = "capacity bandwidth bw linkcapacity linkbandwidth"
_SPEEDS = "speed linkspeed"
_DELAYS = "delay latency linkdelay linklatency"
# The names that do not tell their unit. `delays` is read as `delay_s`.
ASSUMED = {
    name: unit
    for names, unit in (
        (_LENGTHS, "km"),
        (f"{_CAPACITIES} {_SPEEDS}", "Mbit/s"),
        ("linkspeedraw", "bit/s"),
        (f"{_DELAYS} rtt", "ms"),
        ("delays", "seconds"),
    )
    for name in names.split()
}
# In each table, the first field that is present counts.
LENGTH_FIELDS = _fields(_LENGTHS, _KM) | {unit: Unit(_KM[unit], _KM) for unit in ("km", "miles")}
COST_FIELDS = (
    dict.fromkeys(("cost", "weight", "metric", "routingcost"), _NO_UNIT)
    | LENGTH_FIELDS
    | dict.fromkeys(("linkcost", "igpcost", "igpmetric", "ospfcost"), _NO_UNIT)
)
CAPACITY_FIELDS = _fields(_CAPACITIES, _MBPS) | {"linkspeedraw": Unit(1e-6, _MBPS)}
# Inventories also write `auto` here, so these count only if every value is a rate.
SPEED_FIELDS = _fields(_SPEEDS, _MBPS) | {
    unit: Unit(_MBPS[unit], _MBPS) for unit in ("mbps", "gbps")
}
DELAY_FIELDS = _fields(_DELAYS, _MS) | _fields("rtt", _MS, share=0.5)
FIGURES = COST_FIELDS | CAPACITY_FIELDS | SPEED_FIELDS | DELAY_FIELDS


def split_unit(text: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(text) if text[-1:].isalpha() and len(text) < 100 else None
    return (match[1], match[2]) if match else (text, "")


@lru_cache(maxsize=4096)
def in_own_unit(name: str, value: str) -> float | None:
    """The value as a bare number of this field: `10G` is 10,000 under `bandwidth`."""
    digits, written = split_unit(value)
    number = as_number(digits)
    if number is None or not written:
        return number
    unit = FIGURES.get(name, _NO_UNIT)
    # `10GB` may mean bytes, or be a slip for bits.
    if written.casefold() not in unit.written or _BYTES.fullmatch(written):
        return None
    return round(number * unit.written[written.casefold()] / unit.bare, 9)
