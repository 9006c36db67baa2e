"""A silent SCIP model that follows a run, with cuts that are added as they are violated."""

import ctypes
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_RESULT

from cvsap_ryu.solver.network import Ints, Reals, reals
from cvsap_ryu.solver.run import Run

_Answer = TypeVar("_Answer")
# SCIP's bounds are exact only to its tolerances.
_BOUND_NOISE = 1e-9
# PySCIPOpt does not wrap SCIPinterruptLP, but it links the library that has it.
_interrupt_lp = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_uint)(
    ("SCIPinterruptLP", ctypes.PyDLL(pyscipopt.scip.__file__))
)
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class Row(NamedTuple):
    """The weighted sum of the columns is at least `least`."""

    columns: Ints
    coefficients: Reals
    least: float

    def shortfall(self, values: Reals) -> float:
        return self.least - float(values[self.columns] @ self.coefficients)


class Program:
    """A minimisation whose solutions stand for trees that cost `offset` more than they do."""

    def __init__(self, run: Run, model: Any, offset: float) -> None:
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

    def guarded(self, callback: Callable[[], _Answer], fallback: _Answer) -> _Answer:
        """An exception cannot pass through SCIP, so it waits until SCIP has stopped."""
        try:
            return callback()
        except BaseException as error:
            self._error = self._error or error
            self.model.interruptSolve()
            return fallback

    def add_lazy_cuts(
        self,
        find_violated: Callable[[Reals], Sequence[Row]],
        separate: Callable[[Reals], Sequence[Row]],
        rising: Ints,
        falling: Ints,
    ) -> None:
        """`find_violated` must be exact on integer values; `separate` gets fractional ones.

        A cut may need the columns in `rising` to rise, and those in `falling` to fall.
        """
        handler = _LazyCuts(self, find_violated, separate, rising, falling)
        self.model.includeConshdlr(
            handler,
            "connectivity",
            "every member reaches the root",
            sepapriority=100_000,
            enfopriority=-2_000_000,
            chckpriority=-2_000_000,
            sepafreq=1,
            eagerfreq=-1,
        )
        self.model.addPyCons(self.model.createCons(handler, "connectivity", propagate=False))
        # These reason about the whole model, and would miss the cuts that it does not hold yet.
        self.model.setParam("misc/usesymmetry", 0)
        self.model.setParam("constraints/components/maxprerounds", 0)
        self.model.setParam("constraints/components/propfreq", -1)

    def optimize(
        self,
        on_solution: Callable[[Reals], None],
        on_bound: Callable[[float], None],
        cutoff: Callable[[], float] | None = None,
    ) -> None:
        """Search within the cutoff, by default the run's. If nothing is there, the last bound
        is infinite."""
        if self.run.over:
            return
        follower = _Follower(self, on_solution, on_bound, cutoff or (lambda: self.run.cutoff))
        self.model.includeEventhdlr(follower, "follower", "exchanges news with the run")
        self.model.setParam("limits/time", min(self.run.seconds_left, 1e20))
        follower.tighten()
        with self.run.on_stop(self._interrupt):
            self.model.optimizeNogil()
        if self._error is not None:
            raise self._error
        follower.take_solution()
        if self.model.getStatus() in ("optimal", "infeasible", "inforunbd"):
            on_bound(follower.best)
        else:
            follower.take_bound()

    def _interrupt(self) -> None:
        """From another thread. `interruptSolve` would wait for the end of the running LP."""
        if self.model.getStage() == pyscipopt.SCIP_STAGE.SOLVING:
            capsule = ctypes.py_object(self.model.to_ptr(give_ownership=False))
            _interrupt_lp(_capsule_pointer(capsule, b"scip"), True)


@contextmanager
def scip_program(run: Run, offset: float = 0.0) -> Iterator[Program]:
    model = pyscipopt.Model()
    try:
        model.hideOutput()
        model.setParam("misc/catchctrlc", False)
        model.setParam("randomization/randomseedshift", run.seed % 2**20)
        yield Program(run, model, offset)
    finally:
        # A model with Python plugins that lives until the interpreter exits can crash it.
        model.free()


class _Follower(pyscipopt.Eventhdlr):  # type: ignore[misc]
    def __init__(
        self,
        program: Program,
        on_solution: Callable[[Reals], None],
        on_bound: Callable[[float], None],
        cutoff: Callable[[], float],
    ) -> None:
        self._program = program
        self._on_solution, self._on_bound, self._cutoff = on_solution, on_bound, cutoff
        self._limit = self.best = math.inf

    def eventinit(self) -> None:
        events = SCIP_EVENTTYPE
        for event in (
            events.BESTSOLFOUND,
            events.DUALBOUNDIMPROVED,
            events.NODESOLVED,
            events.PRESOLVEROUND,
        ):
            self.model.catchEvent(event, self)

    def eventexec(self, event: Any) -> None:
        self._program.guarded(lambda: self._exchange(event.getType()), None)

    def _exchange(self, event: int) -> None:
        if event == SCIP_EVENTTYPE.BESTSOLFOUND:
            self.take_solution()
        elif event & SCIP_EVENTTYPE.NODESOLVED:
            self.tighten()
        elif event == SCIP_EVENTTYPE.DUALBOUNDIMPROVED:
            self.take_bound()
        if self._program.run.over:
            self.model.interruptSolve()

    def tighten(self) -> None:
        limit = self._cutoff()
        if limit < min(self._limit, self.best):
            self._limit = limit
            self._program.model.setObjlimit(limit - self._program.offset)

    def take_solution(self) -> None:
        program = self._program
        if program.model.getNSols() == 0:
            return
        values = program.values(program.model.getBestSol())
        if program.cost(values) < self.best:
            self.best = program.cost(values)
            self._on_solution(values)

    def take_bound(self) -> None:
        bound = self._program.model.getDualbound()
        if abs(bound) < 1e20:
            bound += self._program.offset - abs(bound) * _BOUND_NOISE
            self._on_bound(min(bound, self.best, self._limit))


class _LazyCuts(pyscipopt.Conshdlr):  # type: ignore[misc]
    def __init__(
        self,
        program: Program,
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
            self.model.interruptSolve()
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
