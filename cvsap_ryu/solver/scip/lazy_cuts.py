"""The constraint handler for cuts that are too many to list."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyscipopt
from pyscipopt import SCIP_RESULT

from cvsap_ryu.solver.network import Ints, Reals, reals
from cvsap_ryu.solver.scip.linear_model import LinearModel


class Row(NamedTuple):
    """The weighted sum of the columns is at least `least`."""

    columns: Ints
    coefficients: Reals
    least: float


class LazyCuts(pyscipopt.Conshdlr):  # type: ignore[misc]
    def __init__(
        self,
        program: LinearModel[Any],
        find_violated: Callable[[Reals], Sequence[Row]],
        separate: Callable[[Reals], Sequence[Row]],
        rising: Ints,
        falling: Ints,
    ) -> None:
        self._program = program
        self._find_violated, self._separate = find_violated, separate
        self._rising, self._falling = rising, falling
        self._transformed: list[Any] = []

    def conslock(self, constraint: Any, locktype: int, positive: int, negative: int) -> None:
        variables = self._program.variables
        if constraint is not None and not constraint.isOriginal():
            variables = [self.model.getTransformedVar(variable) for variable in variables]
        for column in self._rising.tolist():
            self.model.addVarLocksType(variables[column], locktype, positive, negative)
        for column in self._falling.tolist():
            self.model.addVarLocksType(variables[column], locktype, negative, positive)

    def consinitsol(self, constraints: Any) -> None:
        self._transformed = [self.model.getTransformedVar(v) for v in self._program.variables]

    def conscheck(self, constraints: Any, solution: Any, *flags: bool) -> dict[str, Any]:
        return self._answer(lambda: self._check(solution), SCIP_RESULT.INFEASIBLE)

    def consenfops(self, *arguments: Any) -> dict[str, Any]:
        return self._answer(lambda: self._check(None), SCIP_RESULT.INFEASIBLE)

    def consenfolp(self, *arguments: Any) -> dict[str, Any]:
        return self._answer(self._enforce, SCIP_RESULT.CUTOFF)

    def conssepalp(self, *arguments: Any) -> dict[str, Any]:
        return self._answer(self._cut, SCIP_RESULT.DIDNOTRUN)

    def _answer(self, callback: Callable[[], Any], fallback: Any) -> dict[str, Any]:
        return {"result": self._program.guarded(callback, fallback)}

    def _check(self, solution: Any) -> Any:
        violated = self._find_violated(np.rint(self._program.values(solution)))
        return SCIP_RESULT.INFEASIBLE if violated else SCIP_RESULT.FEASIBLE

    def _lp_values(self) -> Reals:
        return reals([variable.getLPSol() for variable in self._transformed])

    def _enforce(self) -> Any:
        rows = self._find_violated(np.rint(self._lp_values()))
        return self._add(rows, forced=True) if rows else SCIP_RESULT.FEASIBLE

    def _cut(self) -> Any:
        if self._program.run.over:
            self._program.interrupt()
            return SCIP_RESULT.DIDNOTRUN
        rows = self._separate(self._lp_values())
        return self._add(rows, forced=False) if rows else SCIP_RESULT.DIDNOTFIND

    def _add(self, rows: Sequence[Row], forced: bool) -> Any:
        model, add_term, variables = self.model, self.model.addVarToRow, self._transformed
        for columns, coefficients, least in rows:
            row = model.createEmptyRowUnspec(lhs=least, rhs=None, local=False, removable=True)
            model.cacheRowExtensions(row)
            for column, coefficient in zip(columns.tolist(), coefficients.tolist(), strict=True):
                add_term(row, variables[column], coefficient)
            model.flushRowExtensions(row)
            infeasible = model.addCut(row, forcecut=forced)
            if not infeasible:
                model.addPoolCut(row)
            model.releaseRow(row)
            if infeasible:
                return SCIP_RESULT.CUTOFF
        return SCIP_RESULT.SEPARATED
