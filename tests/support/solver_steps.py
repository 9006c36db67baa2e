"""The exact steps of `auto` alone, with no heuristic to hide a wrong bound behind a right tree."""

import numpy as np

from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.diagnosis import diagnose
from cvsap_ryu.solver.network import ROOT_NODE, ints
from cvsap_ryu.solver.steiner import Remainder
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
    return run.final_result()


def by_steiner_cuts(instance):
    """With no reductions."""
    run = new_run(instance)
    arcs = ints(np.flatnonzero(run.network.graph.tail != ROOT_NODE))
    graph, terminals = run.network.graph.subgraph(arcs), run.network.terminal_nodes
    originals = list(arcs[:, None])
    whole = Remainder(run, kernels.Reduction(ints([]), 0, ints([]), terminals, graph, originals))

    class Offering(Deaf):
        def on_integral(self, choice):
            whole.offer(choice.arcs[choice.shares > 0.5].tolist())

    search = ArcSearch(run, ArcProblem.on_nodes(graph, terminals), Offering())
    search.relax()
    search.branch()
    return run.final_result()
