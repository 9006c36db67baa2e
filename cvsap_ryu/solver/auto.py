"""`--method auto`: the cheapest way to a proof that the instance allows.

SCIP is imported only where the kernels leave something open.
"""

import math

import numpy as np

from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.annealing import HOT, Annealer
from cvsap_ryu.solver.branch_and_price import branch_and_price
from cvsap_ryu.solver.methods import load_method
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.steiner import bound_by_steiner, is_steiner, reduce_steiner
from cvsap_ryu.solver.subsets import subset_seconds
from cvsap_ryu.solver.tree import fits

# An LP would take about this long on the smallest instances.
_QUICK_SECONDS = 0.1
_STEINER_PATIENCE = 2
_FIRST_SWEEPS = 300
_MOST_VIRTUAL_ARCS = 8_000_000


def solve_auto(run: Run) -> None:
    (_solve_steiner if is_steiner(run.network) else _solve_general)(run)


def _solve_steiner(run: Run) -> None:
    remainder = reduce_steiner(run, _STEINER_PATIENCE)
    if remainder is None:
        return
    if subset_seconds(remainder.network) < _QUICK_SECONDS:
        remainder.solve_by_subsets()
    if not run.over:
        from cvsap_ryu.solver.virtual.steiner import solve_remainder

        solve_remainder(run, remainder)


def _solve_general(run: Run) -> None:
    annealer = Annealer(run)
    if not run.over and subset_seconds(run.network) < min(_QUICK_SECONDS, run.seconds_left):
        _solve_by_subsets(run, annealer)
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
    if not run.over:
        from cvsap_ryu.solver.virtual.general import solve_on_virtual_arcs

        solve_on_virtual_arcs(run, annealer, np.where(undecided, annealer.distances, np.inf))


def _solve_by_subsets(run: Run, annealer: Annealer) -> None:
    bound, tree = kernels.subset_program(run.network, run.limit())
    if tree is not None and fits(run.network, tree):
        run.offer(tree)
    run.prove(bound)
    if tree is not None and not run.over and annealer.prepare(run.limit()):
        annealer.route([(member, branch.parent) for member, branch in tree.items()])
