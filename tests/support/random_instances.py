"""Seeded random instances that mix every feature of the problem, and a way to single out a step."""

import random
import time

import pytest

from cvsap_ryu.problem import MODES, Instance, Link, Site
from cvsap_ryu.problem.numbering import problem_of
from cvsap_ryu.solver.progress import Settings
from cvsap_ryu.solver.run import Run

COSTS = (
    lambda rng: rng.randint(0, 3),
    lambda rng: 1,
    lambda rng: rng.randint(1, 30),
    lambda rng: round(rng.uniform(0, 5), 2),
    lambda rng: rng.uniform(0, 5),
    lambda rng: 1_000_000 + rng.randint(0, 5),
    lambda rng: rng.uniform(1, 5) * 1e-9,
)
LINK_CAPACITIES = ([None], [1, 2], [1, 2, 3, None], [0, 1, 2, 2, 3, 3], [2, 3])
SITE_CAPACITIES = ([None], [2, 3], [0, 1, 2, 3, 4, None], [4], [3, 5, None])


def random_instance(seed, nodes=10, terminals=5, sites=4):
    """Sites may lie on terminals and on the root, and links may be parallel or loops."""
    rng = random.Random(seed)
    cost = rng.choice(COSTS)
    link_capacities, site_capacities = rng.choice(LINK_CAPACITIES), rng.choice(SITE_CAPACITIES)
    site_factors = rng.choice([[0], [0, 1, 4], [3], [10]])
    mode = rng.choice(MODES)
    directed = mode != "undirected" and rng.random() < 0.4
    pairs = [(rng.randrange(node), node) for node in range(1, nodes)]
    pairs += [(rng.randrange(nodes), rng.randrange(nodes)) for _ in range(nodes)]
    if directed:
        pairs += [(head, tail) for tail, head in pairs if rng.random() < 0.85]
    root, *chosen = rng.sample(range(nodes), 1 + terminals)
    return Instance(
        mode,
        root,
        tuple(chosen),
        tuple(
            Site(node, cost(rng) * rng.choice(site_factors), rng.choice(site_capacities))
            for node in rng.sample(range(nodes), sites)
        ),
        tuple(Link(*pair, cost(rng), rng.choice(link_capacities)) for pair in pairs),
        directed,
        rng.choice([None, 1, 2, 3, 4]),
    )


def random_steiner_instance(seed, nodes, terminals):
    """Costs that differ little leave the reductions and dual ascent something to miss."""
    instance = random_instance(seed, nodes, terminals)
    rng = random.Random(seed)
    links = instance.links + tuple(
        instance.links[0]._replace(tail=rng.randrange(nodes), head=rng.randrange(nodes))
        for _ in range(nodes)
    )
    hubs = set(range(nodes)) - {instance.root, *instance.terminals}
    links = tuple(link for link in links if link.tail in hubs or link.head in hubs)
    sites = tuple(Site(node) for node in range(nodes))
    return Instance(
        instance.mode, instance.root, instance.terminals, sites, links, instance.directed
    )


def crowded_instance(seed, side=4, terminals=12):
    """Hosts share the switches of a grid, and most switches are priced sites with few children.

    The LP then leaves a gap. Seeds take each kind of cost in turn.
    """
    rng = random.Random(seed)
    cost, mode = COSTS[seed % len(COSTS)], rng.choice(MODES)
    capacities = rng.choice([[None], [1, 2, 2, 3], [2, 3]])
    switches = [(x, y) for x in range(side) for y in range(side)]
    pairs = [((x, y), end) for x, y in switches for end in ((x + 1, y), (x, y + 1))]
    pairs = [pair for pair in pairs if max(pair[1]) < side]
    pairs += rng.sample(pairs, 3)
    directed = mode != "undirected" and rng.random() < 0.5
    if directed:
        pairs += [pair[::-1] for pair in pairs if rng.random() < 0.9]
    links = [Link(*pair, cost(rng), rng.choice(capacities)) for pair in pairs]
    for host in range(terminals):
        ends = (host, rng.choice(switches))
        links.append(Link(*(ends if mode == "aggregation" else ends[::-1]), 0))
    fan_outs = rng.choice([[3], [4], [3, 4, 5]])
    sites = [Site(node, 3 * cost(rng), rng.choice(fan_outs)) for node in switches]
    sites = rng.sample(sites, len(sites) * 3 // 4)
    return Instance(mode, (1, 1), tuple(range(terminals)), tuple(sites), tuple(links), directed, 3)


def same_cost(cost):
    """Only costs with no common step are compared with a tolerance."""
    return cost if cost is None or cost == round(cost, 6) else pytest.approx(cost, rel=2e-9, abs=0)


def new_run(instance, kind=Run):
    run = kind(problem_of(instance), Settings(time.monotonic()))
    run.instance = instance
    return run
