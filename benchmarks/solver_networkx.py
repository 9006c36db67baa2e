"""python -m benchmarks.solver_networkx: our `steiner_tree` beside NetworkX's, on 12 terminals."""

import random
import timeit
from functools import partial
from statistics import median

import networkx as nx

from cvsap_ryu import steiner_tree

NODES, TERMINALS, SEEDS = 200, 12, range(15)
GRAPHS = {
    "grid": lambda seed: nx.grid_2d_graph(10, NODES // 10),
    "small world": lambda seed: nx.connected_watts_strogatz_graph(NODES, 6, 0.3, seed=seed),
}
WEIGHTS = {
    "whole weights": lambda chance: chance.randint(1, 100),
    "real weights": lambda chance: chance.random(),
    "equal weights": lambda chance: 1,
}


def compared(graph, terminals):
    calls = [partial(f, graph, terminals) for f in (steiner_tree, nx.approximation.steiner_tree)]
    ours, theirs = (call() for call in calls)
    times = [min(timeit.repeat(call, number=1, repeat=3)) * 1000 for call in calls]
    return *times, ours.graph["status"] == "optimal", theirs.size("weight") / ours.size("weight")


for shape, make in GRAPHS.items():
    for kind, weigh in WEIGHTS.items():
        rows = []
        for seed in SEEDS:
            graph, chance = make(seed), random.Random(seed)
            nx.set_edge_attributes(graph, {edge: weigh(chance) for edge in graph.edges}, "weight")
            rows.append(compared(graph, chance.sample(list(graph), TERMINALS)))
        ours, theirs, proven, excess = zip(*rows, strict=True)
        print(
            f"{shape}, {kind}: {median(ours):.1f} ms, {sum(proven)} of {len(rows)} proven; "
            f"NetworkX {median(theirs):.1f} ms, {median(excess) - 1:.1%} dearer"
        )
