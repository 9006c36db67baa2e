"""The event handler that exchanges solutions, bounds and cutoffs between SCIP and a run."""

import math
from collections.abc import Callable
from typing import Any

import pyscipopt
from pyscipopt import SCIP_EVENTTYPE

from cvsap_ryu.solver.network import Reals
from cvsap_ryu.solver.scip.linear_model import LinearModel

# SCIP's bounds are exact only to its tolerances.
_BOUND_NOISE = 1e-9


class Follower(pyscipopt.Eventhdlr):  # type: ignore[misc]
    def __init__(
        self,
        program: LinearModel[Any],
        on_solution: Callable[[Reals], None],
        on_bound: Callable[[float], None],
    ) -> None:
        self._program = program
        self._on_solution, self._on_bound = on_solution, on_bound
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
        model, is_node_done = self.model, event & SCIP_EVENTTYPE.NODESOLVED
        if event == SCIP_EVENTTYPE.BESTSOLFOUND:
            self.take_solution()
        if self._program.run.over:
            self._program.interrupt()
            return
        if is_node_done:
            self.tighten()
        # While SCIP puts an unfinished node back, its dual bound overlooks that node. At the root
        # this shows as a closed gap, which `take_bound` ignores.
        is_at_root = event == SCIP_EVENTTYPE.DUALBOUNDIMPROVED and model.getNNodes() <= 1
        if (is_node_done or is_at_root) and model.getStatus() == "unknown":
            self.take_bound()

    def tighten(self) -> None:
        limit = self._program.run.cutoff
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
        """Only SCIP's final status may close the gap."""
        model = self._program.model
        bound = model.getDualbound()
        if abs(bound) < 1e20 and model.isLT(bound, model.getPrimalbound()):
            self._on_bound(bound + self._program.offset - abs(bound) * _BOUND_NOISE)
