"""`--method heuristic`: good trees with no LP, for a fixed effort or until the time limit."""

from cvsap_ryu.solver.annealing import HOT, Annealer
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.steiner import is_steiner, reduce_steiner

_STEINER_PATIENCE = 8
_STEINER_ROUNDS = 200


def solve_heuristic(run: Run) -> None:
    if is_steiner(run.network):
        if remainder := reduce_steiner(run, _STEINER_PATIENCE):
            remainder.grow(remainder.network.graph.weight, _STEINER_ROUNDS, run.seed)
        return
    annealer = Annealer(run)
    if run.over or not annealer.prepare(run.limit()):
        return
    for sweeps in (300, 3000, 30000):
        if not run.over:
            annealer.improve(sweeps, HOT)
