"""The Steiner search against methods that share no code with it."""

import itertools
import math
import random
from functools import cache

import pytest

from cvsap_ryu import solve
from cvsap_ryu.problem import Instance, Link, Site
from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.steiner.method import Method, SteinerSearch, is_steiner
from tests.support.random_instances import COSTS, new_run, same_cost

CLOSE_COSTS = (*COSTS, lambda rng: rng.randint(10, 13), lambda rng: rng.choice([0, 2, 2, 2, 3]))


def grid(rng, count):
    side = rng.randint(7, 12)
    cells = range(side * side)
    pairs = [(cell, cell + 1) for cell in cells if (cell + 1) % side]
    pairs += [(cell, cell + side) for cell in cells[:-side]]
    return [pair for pair in pairs if rng.random() < 0.93], rng.sample(cells, count)


def cube(rng, count):
    """No two terminals are neighbours, which leaves the LP a wide gap."""
    corners = range(64)
    pairs = [(one, one | 1 << bit) for one in corners for bit in range(6) if not one >> bit & 1]
    return pairs, rng.sample([one for one in corners if one.bit_count() % 2], count)


def cover(rng, count):
    hubs = range(count, count + 24)
    pairs = [(terminal, hub) for terminal in range(count) for hub in rng.sample(hubs, 5)]
    return pairs + [tuple(rng.sample(hubs, 2)) for _ in range(40)], list(range(count))


def sparse(rng, count):
    pairs = [(rng.randrange(node), node) for node in range(1, 70)]
    pairs += [(rng.randrange(70), rng.randrange(70)) for _ in range(rng.randint(20, 120))]
    return pairs, rng.sample(range(70), count)


def steiner_instance(seed, terminal_count):
    """Undirected, directed, or as the controller asks: two arcs a cable, and hosts as leaves."""
    rng = random.Random(seed)
    pairs, ends = rng.choice([grid, cube, cover, sparse])(rng, terminal_count + 1)
    cost, form = rng.choice(CLOSE_COSTS), rng.choice(["edges", "edges", "cables", "arcs"])
    links = [Link(*pair, cost(rng)) for pair in pairs + rng.sample(pairs, 5)]
    sites = tuple(map(Site, {node for pair in pairs for node in pair}))
    if form == "arcs":
        links += [Link(head, tail, cost(rng)) for tail, head in pairs if rng.random() < 0.9]
    if form == "cables":
        links += [Link(link.head, link.tail, link.cost) for link in links]
        links += [Link("root", ends[0], 0), *(Link(end, f"host {end}", 0) for end in ends[1:])]
        ends = ["root", *(f"host {end}" for end in ends[1:])]
    return Instance("multicast", ends[0], tuple(ends[1:]), sites, tuple(links), form != "edges")


@cache
def with_optimum(seed):
    instance = steiner_instance(seed, 5 + seed % 6)
    run = new_run(instance)
    assert is_steiner(run.network)
    optimum = kernels.subset_program(run.network, run.limit())[0]
    return instance, optimum if optimum == math.inf else run.scale.given(optimum)


def assert_optimum(result, optimum):
    if optimum == math.inf:
        assert result.status == "infeasible"
    else:
        assert (result.status, result.cost) == ("optimal", same_cost(optimum))


def without_guesses(instance, method, optimum, slack):
    """The search must keep an optimal tree through every reduction, to find one at all."""
    run = new_run(instance)
    to_beat = optimum
    if optimum < math.inf:
        to_beat = run.scale.scaled(optimum) * (1 + slack + 1e-8) + run.scale.step
    search = SteinerSearch(run, method, to_beat)
    search.start()
    search.work()
    return run.final_result()


def check_each_method(seed):
    instance, optimum = with_optimum(seed)
    for method, slack in itertools.product([Method.SUBSETS, Method.CUTS], [0, 0.1]):
        assert_optimum(without_guesses(instance, method, optimum, slack), optimum)


@pytest.mark.native
@pytest.mark.parametrize("first", range(0, 60, 20))
def test_each_exact_method_finds_the_optimum_alone(first):
    for seed in range(first, first + 20):
        check_each_method(seed)


@pytest.mark.parametrize("first", range(60, 360, 50))
def test_each_exact_method_on_more_seeds(first):
    for seed in range(first, first + 50):
        check_each_method(seed)


@pytest.mark.native
@pytest.mark.parametrize("seed", range(40))
def test_no_bound_on_the_way_passes_the_optimum(seed):
    instance, optimum = with_optimum(seed)
    seen = [solve(instance, method="heuristic")]
    assert_optimum(solve(instance, workers=1 + seed % 3, on_progress=seen.append), optimum)
    assert all((result.lower_bound or 0) <= optimum * (1 + 2e-9) for result in seen)
    assert (seen[0].cost or 0) <= optimum * 1.05


@pytest.mark.native
@pytest.mark.parametrize("seed", range(1000, 1024))
def test_the_methods_agree_on_more_terminals(seed):
    instance = steiner_instance(seed, 15)
    result = solve(instance, workers=1 + seed % 3)
    optimum = result.cost if result.has_tree else math.inf
    assert_optimum(result, optimum)
    for method in (Method.SUBSETS, Method.CUTS):
        assert_optimum(without_guesses(instance, method, optimum, 0), optimum)


@pytest.mark.parametrize("seed", range(2))
def test_many_terminals_agree_with_the_papers_model(seed):
    """Sets of more than 64 terminals take a second word."""
    rng = random.Random(seed)
    cells = [(row, column) for row in range(5) for column in range(44)]
    pairs = [((r, c), (r + 1, c)) for r, c in cells if r < 4]
    pairs += [((r, c), (r, c + 1)) for r, c in cells if c < 43]
    links = tuple(Link(str(one), str(other), rng.randint(20, 29)) for one, other in pairs)
    root, *terminals = map(str, rng.sample([cell for cell in cells if sum(cell) % 2], 90))
    instance = Instance(
        "multicast", root, tuple(terminals), tuple(Site(str(c)) for c in cells), links
    )
    optimum = solve(instance, method="virtucast").cost
    assert_optimum(solve(instance), optimum)
    for method in (Method.SUBSETS, Method.CUTS):
        assert_optimum(without_guesses(instance, method, optimum, 0), optimum)
