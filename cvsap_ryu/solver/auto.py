"""`--method auto`: the cheapest way to a proof that the instance allows.

SCIP is imported only where the kernels leave something open.
"""

import math

import numpy as np

from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.general.annealing import HOT, Annealer
from cvsap_ryu.solver.general.branch_and_price import branch_and_price
from cvsap_ryu.solver.general.subsets import subset_seconds
from cvsap_ryu.solver.methods import load_method
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.steiner.method import bound_by_steiner, is_steiner, solve_steiner
from cvsap_ryu.solver.tree import Tree, fits

_INSTANT_SECONDS, _SECONDS_A_PAIR = 0.002, 5e-7
_FIRST_SWEEPS = 300
_MOST_VIRTUAL_ARCS, _MOST_PAIRS_FOR_SCIP = 8_000_000, 100_000


def solve_auto(run: Run) -> None:
    (solve_steiner if is_steiner(run.network) else _solve_general)(run)


def _solve_general(run: Run) -> None:
    network = run.network
    forecast = subset_seconds(network)
    relaxed = None
    if forecast < _INSTANT_SECONDS:
        relaxed = _solve_by_subsets(run, run.first_tree_limit())
    if run.over and run.has_tree:
        return
    annealer = Annealer(run)
    if relaxed is None and forecast < min(_rival_seconds(run), run.seconds_left):
        relaxed = _solve_by_subsets(run, run.limit())
    if relaxed and not run.over and annealer.prepare(run.limit()):
        annealer.route([(member, branch.parent) for member, branch in relaxed.items()])
    if not run.over:
        bound_by_steiner(run)
    if not run.over and annealer.prepare(run.limit()):
        annealer.improve(_FIRST_SWEEPS, HOT)
    if run.over:
        return
    if annealer.distances is None or annealer.distances.size > _MOST_VIRTUAL_ARCS:
        # There are too many virtual arcs to list, and the paper's model grows only linearly.
        load_method("virtucast")(run)
        return
    costs = (run.cost, annealer.unrouted_cost, run.bound, run.network.terminal_count)
    typical_cost = next(cost for cost in costs if 0 < cost < math.inf)
    undecided = branch_and_price(run, annealer.search, typical_cost)
    if run.over:
        return
    if undecided.sum() > _MOST_PAIRS_FOR_SCIP:
        load_method("virtucast")(run)
    else:
        from cvsap_ryu.solver.general.mip.method import solve_on_virtual_arcs

        solve_on_virtual_arcs(run, annealer, np.where(undecided, annealer.distances, np.inf))


def _rival_seconds(run: Run) -> float:
    """About what branch and price would take on few terminals. Without a step it needs SCIP."""
    pairs = run.network.root * len(run.network.hubs)
    return _INSTANT_SECONDS * (1 if run.scale.step else 10) + pairs * _SECONDS_A_PAIR


def _solve_by_subsets(run: Run, limit: kernels.Limit) -> Tree | None:
    """Returns the program's tree, which may break capacities. It leaves infeasibility to others,
    which can name the cause."""
    bound, tree = kernels.subset_program(run.network, limit)
    if tree is not None:
        if fits(run.network, tree):
            run.offer(tree)
        run.prove(bound, is_exact=True)
    return tree
