"""`--method auto`: the cheapest way to a proof that the instance allows."""

from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.annealing import HOT, Annealer
from cvsap_ryu.solver.methods import load_method
from cvsap_ryu.solver.run import Run
from cvsap_ryu.solver.steiner import is_steiner, reduce_steiner
from cvsap_ryu.solver.subsets import subset_seconds
from cvsap_ryu.solver.tree import fits

_QUICK_SECONDS = 0.05


def solve_auto(run: Run) -> None:
    if is_steiner(run.network):
        remainder = reduce_steiner(run, patience=2)
        if remainder and subset_seconds(remainder.network) < 1:
            remainder.solve_by_subsets()
    else:
        annealer = Annealer(run)
        if not run.over and subset_seconds(run.network) < _QUICK_SECONDS:
            bound, tree = kernels.subset_program(run.network, run.limit())
            if tree is not None and fits(run.network, tree):
                run.offer(tree)
            run.prove(bound)
        if not run.over and annealer.prepare(run.limit()):
            annealer.improve(3000, HOT)
    if not run.over:
        load_method("virtucast")(run)
