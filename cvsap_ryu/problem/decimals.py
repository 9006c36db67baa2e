"""Numbers as the decimals that people wrote, so that 0.1 + 0.2 is 0.3 and 10^12 + 0.001 is more."""

import math
from collections import Counter
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache

_MOST_PLACES, _MOST_DIGITS = 6, 12
# Sums of a hundred such whole numbers are still exact in double precision.
_LARGEST_WHOLE_RATE = 2**46
# Rates with no common unit, such as thirds, may exceed a capacity by this share of it.
LOAD_NOISE = 1e-12


@lru_cache(maxsize=4096)
def short_decimal(number: float) -> Fraction | None:
    """The number, if it has at most six decimal places or twelve significant digits.

    An error in the sixteenth digit, as in `0.1 * 3`, is taken for the rounding that it is.
    """
    if number % 1 == 0:
        return Fraction(int(number))
    written = Fraction(repr(float(number)))
    if 10**_MOST_PLACES % written.denominator == 0:
        return written
    short = Fraction(f"{number:.{_MOST_DIGITS}g}")
    return short if abs(short - written) <= 4 * math.ulp(number) else None


def exact(number: float) -> Fraction:
    return short_decimal(number) or Fraction(number)


def decimal_sum(numbers: Iterable[float]) -> float:
    """The float that is nearest to the exact sum."""
    counts = Counter(numbers)
    if all(number % 1 == 0 for number in counts):
        return float(sum(int(number) * count for number, count in counts.items()))
    if not all(map(short_decimal, counts.keys() - {0})):
        return math.fsum(counts.elements())
    return float(sum(exact(number) * count for number, count in counts.items()))


def written(number: float) -> str:
    """With every digit that it has, and no others."""
    return str(int(number)) if number % 1 == 0 else repr(number)


def percent(gap: float) -> str:
    """A gap that is not 0 never reads as 0."""
    return "<0.01%" if 0 < gap < 1e-4 else f"{gap:.2%}"


def common_step(numbers: Iterable[float]) -> Fraction | None:
    """The greatest common divisor, if all are short decimals and not all are 0."""
    numerator, denominator = 0, 1
    for number in numbers:
        if (decimal := short_decimal(number)) is None:
            return None
        numerator = math.gcd(numerator, decimal.numerator)
        denominator = math.lcm(denominator, decimal.denominator)
    return Fraction(numerator, denominator) or None


def rate_step(rates: Iterable[float]) -> Fraction | None:
    """The unit in which loads are counted exactly, if the rates have one."""
    distinct = set(rates) or {1}
    step = common_step(distinct)
    return step if step and max(distinct) <= step * _LARGEST_WHOLE_RATE else None


@lru_cache(maxsize=4096)
def whole_steps(capacity: float, step: Fraction) -> int:
    """How many steps fit. A capacity that is no short decimal is itself a rounded result."""
    return (short_decimal(capacity) or Fraction(capacity * (1 + LOAD_NOISE))) // step


def paths_that_fit(capacity: float, rate: float) -> int:
    if type(capacity) is int and type(rate) is int:
        return capacity // rate
    if step := short_decimal(rate):
        return whole_steps(capacity, step)
    return int(capacity * (1 + LOAD_NOISE / 2) / rate)
