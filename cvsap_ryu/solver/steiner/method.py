"""The special case in which streams can merge wherever they meet: a Steiner arborescence.

Such a tree uses each arc once, so no link capacity binds.
"""

import math
from concurrent.futures import ThreadPoolExecutor, as_completed
from enum import IntEnum, IntFlag

import numpy as np

from cvsap_ryu.solver.bindings import kernel
from cvsap_ryu.solver.diagnosis import diagnose
from cvsap_ryu.solver.network import Network
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.tree import tree_of

# Smaller instances are solved in about the time that it takes to report a tree.
_MOST_ARCS_WITHOUT_A_FIRST_TREE = 5000
_HEURISTIC_PATIENCE = 30


def is_steiner(network: Network) -> bool:
    return bool(kernel("is_steiner")(network.handle))


def bound_by_steiner(run: Run) -> None:
    """Any tree holds a Steiner arborescence, and pays for enough sites to serve its terminals."""
    network = run.network
    paths = kernel("dual_ascent")(network.handle, run.limit())
    absorbs = network.usable_capacity[network.sites] - 1
    cost = network.member_cost[network.sites][absorbs > 0]
    absorbs = absorbs[absorbs > 0]
    # A fractional knapsack: the sites that take streams away most cheaply come first.
    order = np.argsort(cost / absorbs)
    missing = network.terminal_count - network.usable_capacity[network.root]
    sites = np.interp(missing, np.cumsum([0, *absorbs[order]]), np.cumsum([0, *cost[order]]))
    run.prove(paths + float(sites))


class Method(IntFlag):
    """Those of `steiner/solver.hpp`."""

    RECOMBINATION = 1
    SUBSETS = 2
    CUTS = 4
    ALL = RECOMBINATION | SUBSETS | CUTS


class _Step(IntEnum):
    LOOK = 0
    START = 1
    WORK = 2


class SteinerSearch:
    """The compiled search, which reports to the run. It ignores trees from `cost_to_beat` up."""

    def __init__(self, run: Run, methods: Method, cost_to_beat: float = math.inf) -> None:
        self._run = run
        self._rounds_without_gain = 0
        self._handle = kernel("steiner_solver")(
            run.network.handle,
            step=run.scale.step,
            resolution=run.scale.resolution,
            cost_to_beat=cost_to_beat,
            methods=methods,
            seed=run.seed,
            limit=run.limit(),
        )

    def start(self) -> None:
        if self._run.network.graph.arc_count > _MOST_ARCS_WITHOUT_A_FIRST_TREE:
            self._take(_Step.LOOK)
        self._take(_Step.START)

    def work(self, patience: float = math.inf) -> None:
        """Several threads may call it. It ends after `patience` heuristic rounds with no gain."""
        while not self._run.over and self._rounds_without_gain < patience:
            if not self._take(_Step.WORK):
                return

    def _take(self, step: _Step) -> bool:
        run = self._run
        had_work, bound, rounds, branches = kernel("steiner_step")(
            self._handle, run.network.handle, step, run.cutoff
        )
        self._rounds_without_gain = rounds
        if tree := tree_of(branches):
            run.offer(tree, is_tidy=True)
        elif bound == math.inf and not run.has_tree:
            diagnose(run)
        run.prove(bound, is_exact=True)
        return bool(had_work)


def solve_steiner(run: Run) -> None:
    search = SteinerSearch(run, Method.ALL)
    search.start()
    if run.over:
        return
    threads = min(run.cores, len(Method))
    with ThreadPoolExecutor(threads, "cvsap-steiner") as pool:
        try:
            for worker in as_completed([pool.submit(search.work) for _ in range(threads)]):
                worker.result()
        except BaseException:
            run.abandon()
            raise


def recombine_steiner_trees(run: Run) -> None:
    search = SteinerSearch(run, Method.RECOMBINATION)
    search.start()
    search.work(_HEURISTIC_PATIENCE)
