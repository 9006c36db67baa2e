"""Rates as people write them, such as `1.5G`."""

import re
from decimal import Decimal

from cvsap_ryu.errors import InputError

# A capital B means bytes, so it is refused unless it starts "Bit".
_BITS = "(?:(?:b|[bB]it|BIT)(?:/[sS]|ps)?)?"
WITH_UNIT = rf"^ *([0-9]{{0,15}}\.?[0-9]{{1,15}}) *([kKmMgGtT]){_BITS} *$"
_MBPS = {"k": "0.001", "m": "1", "g": "1000", "t": "1000000"}


def parse_rate(text: str) -> float:
    """In Mbit/s, which is also the unit of a bare number."""
    if found := re.fullmatch(WITH_UNIT, text):
        return float(Decimal(found[1]) * Decimal(_MBPS[found[2].lower()]))
    try:
        return float(text)
    except ValueError:
        raise InputError(
            f"{text[:40]!r} is not a rate; write a number of Mbit/s, or bits as in 64k, 8M or 1.5G"
        ) from None
