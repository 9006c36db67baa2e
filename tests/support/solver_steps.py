"""The exact steps of `auto` alone, with no heuristic to hide a wrong bound behind a right tree."""

from cvsap_ryu.problem.numbering import result_of
from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.diagnosis import diagnose
from cvsap_ryu.solver.general.mip.method import solve_on_virtual_arcs
from tests.support.random_instances import new_run


class NoHeuristic:
    def route(self, parents):
        pass


def by_virtual_arcs(instance):
    run = new_run(instance)
    diagnose(run)
    if not run.over:
        distances = kernels.Search(run.network).distances(run.limit())
        solve_on_virtual_arcs(run, NoHeuristic(), distances)
    return result_of(instance, run.problem, run.final_result())
