"""What the reductions leave of a Steiner problem, by directed cuts on the network's own arcs."""

import itertools

import numpy as np

from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.steiner import Remainder
from cvsap_ryu.solver.subsets import subset_seconds
from cvsap_ryu.solver.time_share import TimeShare
from cvsap_ryu.solver.virtual.model import Choice
from cvsap_ryu.solver.virtual.problem import ArcProblem
from cvsap_ryu.solver.virtual.search import ArcSearch

_REGROW_ROUNDS = 8
_ROUNDING_TIME_SHARE = 0.2
# Where the LP leaves a gap, the dynamic program is the safer bet up to this long.
_SUBSET_SECONDS = 5.0


def solve_remainder(run: Run, remainder: Remainder) -> None:
    problem = ArcProblem.on_nodes(remainder.network.graph, remainder.network.terminal_nodes)
    search = ArcSearch(run, problem, _Rounding(run, remainder), remainder.fixed_cost)
    search.relax()
    if not run.over and subset_seconds(remainder.network) < min(_SUBSET_SECONDS, run.seconds_left):
        remainder.solve_by_subsets()
    search.branch()


class _Rounding:
    def __init__(self, run: Run, remainder: Remainder) -> None:
        self._remainder = remainder
        self._seeds = itertools.count(run.seed)
        self._share = TimeShare(_ROUNDING_TIME_SHARE)

    def on_fractional(self, choice: Choice) -> None:
        if not self._share.is_due() and not choice.is_integral():
            return
        with self._share:
            guide = self._remainder.network.graph.weight.copy()
            guide[choice.arcs] *= np.clip(1 - choice.shares, 0, 1)
            self._remainder.grow(guide, _REGROW_ROUNDS, next(self._seeds))

    def on_integral(self, choice: Choice) -> None:
        self._remainder.offer(choice.arcs[choice.shares > 0.5].tolist())
