"""An arc problem as an integer program in SCIP."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from pyscipopt import SCIP_PARAMSETTING

from cvsap_ryu.solver.network import Ints, Reals, ints
from cvsap_ryu.solver.scip import Program, Row
from cvsap_ryu.solver.virtual.cuts import Cut, Separator, cut_rows
from cvsap_ryu.solver.virtual.problem import ArcProblem

_LEAST_VIOLATION = 0.02
# The LP is tight and its rows are dense, so simplex iterations are what there is to save.
_SETTINGS = {
    "branching/relpscost/inititer": 50,
    "branching/relpscost/maxreliable": 1.0,
    "conflict/enable": False,
    "constraints/connectivity/sepafreq": 1,
    "constraints/linear/sepafreq": 0,
    "lp/scaling": 0,
    "separating/maxrounds": 3,
    "separating/maxstallroundsroot": 3,
    "separating/poolfreq": 1,
}


class Choice(NamedTuple):
    """How much of each node is in use, and how much of some of the problem's arcs."""

    in_use: Reals
    arcs: Ints
    shares: Reals

    def is_integral(self) -> bool:
        return bool((np.abs(self.shares - np.rint(self.shares)) < 1e-6).all())


class ArcModel:
    """The columns and rows for some of a problem's arcs, in a program that has none yet."""

    def __init__(
        self,
        program: Program,
        problem: ArcProblem,
        arcs: Ints,
        cuts: Sequence[Cut],
        on_fractional: Callable[[Choice], None],
    ) -> None:
        self._program, self._arcs, self._on_fractional = program, arcs, on_fractional
        self.part = part = problem.restricted(arcs)
        self._separator = Separator(program.run, part)
        self.node_columns = program.add_variables(part.node_cost, 1, part.required)
        self.arc_columns = program.add_variables(part.graph.weight, 1)
        self._size = len(program.variables)
        degrees = part.degree_rows()
        for columns, coefficients, least in degrees.equations():
            program.require(columns, coefficients, least, least)
        for row in degrees.inequalities():
            program.require(*row)
        implied = dict.fromkeys(("check", "enforce", "propagate"), False)
        for row in cut_rows(part.graph, cuts):
            program.require(*row, None, dynamic=True, removable=True, **implied)
        sites = np.flatnonzero(~part.required).tolist()
        for site in sites:
            program.model.chgVarBranchPriority(program.variables[site], 1)
        if part.node_cost.any():
            # An LP likes to pay for part of one more site, so the count is branched on first.
            count = program.add_variables(np.zeros(1), len(sites))
            program.require_difference(sites, count, 0, 0)
            program.model.chgVarBranchPriority(program.variables[count[0]], 2)

    def add_lazy_cuts(self, more: Callable[[Reals], list[Row]] = lambda _: []) -> None:
        """`more` separates the cuts of columns that were added after this model's."""
        columns, model = ints(range(self._size)), self._program.model
        self._program.add_lazy_cuts(
            lambda values: cut_rows(self.part.graph, self._separator.exact(values[: self._size])),
            lambda values: more(values) + self._separate(values[: self._size]),
            columns,
            columns,
        )
        model.setHeuristics(SCIP_PARAMSETTING.OFF)
        model.setSeparating(SCIP_PARAMSETTING.OFF)
        model.setPresolve(SCIP_PARAMSETTING.OFF)
        model.setParams(_SETTINGS)

    def choice(self, values: Reals) -> Choice:
        return Choice(values[self.node_columns], self._arcs, values[self.arc_columns])

    def _separate(self, values: Reals) -> list[Row]:
        self._on_fractional(self.choice(values))
        return cut_rows(self.part.graph, self._separator.separate(values, _LEAST_VIOLATION))
