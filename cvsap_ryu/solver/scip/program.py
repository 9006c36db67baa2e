"""A silent SCIP model that follows a run, with cuts that are added as they are violated."""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import pyscipopt

from cvsap_ryu.solver.network import Ints, Reals
from cvsap_ryu.solver.scip.follower import Follower
from cvsap_ryu.solver.scip.lazy_cuts import LazyCuts, Row
from cvsap_ryu.solver.scip.linear_model import LinearModel, RunKind

# PySCIPOpt does not wrap SCIPinterruptLP, but it links the library that has it.
_interrupt_lp = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_uint)(
    ("SCIPinterruptLP", ctypes.PyDLL(pyscipopt.scip.__file__))
)
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class Program(LinearModel[RunKind]):
    """A model with its plugins, which can be solved."""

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
    ) -> None:
        """Search within the run's cutoff. If nothing is there, the last bound is infinite."""
        if self.run.over:
            return
        follower = Follower(self, on_solution, on_bound)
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
def scip_program(run: RunKind, offset: float = 0.0) -> Iterator[Program[RunKind]]:
    model = pyscipopt.Model()
    try:
        model.hideOutput()
        model.setParam("misc/catchctrlc", False)
        # It would make the costs whole numbers again; see `cost_scale.py`.
        model.setParam("misc/scaleobj", run.scale.step == 1)
        model.setParam("randomization/randomseedshift", run.seed % 2**20)
        yield Program(run, model, offset)
    finally:
        # A model with Python plugins that lives until the interpreter exits can crash it.
        model.free()
