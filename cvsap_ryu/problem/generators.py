"""Seeded instances with the parameters of the paper's evaluation."""

import math
import random
from collections import defaultdict
from itertools import combinations
from statistics import fmean

from cvsap_ryu.errors import InputError
from cvsap_ryu.problem.instance import Instance
from cvsap_ryu.problem.parts import Link, Site

__all__ = ["grid_instance", "isp_instance"]

_Point = tuple[float, float]
_HUB_CAPACITY = 5
_MAP_SIZE, _CLUSTER_GRID = (360.0, 180.0), (20, 6)
_LARGEST_SIDE, _MOST_NODES = 1000, 50_000


def grid_instance(
    side: int, seed: int = 0, *, link_capacity: int = 3, mode: str = "aggregation"
) -> Instance:
    """A square grid with unit links: a fifth of the nodes are sites, and a quarter terminals."""
    if not 2 <= side <= _LARGEST_SIDE:
        raise InputError(f"size: a grid has from 2 to {_LARGEST_SIDE} nodes a side, not {side}")
    positions = {f"{x}-{y}": (float(x), float(y)) for y in range(side) for x in range(side)}
    links = [
        Link(f"{x}-{y}", f"{x + right}-{y + down}", 1, link_capacity)
        for y in range(side)
        for x in range(side)
        for right, down in ((1, 0), (0, 1))
        if x + right < side and y + down < side
    ]
    terminal_count, site_count = round(side * side / 4), round(side * side / 5)
    root, *others = random.Random(seed).sample(list(positions), 1 + terminal_count + site_count)
    return Instance(
        mode,
        root,
        tuple(others[:terminal_count]),
        tuple(Site(node, 20, _HUB_CAPACITY) for node in others[terminal_count:]),
        tuple(links),
        root_capacity=_HUB_CAPACITY,
        positions=dict(positions.items()),
    )


def isp_instance(node_count: int, seed: int = 0, *, mode: str = "aggregation") -> Instance:
    """A network in the manner of IGen: clusters of routers behind their points of presence.

    1,600 and 3,200 nodes give the paper's two families. An eighth of the nodes are sites, all
    at points of presence, and three sixteenths are terminals, none of them there.
    """
    if not 50 <= node_count <= _MOST_NODES:
        raise InputError(f"size: an ISP network has 50 to {_MOST_NODES} nodes, not {node_count}")
    rng = random.Random(seed)
    points = [
        (round(rng.uniform(0, _MAP_SIZE[0]), 3), round(rng.uniform(0, _MAP_SIZE[1]), 3))
        for _ in range(node_count)
    ]
    per_cluster, uplinks = (4, 3) if node_count >= 3200 else (3, 2)
    presences: list[int] = []
    capacities: dict[tuple[int, int], int] = {}
    for cluster in _clusters(points):
        chosen = _medoids(cluster, points, per_cluster)
        presences += chosen
        capacities.update(dict.fromkeys(combinations(sorted(chosen), 2), 10))
        for router in cluster:
            if router not in chosen:
                nearest = sorted(chosen, key=lambda node: math.dist(points[router], points[node]))
                capacities.update({(router, node): 2 for node in nearest[:uplinks]})
    capacities.update(dict.fromkeys(_triangulation(presences, points), 10))

    links = tuple(
        Link(f"n{tail}", f"n{head}", round(math.dist(points[tail], points[head]), 3), capacity)
        for (tail, head), capacity in capacities.items()
    )
    mean_cost = fmean(link.cost for link in links)
    root, *sites = rng.sample(presences, min(len(presences), 1 + node_count // 8))
    routers = sorted(set(range(node_count)) - set(presences))
    return Instance(
        mode,
        f"n{root}",
        tuple(f"n{node}" for node in rng.sample(routers, node_count * 3 // 16)),
        tuple(
            Site(f"n{node}", round(mean_cost * rng.uniform(25, 75), 3), _HUB_CAPACITY)
            for node in sites
        ),
        links,
        root_capacity=_HUB_CAPACITY,
        positions={f"n{node}": point for node, point in enumerate(points)},
    )


def _clusters(points: list[_Point]) -> list[list[int]]:
    """The paper's 20 by 6 cells. A network outside its sizes gets fewer or more, of like size."""
    scale = math.sqrt(len(points) / min(max(len(points), 1600), 3200))
    columns, rows = (max(1, round(cells * scale)) for cells in _CLUSTER_GRID)
    cells = defaultdict(list)
    for node, (x, y) in enumerate(points):
        column = min(int(x / _MAP_SIZE[0] * columns), columns - 1)
        cells[column, min(int(y / _MAP_SIZE[1] * rows), rows - 1)].append(node)
    return list(cells.values())


def _medoids(cluster: list[int], points: list[_Point], count: int) -> list[int]:
    """Greedy k-medoids: each choice lowers the routers' distances to their nearest one most."""
    chosen: list[int] = []
    nearest = dict.fromkeys(cluster, math.inf)

    def with_choice(choice: int) -> dict[int, float]:
        return {n: min(d, math.dist(points[n], points[choice])) for n, d in nearest.items()}

    while len(chosen) < min(count, len(cluster)):
        others = (node for node in cluster if node not in chosen)
        chosen.append(min(others, key=lambda node: sum(with_choice(node).values())))
        nearest = with_choice(chosen[-1])
    return chosen


def _triangulation(nodes: list[int], points: list[_Point]) -> list[tuple[int, int]]:
    from scipy.spatial import Delaunay

    triangles = Delaunay([points[node] for node in nodes]).simplices.tolist()
    corners = (sorted(nodes[corner] for corner in triangle) for triangle in triangles)
    return sorted({pair for triangle in corners for pair in combinations(triangle, 2)})
