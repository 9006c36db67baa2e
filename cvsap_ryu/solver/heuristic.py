"""`--method heuristic`: good trees with no LP, for a fixed effort or until the time limit."""

from cvsap_ryu.solver.general.annealing import HOT, WARM, Annealer
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.steiner.method import bound_by_steiner, is_steiner, recombine_steiner_trees

# Short rounds come first, so that any time limit meets a finished one.
_ROUNDS = ((300, HOT), (3000, HOT), (20_000, HOT), (20_000, WARM), (20_000, HOT))
_MOST_STEPS_A_ROUND = 5_000_000


def solve_heuristic(run: Run) -> None:
    if is_steiner(run.network):
        recombine_steiner_trees(run)
        return
    annealer = Annealer(run)
    if not run.over:
        bound_by_steiner(run)
    if run.over or not annealer.prepare(run.limit()):
        return
    most_sweeps = _MOST_STEPS_A_ROUND // run.network.terminal_count
    for sweeps, heat in _ROUNDS:
        if not run.over:
            annealer.improve(min(sweeps, most_sweeps), heat, routed=annealer.links_bind)
