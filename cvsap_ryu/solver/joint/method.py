"""The plan of a joint solve: a first answer, then bounds and better answers by turns."""

import itertools
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from cvsap_ryu.solver.joint.alone import Alone
from cvsap_ryu.solver.joint.bounds import is_small, lasting_dual, raise_bound, whole_dual
from cvsap_ryu.solver.joint.model import Model
from cvsap_ryu.solver.joint.native import Dual, NativeProblem, Search
from cvsap_ryu.solver.joint.points import points_of
from cvsap_ryu.solver.joint.room import make_room, settle_if_small, take_and_diagnose
from cvsap_ryu.solver.joint.run import JointRun
from cvsap_ryu.solver.joint.sizes import flow_count

_ENDLESS = 2**60
_FIRST_TURN_SECONDS, _LONGEST_TURN_SECONDS = 0.01, 2.0
_FIRST_TRIES = 4
_WHOLE_SECONDS = 5.0
_ALONE_SHARE, _ALONE_SECONDS = 0.2, 10.0
# SCIP needs about this long for each route variable before it is of any use.
_SCIP_SECONDS_A_FLOW = 2e-3
_SEARCH_SECONDS_A_FLOW = 2e-4
_MOST_FLOWS = 200_000
_HEURISTIC_TURNS = 8
# With no time limit and no proof in reach, the search ends after so many turns with no gain.
_IDLE_TURNS = 15
_BEST_EFFORT_RESTARTS = 8


def solve_jointly(run: JointRun, exact: bool) -> None:
    """Unless `exact`, it uses no integer program of the whole and makes a fixed effort."""
    if run.problem.make_room:
        make_room(run, exact)
        return
    plan = _Plan(run)
    plan.find_first()
    if not run.has_tree and any(pair.best_effort for pair in run.problem.pairs):
        plan.share_least(exact)
        return
    plan.bound_each_request(exact)
    flows = flow_count(run.model)
    if exact and flows <= _MOST_FLOWS and flows * _SCIP_SECONDS_A_FLOW <= run.seconds_left:
        plan.take_turns(seconds=flows * _SEARCH_SECONDS_A_FLOW)
        plan.finish_exactly()
    plan.take_turns(most=_ENDLESS if exact else _HEURISTIC_TURNS)


class _Plan:
    def __init__(self, run: JointRun) -> None:
        self._run = run
        self._problem = NativeProblem(run.model, run.starts)
        self._seeds = itertools.count(run.seed << 32)
        self._searches = [Search(self._problem, next(self._seeds))]
        self._sweep = sum(1 + len(demand.terminals) // 3 for demand in run.model.demands)
        self._turn_seconds = _FIRST_TURN_SECONDS
        self._dual: Dual | None = None

    def find_first(self) -> None:
        run, search = self._run, self._searches[0]
        is_strict = not any(pair.best_effort for pair in run.problem.pairs)
        for _ in range(_FIRST_TRIES):
            outcome = search.run(100 + self._sweep, run.first_tree_limit(), until_it_fits=True)
            (take_and_diagnose if is_strict else JointRun.take)(run, outcome)
            if run.has_tree or run.solved or outcome.unbuilt is not None:
                break
        if run.has_tree and not run.over:
            run.take(search.run(4 * self._sweep, run.limit()))

    def share_least(self, exact: bool) -> None:
        """For best-effort pairs that could not be kept wholly apart."""
        run = self._run
        run.give_up_on_bounds()
        run.model = Model(run.problem, strict=False)
        run.closest_load = None
        problem = NativeProblem(run.model, run.starts)
        for restart in range(_BEST_EFFORT_RESTARTS):
            search = Search(problem, next(self._seeds))
            if not run.has_tree:
                first = search.run(300 << restart, run.first_tree_limit(), until_it_fits=True)
                take_and_diagnose(run, first)
            if exact and restart == 1 and not run.has_tree:
                settle_if_small(run)
            run.take(search.run(100 + 40 * self._sweep, run.limit()))
            if run.over:
                return

    def bound_each_request(self, exact: bool) -> None:
        """With the others out of the way. That often settles an instance."""
        run, search = self._run, self._searches[0]
        if run.over:
            return
        if dual := whole_dual(run, self._problem, min(run.seconds_left / 3, _WHOLE_SECONDS)):
            raise_bound(run, dual, 0)
            if not run.over:
                run.take(Search(self._problem, next(self._seeds)).run(0, run.limit(), dual=dual))
        if run.over or not exact or all(map(is_small, run.model.demands)):
            return
        alone = Alone(run)
        alone.solve(min(_ALONE_SHARE * run.seconds_left, _ALONE_SECONDS))
        if alone.fit and alone.open and not run.over:
            alone.solve((1 - _ALONE_SHARE) * run.seconds_left)
        trees = [
            points_of(run.model, demand, tree.trees[0])
            if tree.has_tree and not demand.request.pinned
            else []
            for demand, tree in zip(run.model.demands, alone.results, strict=True)
        ]
        if not run.over:
            run.take(search.run(4 * self._sweep, run.limit(), trees=trees))

    def take_turns(self, seconds: float = math.inf, most: int = _ENDLESS) -> None:
        """The bound and the search each get all cores in turn, for ever longer."""
        run, end, idle = self._run, time.monotonic() + seconds, 0
        if run.over:
            return
        dual = self._dual = self._dual or lasting_dual(run, self._problem)
        while len(self._searches) < run.cores:
            self._searches.append(Search(self._problem, next(self._seeds)))
        with ThreadPoolExecutor(run.cores, "cvsap-solve") as pool:
            for _ in range(most):
                before = (run.cost, run.bound)
                if dual is not None:
                    raise_bound(run, dual, self._turn_seconds)
                if run.over:
                    return
                list(pool.map(self._search_for_a_turn, self._searches))
                self._turn_seconds = min(1.5 * self._turn_seconds, _LONGEST_TURN_SECONDS)
                idle = idle + 1 if before == (run.cost, run.bound) else 0
                is_stuck = idle >= _IDLE_TURNS and run.deadline == math.inf
                if run.over or time.monotonic() >= end or is_stuck:
                    return

    def _search_for_a_turn(self, search: Search) -> None:
        run = self._run
        outcome = search.run(_ENDLESS, run.slice(self._turn_seconds), dual=self._dual)
        take_and_diagnose(run, outcome._replace(unbuilt=None))

    def finish_exactly(self) -> None:
        """A second core goes on searching meanwhile."""
        run, done = self._run, threading.Event()
        if run.over:
            return
        from cvsap_ryu.solver.joint.exact import solve_exactly

        def accompany() -> None:
            while run.cores > 1 and not run.over and not done.is_set():
                self._search_for_a_turn(self._searches[0])

        with ThreadPoolExecutor(1, "cvsap-solve") as pool:
            companion = pool.submit(accompany)
            try:
                solve_exactly(run)
            finally:
                done.set()
        companion.result()
