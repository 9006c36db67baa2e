"""A silent SCIP model that follows a run, with cuts that are added as they are violated."""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Generic

import numpy as np
import pyscipopt
from typing_extensions import TypeVar

from cvsap_ryu.solver.network import Ints, Reals, reals
from cvsap_ryu.solver.progress import Progress
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.scip.follower import Follower
from cvsap_ryu.solver.scip.lazy_cuts import LazyCuts, Row

_Answer = TypeVar("_Answer")
_Run = TypeVar("_Run", bound=Progress[Any], default=Run)
# PySCIPOpt does not wrap SCIPinterruptLP, but it links the library that has it.
_interrupt_lp = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_uint)(
    ("SCIPinterruptLP", ctypes.PyDLL(pyscipopt.scip.__file__))
)
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class Program(Generic[_Run]):
    """A minimisation whose solutions stand for trees that cost `offset` more than they do."""

    def __init__(self, run: _Run, model: Any, offset: float) -> None:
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
        handler = LazyCuts(self, find_violated, separate, rising, falling)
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
        follower = Follower(self, on_solution, on_bound, cutoff or (lambda: self.run.cutoff))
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
def scip_program(run: _Run, offset: float = 0.0) -> Iterator[Program[_Run]]:
    model = pyscipopt.Model()
    try:
        model.hideOutput()
        model.setParam("misc/catchctrlc", False)
        model.setParam("randomization/randomseedshift", run.seed % 2**20)
        yield Program(run, model, offset)
    finally:
        # A model with Python plugins that lives until the interpreter exits can crash it.
        model.free()
