"""The costs that the methods compute with, and the way back to those of the instance.

Costs become whole numbers of their common step, so that sums and ties are exact. Where a few
costs dwarf the rest, they are then made as small as they can be while all trees keep their order.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cvsap_ryu.problem.decimals import common_step, exact
from cvsap_ryu.solver.network import Reals, reals

# Of int64, or of Python's own integers where those would overflow.
_Wholes = NDArray[Any]
# SCIP's tolerances are absolute, and suit whole numbers up to about this.
_LARGEST_PLAIN_COST = 10**6
_SMALLEST_STEP = 2.0**-10


class Tiers(NamedTuple):
    """Writes `q * large + r` as `q * small + r`.

    Sums keep their order as long as their remainders `r` add up to less than `small`.
    """

    large: int = 1
    small: int = 1

    def shrink(self, values: Any) -> Any:
        return values // self.large * self.small + values % self.large

    def shrink_limit(self, limit: int) -> int:
        """For any whole number that sums are compared with."""
        return limit // self.large * self.small + min(limit % self.large, self.small - 1)

    def restore(self, value: int) -> int:
        return value // self.small * self.large + value % self.small


def find_tiers(values: _Wholes, terms: int, repeats: int) -> Tiers:
    """For sums of `repeats` parts, each of which has at most `terms` of the values, each once."""
    distinct = np.unique(values[values > 0])
    largest = int(distinct[-1])
    cluster = int(np.argmax(distinct / np.concatenate([[1], distinct[:-1]])))
    candidates = {int(distinct[cluster]), int(np.gcd.reduce(distinct[cluster:]))}
    for power in (10**digits for digits in range(2, len(str(largest)))):
        candidates.add(power * int(np.gcd.reduce(distinct // power)))
    best = Tiers()
    for large in sorted(candidates):
        tiers = Tiers(large, repeats * sum(np.sort(values % large)[-terms:].tolist()) + 1)
        if tiers.shrink(largest) < best.shrink(largest):
            best = tiers
    return best


class CostScale:
    """`costs` are the given ones as the methods see them.

    A tree's cost is a multiple of `step`, which is a power of two. Or `step` is 0, and costs that
    differ by less than `resolution` may count as equal.
    """

    def __init__(self, given: Reals, node_count: int, most_paths: int) -> None:
        self._tiers = Tiers()
        self._given_step, wholes = _in_steps(given)
        if wholes is not None:
            if wholes.max(initial=0) > _LARGEST_PLAIN_COST:
                # A path has fewer links than there are nodes, and may start at one site.
                self._tiers = find_tiers(wholes, node_count, most_paths)
            given = reals(self._tiers.shrink(wholes))
        self._unit = _unit(given, wholes is not None)
        self.costs = given / self._unit
        self.step = 0.0 if wholes is None else 1 / self._unit
        self.resolution = self.step or _resolution(self.costs)

    def given(self, cost: float) -> float:
        """What a tree of this cost costs in the instance. For a bound, it is the same bound."""
        if not self.step:
            return cost * self._unit
        return float(self._tiers.restore(math.ceil(cost / self.step)) * self._given_step)

    def scaled(self, given: float) -> float:
        """The reverse of `given`. It errs downwards where a float cannot hold the given cost."""
        if not self.step:
            return given / self._unit
        steps = math.ceil((Fraction(given) - Fraction(math.ulp(given)) / 2) / self._given_step)
        return self._tiers.shrink_limit(max(steps, 0)) * self.step


def _in_steps(costs: Reals) -> tuple[Fraction, _Wholes | None]:
    """The costs' common step and their multiples of it, if they have one."""
    for places in range(7):
        wholes = np.rint(costs * 10**places)
        if wholes.max(initial=0) < 1e15 and (wholes / 10**places == costs).all():
            divisor = int(np.gcd.reduce(wholes.astype(np.int64))) or 1
            return Fraction(divisor, 10**places), wholes.astype(np.int64) // divisor
    distinct, place = np.unique(costs, return_inverse=True)
    step = common_step(distinct.tolist())
    if step is None or distinct[-1] > step * 10**30:
        return Fraction(1), None
    return step, np.array([exact(cost) // step for cost in distinct.tolist()], object)[place]


def _resolution(costs: Reals) -> float:
    """Less than any two costs differ by, and far less than most do, since sums lie closer."""
    distinct = np.unique(np.append(costs, 0))
    gaps = np.diff(distinct)
    gaps = np.sort(gaps[gaps > 4 * np.spacing(distinct[1:])])
    return float(min(gaps[0] / 2, gaps[len(gaps) // 10] / 1000))


def _unit(costs: Reals, are_whole: bool) -> float:
    """It brings costs into the range that suits SCIP. As a power of two it is exact."""
    costs = costs[costs > 0]
    if not len(costs) or (are_whole and costs.max() <= _LARGEST_PLAIN_COST):
        return 1.0
    typical = float(np.partition(costs, len(costs) // 2)[len(costs) // 2])
    unit = 2.0 ** (math.floor(math.log2(typical)) - 10)
    if are_whole:
        # SCIP rounds bounds up where costs are whole, with too little allowance for large ones.
        unit = min(max(unit, 2.0), 1 / _SMALLEST_STEP)
    return max(unit, float(2.0 ** math.ceil(math.log2(costs.max()) - 40)), 2.0**-1000)
