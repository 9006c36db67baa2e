"""When the dynamic program over subsets of terminals (`general/subsets.cpp`) is worth running."""

import math

from cvsap_ryu.solver.network import Network

_MOST_TERMINALS = 18


def subset_seconds(network: Network) -> float:
    """A rough forecast of the program's running time, for each tree of it that fits."""
    count, graph = network.terminal_count, network.graph
    if count > _MOST_TERMINALS:
        return math.inf
    capacities = network.usable_capacity[count:]
    limited = capacities[capacities < count]
    layers = max(int(limited.max(initial=0)) - 1, 0) + (len(limited) < len(capacities))
    hubs = len(capacities)
    merges = 3**count / 2 * (hubs * layers / 2 + 4)
    search = 60 * graph.node_count + 4 * graph.arc_count
    spreading = min(2**count * search, (hubs + 3 * count) * search + 2**count * hubs**2 / 2)
    # The program ignores the capacities of links, so where many are narrow it often runs in vain.
    narrow = (network.pool_capacity < count).sum() / max(len(network.pool_capacity), 1)
    return float((merges + spreading) * (1 + 3 * narrow)) * 1e-9
