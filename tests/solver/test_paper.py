"""The paper's algorithms, one by one."""

import random

import numpy as np
import pytest

from cvsap_ryu import Instance, Link, Site, solve
from cvsap_ryu.problem.generators import grid_instance
from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.network import Graph, ints, reals
from cvsap_ryu.solver.paper.decompose import decompose
from cvsap_ryu.solver.paper.extended import ExtendedGraph
from cvsap_ryu.solver.paper.rounding import flow_deco_round, prune_steiner_nodes
from cvsap_ryu.solver.paper.virtucast import SingleCommodityModel
from cvsap_ryu.solver.scip import scip_program
from cvsap_ryu.solver.tree import Branch, fits, tidy, tree_cost
from tests.support.random_instances import new_run


def insertion_tree(seed):
    """A feasible tree with long, crossing paths."""
    run = new_run(grid_instance(8, seed, link_capacity=6))
    _, tree = kernels.Search(run.network).first(run.limit())
    return run, ExtendedGraph(run.network), tidy(run.network, tree)


@pytest.mark.parametrize(("terminal_cuts", "relaxation"), [(False, 1.6), (True, 2)])
def test_terminal_cuts_strengthen_the_appendix_example(terminal_cuts, relaxation):
    links = (Link("t", "s"), Link("s", "r"))
    # Nine more terminals, free of charge, keep the site's capacity from being cut down to one.
    others = tuple(range(9))
    links += tuple(Link(other, "r", 0) for other in others)
    run = new_run(Instance("aggregation", "r", ("t", *others), (Site("s", 5, 10),), links, True))
    with scip_program(run) as program:
        formulation = SingleCommodityModel(program)
        program.model.relax()
        while True:
            program.model.optimize()
            values, value = program.values(program.model.getBestSol()), program.model.getObjVal()
            program.model.freeTransform()
            cuts = formulation.cuts(values, terminals=terminal_cuts)
            if not cuts:
                break
            for cut in cuts:
                program.require(*cut)
    assert value == pytest.approx(relaxation)


@pytest.mark.parametrize("seed", range(20))
def test_decompose_turns_the_flow_of_a_tree_back_into_a_tree(seed):
    run, extended, tree = insertion_tree(seed)
    sites = [member for member in tree if member in run.network.sites]
    again = decompose(extended, ints(extended.flow_of(tree)).tolist(), sites)
    assert again.keys() == tree.keys()
    assert (extended.flow_of(again) <= extended.flow_of(tree)).all()
    run.offer(again)
    assert run.cost <= tree_cost(run.network, tree)


@pytest.mark.parametrize("seed", range(5))
def test_rounding_a_blend_of_two_trees_gives_a_tree(seed):
    run, extended, tree = insertion_tree(seed)
    search = kernels.Search(run.network)
    search.distances(run.limit())
    effort = {"steps": 5000, "routed_steps": 5000, "heat": 1, "cutoff": np.inf, "seed": seed}
    wishes = [(member, branch.parent) for member, branch in tree.items()]
    other = tidy(run.network, search.anneal(wishes, **effort, limit=run.limit())[1])
    flow = (extended.flow_of(tree) + extended.flow_of(other)) / 2
    supply = [((member in tree) + (member in other)) / 2 for member in range(run.network.root)]
    rng = random.Random(seed)
    trees = [flow_deco_round(extended, flow.tolist(), supply, rng) for _ in range(10)]
    assert any(trees)
    for rounded in filter(None, trees):
        pruned = prune_steiner_nodes(extended, rounded, lambda: False)
        assert fits(run.network, rounded)
        assert tree_cost(run.network, pruned) <= tree_cost(run.network, rounded)
        new_run(run.instance).offer(pruned)


@pytest.mark.parametrize(("site_cost", "cost"), [(5, 4), (0.5, 3.5)])
def test_pruning_closes_a_site_only_if_that_pays(site_cost, cost):
    links = (Link("r", "s"), Link("s", "a"), Link("s", "b"))
    run = new_run(Instance("aggregation", "r", ("a", "b"), (Site("s", site_cost),), links))
    extended = ExtendedGraph(run.network)
    arc = {ends: index for index, ends in enumerate(zip(extended.tail, extended.head, strict=True))}
    a, b, site, root = extended.node_of
    through_site = {
        0: Branch(2, (arc[a, site],)),
        1: Branch(2, (arc[b, site],)),
        2: Branch(3, (arc[site, root],)),
    }
    assert run.scale.given(tree_cost(run.network, through_site)) == 3 + site_cost
    pruned = prune_steiner_nodes(extended, through_site, lambda: False)
    assert run.scale.given(tree_cost(run.network, pruned)) == cost


def cut_sets(arcs, **options):
    tails, heads, capacities = zip(*arcs, strict=True)
    graph = Graph(max(heads) + 1, ints(tails), ints(heads), reals(capacities))
    limit = new_run(grid_instance(2)).limit()
    cuts = kernels.min_cuts(graph, max(heads), ints([0]), reals([1]), limit, **options)
    return [nodes.tolist() for _, nodes in cuts]


def test_nested_cuts_go_on_behind_the_first():
    line = [(0, 1, 0.2), (1, 2, 0.5), (2, 3, 1.0)]
    assert cut_sets(line) == [[0]]
    assert cut_sets(line, nesting=5) == [[0], [0, 1]]


def test_creep_flow_prefers_the_cut_with_fewer_arcs():
    diamond = [(0, 1, 0.2), (0, 2, 0.2), (1, 3, 1.0), (2, 3, 1.0), (3, 4, 0.4)]
    assert cut_sets(diamond) == [[0]]
    assert cut_sets(diamond, creep=1e-6) == [[0, 1, 2, 3]]


def test_a_cycle_of_sites_is_no_tree():
    """Without IP-2, two sites far from the root could feed each other and absorb everything."""
    links = [Link("r", "s", 100), Link("s", "u"), Link("a", "s"), Link("b", "u")]
    instance = Instance("aggregation", "r", ("a", "b"), (Site("s"), Site("u")), links)
    assert solve(instance, method="virtucast-plain").cost == 103
