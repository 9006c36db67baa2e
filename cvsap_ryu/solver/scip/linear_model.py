"""The columns and rows of a SCIP model, and what its plugins need to read them."""

from collections.abc import Callable
from typing import Any, Generic

import numpy as np
import pyscipopt
from typing_extensions import TypeVar

from cvsap_ryu.solver.network import Ints, Reals, reals
from cvsap_ryu.solver.progress import Progress
from cvsap_ryu.solver.run import Run

_Answer = TypeVar("_Answer")
RunKind = TypeVar("RunKind", bound=Progress, default=Run)


class LinearModel(Generic[RunKind]):
    """A minimisation whose solutions stand for trees that cost `offset` more than they do."""

    def __init__(self, run: RunKind, model: Any, offset: float) -> None:
        self.run = run
        self.model = model
        self.variables: list[Any] = []
        self.offset = offset
        self._costs: list[float] = []
        self._error: BaseException | None = None

    def add_variables(self, costs: Reals, highest: Any, lowest: Any = 0, kind: str = "I") -> Ints:
        """Returns their columns."""
        first = len(self.variables)
        self._costs += costs.tolist()
        bounds = (np.broadcast_to(bound, len(costs)).tolist() for bound in (lowest, highest))
        for cost, low, high in zip(costs.tolist(), *bounds, strict=True):
            own_kind = "B" if kind == "I" and high <= 1 else kind
            self.variables.append(self.model.addVar(vtype=own_kind, lb=low, ub=high, obj=cost))
        return np.arange(first, len(self.variables), dtype=np.int32)

    def require(
        self,
        columns: Any,
        coefficients: Any,
        least: float | None = None,
        most: float | None = None,
        **flags: bool,
    ) -> None:
        terms = zip(np.asarray(columns).tolist(), np.asarray(coefficients).tolist(), strict=True)
        total = pyscipopt.Expr({pyscipopt.scip.Term(self.variables[c]): w for c, w in terms})
        self.model.addCons(pyscipopt.ExprCons(total, lhs=least, rhs=most), **flags)

    def require_difference(
        self, plus: Any, minus: Any, least: float | None = None, most: float | None = None
    ) -> None:
        signs = [1.0] * len(plus) + [-1.0] * len(minus)
        self.require([*plus, *minus], signs, least, most)

    def values(self, solution: Any = None) -> Reals:
        """Of the solution, or else of the current LP or pseudo solution."""
        return reals([self.model.getSolVal(solution, variable) for variable in self.variables])

    def cost(self, values: Reals) -> float:
        """Of the tree that an integer solution stands for."""
        return float((np.rint(values) * self._costs).sum()) + self.offset

    def interrupt(self) -> None:
        """From a callback. While SCIP sets its search up it refuses, and a later one asks again."""
        if self.model.getStage() != pyscipopt.SCIP_STAGE.INITSOLVE:
            self.model.interruptSolve()

    def guarded(self, callback: Callable[[], _Answer], fallback: _Answer) -> _Answer:
        """An exception cannot pass through SCIP, so it waits until SCIP has stopped."""
        try:
            return callback()
        except BaseException as error:
            self._error = self._error or error
            self.interrupt()
            return fallback
