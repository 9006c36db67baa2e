"""Seeded instances like those that a controller meets: nearly every switch can copy, at a price."""

import random
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from statistics import fmean

import networkx as nx

from cvsap_ryu import Instance, Link, Site
from cvsap_ryu.maps import load_map
from cvsap_ryu.problem.generators import grid_instance

UNIT_SITE_COST = 5


def _multicast(
    seed: int, links: list[Link], edge: list, receivers: int, site_cost: float, tight: bool
) -> Instance:
    """Hosts hang on random switches of the `edge`. The sender is its best connected switch."""
    rng = random.Random(seed)
    degree = nx.Graph(link[:2] for link in links).degree
    switches = [switch for switch, _ in degree]
    hosts = [f"host {number}" for number in range(receivers)]
    links = links + [Link(rng.choice(edge), host, 0) for host in hosts]
    if tight:
        switches = rng.sample(switches, len(switches) // 2)
        links = [link._replace(capacity=rng.choices((1, 2, 3), (1, 2, 1))[0]) for link in links]
    children = 6 if tight else 4
    sites = [Site(switch, site_cost, children) for switch in switches]
    return Instance("multicast", max(edge, key=degree), hosts, sites, links, root_capacity=children)


def on_map(name: str, receivers: int, seed: int, tight: bool = False) -> Instance:
    """A link costs its kilometres, and a site as much as three mean links."""
    network = load_map(name)
    links = [Link(link.a, link.b, max(1, round(link.cost))) for link in network.links]
    site_cost = round(3 * fmean(link.cost for link in links))
    return _multicast(seed, links, [n.name for n in network.nodes], receivers, site_cost, tight)


def on_grid(side: int, receivers: int, seed: int) -> Instance:
    grid = nx.grid_2d_graph(side, side)
    links = [Link(*ends) for ends in grid.edges]
    return _multicast(seed, links, list(grid), receivers, UNIT_SITE_COST, tight=False)


def on_fat_tree(pods: int, receivers: int, seed: int) -> Instance:
    links = []
    for pod, column, index in product(range(pods), range(pods // 2), range(pods // 2)):
        middle = ("aggregation", pod, column)
        links += [Link(("edge", pod, index), middle), Link(middle, ("core", column, index))]
    edge = [("edge", *place) for place in product(range(pods), range(pods // 2))]
    return _multicast(seed, links, edge, receivers, UNIT_SITE_COST, tight=False)


def centred_grid(side: int, link_capacity: int, seed: int) -> Instance:
    """The paper's grid, where the root has changed places with the node in the middle."""
    grid = grid_instance(side, seed, link_capacity=link_capacity)
    middle = f"{side // 2}-{side // 2}"
    moved = {middle: grid.root}
    return replace(
        grid,
        root=middle,
        terminals=tuple(moved.get(node, node) for node in grid.terminals),
        sites=tuple(site._replace(node=moved.get(site.node, site.node)) for site in grid.sites),
    )


def priced_request(seed: int, receivers: int) -> Instance:
    """One request on a grid of 100 switches, 20 of which it lists as sites."""
    instance = on_grid(10, receivers, seed)
    return replace(instance, sites=tuple(random.Random(~seed).sample(instance.sites, 20)))


Families = dict[str, Callable[[int], Instance]]
MEDIUM: Families = {
    "Map of 50, 25 receivers": partial(on_map, "sndlib/germany50", 25),
    "Map of 50, tight": partial(on_map, "sndlib/germany50", 25, tight=True),
    "Fat tree of 80, 64 receivers": partial(on_fat_tree, 8, 64),
    "Grid of 100, 50 receivers": partial(on_grid, 10, 50),
    "Map of 200, 60 receivers": partial(on_map, "gabriel/200/0", 60),
    "Map of 200, tight": partial(on_map, "gabriel/200/0", 60, tight=True),
    "Paper's grid 14, link capacity 1": partial(centred_grid, 14, 1),
}
LARGE: Families = {
    "Fat tree of 320, 128 receivers": partial(on_fat_tree, 16, 128),
    "Grid of 400, 100 receivers": partial(on_grid, 20, 100),
    "Map of 500, 150 receivers": partial(on_map, "gabriel/500/0", 150),
    "Map of 500, tight": partial(on_map, "gabriel/500/0", 150, tight=True),
    "Paper's grid 20, link capacity 1": partial(centred_grid, 20, 1),
    "Paper's grid 30": partial(centred_grid, 30, 3),
}
