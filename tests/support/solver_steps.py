"""The exact steps of `auto` alone, with no heuristic to hide a wrong bound behind a right tree."""

from cvsap_ryu.problem.numbering import result_of
from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.diagnosis import diagnose
from cvsap_ryu.solver.virtual.problem import ArcProblem
from cvsap_ryu.solver.virtual.routing import branch_with_routes
from cvsap_ryu.solver.virtual.search import ArcSearch
from tests.support.random_instances import new_run


class Deaf:
    def on_fractional(self, choice):
        pass

    def on_integral(self, choice):
        pass


def by_virtual_arcs(instance, relaxed_first):
    run = new_run(instance)
    diagnose(run)
    if not run.over:
        distances = kernels.Search(run.network).distances(run.limit())
        search = ArcSearch(run, ArcProblem.on_members(run.network, distances), Deaf())
        search.relax()
        if relaxed_first:
            search.branch()
        branch_with_routes(run, search, Deaf())
    return result_of(instance, run.problem, run.final_result())
