"""Each rule that shrinks a Steiner problem, alone, against Dreyfus and Wagner's recursion."""

import math
import random
from ctypes import c_int, pointer
from functools import cache

import numpy as np
import pytest
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

from cvsap_ryu.solver.bindings import Limit, kernel
from cvsap_ryu.solver.network import Graph, ints, reals

pytestmark = pytest.mark.native

DIRECTED_ONLY, DEGREES = -1, 0
EXCHANGES = {"bottlenecks": 1, "short links": 2, "long edges": 4, "nearest": 8, "bypass": 16}
COSTS = (
    lambda rng: rng.randint(1, 30),
    lambda rng: rng.choice([0, 1, 1, 2, 2, 3]),
    lambda rng: rng.randint(1, 3) * 1_000_000 + rng.randint(0, 1),
)
SEEDS = range(240)


def optimum(graph, terminals):
    """Every terminal needs a path to the first."""
    lengths = np.full((graph.node_count,) * 2, math.inf)
    np.minimum.at(lengths, (graph.tail, graph.head), graph.weight)
    distance = shortest_path(csgraph_from_dense(lengths, null_value=math.inf))
    root, *others = terminals
    gathered = {0: np.zeros(graph.node_count)}
    gathered.update((1 << place, distance[terminal]) for place, terminal in enumerate(others))
    for group in range(1, 1 << len(others)):
        if group not in gathered:
            parts = [part for part in range(1, group) if part & group == part and part < group / 2]
            met = np.min([gathered[part] + gathered[group ^ part] for part in parts], axis=0)
            gathered[group] = (met[:, None] + distance).min(axis=0)
    return gathered[(1 << len(others)) - 1][root]


@cache
def problem(seed, is_directed):
    """Connected both ways, with some parallel links."""
    rng = random.Random(seed)
    size, cost = rng.randint(12, 40), COSTS[seed % len(COSTS)]
    pairs = [(rng.randrange(node), node) for node in range(1, size)]
    pairs += [rng.sample(range(size), 2) for _ in range(rng.randint(size // 2, 2 * size))]
    arcs = [(*pair, cost(rng)) for pair in pairs + rng.sample(pairs, 3)]
    arcs += [(head, tail, cost(rng) if is_directed else same) for tail, head, same in arcs]
    tails, heads, costs = zip(*arcs, strict=True)
    graph = Graph(size, ints(tails), ints(heads), reals(costs))
    terminals = ints(rng.sample(range(size), rng.randint(4, 7)))
    return graph, terminals, optimum(graph, terminals)


def arcs_left(seed, is_directed, rules, slack=math.inf):
    """Asserts that the optimum survives."""
    graph, terminals, best = problem(seed, is_directed)
    limit = Limit(pointer(c_int(0)), math.inf)
    shrunk = kernel("steiner_shrink")(graph.handle, terminals, rules, best + slack, limit)
    fixed, required, tails, heads, costs = shrunk
    size = 1 + int(max([*required, *tails, *heads]))
    left = Graph(size, ints(tails), ints(heads), costs)
    assert fixed + optimum(left, ints(required)) == best, f"seed {seed}"
    return left.arc_count


def test_the_tests_on_directed_arcs_keep_the_optimum():
    for seed in SEEDS:
        assert arcs_left(seed, True, DIRECTED_ONLY) < problem(seed, True)[0].arc_count


@pytest.mark.parametrize("rule", EXCHANGES)
def test_an_exchange_test_keeps_the_optimum(rule):
    left = [arcs_left(seed, False, EXCHANGES[rule]) for seed in SEEDS]
    without = [arcs_left(seed, False, DEGREES) for seed in SEEDS]
    assert np.mean(np.not_equal(left, without)) > 0.2, "the rule is hardly reached"


@pytest.mark.parametrize("is_directed", [False, True])
def test_dual_ascent_keeps_the_trees_that_cost_just_the_cutoff(is_directed):
    left = [arcs_left(seed, is_directed, DEGREES, slack=0) for seed in SEEDS]
    without = [arcs_left(seed, is_directed, DEGREES) for seed in SEEDS]
    assert np.mean(np.less(left, without)) > 0.5, "the rule is hardly reached"
