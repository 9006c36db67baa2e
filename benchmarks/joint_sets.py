"""Instances with delay bounds, pairs and many requests, on public maps and from QOBLIB."""

import csv
import random
from dataclasses import replace

import networkx as nx
import topohub

from cvsap_ryu import Instance, JointInstance, Link, Pair, Site, TreeRequest
from cvsap_ryu.problem.numbering import least_delay

MAPS_OF_50 = ("sndlib/germany50", "sndlib/zib54", "topozoo/Surfnet", "topozoo/Dfn")
MAP_OF_200 = "gabriel/200/0"
KM_A_MILLISECOND = 200
SETUPS = ("km", "hops", "priced")
"""Links cost their length or 1, and copying is free; or they cost their length, and each switch
copies to at most 4 children at the price of three average links."""


def network(key, setup, capacity=None):
    """The switches, their sites and the links."""
    graph = nx.node_link_graph(topohub.get(key), edges="edges")
    links = [
        Link(a, b, 1 if setup == "hops" else max(1, round(km)), capacity, km / KM_A_MILLISECOND)
        for a, b, km in graph.edges(data="dist")
    ]
    price = round(3 * sum(link.cost for link in links) / len(links))
    sites = [Site(node, price, 4) if setup == "priced" else Site(node) for node in graph]
    return list(graph), sites, links


def stream(rng, switches, receivers, setup):
    root, *terminals = rng.sample(switches, receivers + 1)
    return TreeRequest("multicast", root, terminals, 4 if setup == "priced" else None)


def hurried(key, receivers, setup, seed):
    """The bound is 1.1 times the least that is possible."""
    switches, sites, links = network(key, setup)
    one = stream(random.Random(seed), switches, receivers, setup)
    free = Instance(one.mode, one.root, one.terminals, sites, links, False, one.root_capacity)
    return replace(free, max_delay=1.1 * least_delay(free))


def live_live(key, receivers, setup, seed, kind="links"):
    switches, sites, links = network(key, setup)
    one = stream(random.Random(seed), switches, receivers, setup)
    return JointInstance((one, one), sites, links, pairs=(Pair(0, 1, kind),))


def backbone(count, setup, seed):
    """Streams of 6 receivers on germany50, with room for 20 on each link."""
    rng = random.Random(seed)
    switches, sites, links = network("sndlib/germany50", setup, capacity=20)
    if setup == "priced":
        sites_each, sites = tuple(sites), ()
        streams = [replace(stream(rng, switches, 6, setup), sites=sites_each) for _ in range(count)]
    else:
        streams = [stream(rng, switches, 6, setup) for _ in range(count)]
    return JointInstance(streams, sites, links)


def packings(data):
    """Name, instance and published cost. No two trees may share a node, so each is split in two."""

    def rows(path):
        lines = (line.partition("#")[0].split() for line in path.read_text().splitlines())
        return [tuple(map(int, words)) for words in lines if words]

    folder = data / "qoblib-packing"
    for row in csv.DictReader((folder / "best.csv").read_text().splitlines()):
        arcs, roots, terminals = (
            rows(folder / row["name"] / f"{name}.dat") for name in ("arcs", "roots", "terms")
        )
        nodes = sorted({node for arc in arcs for node in arc[:2]})
        links = [Link(-node, node, 0, 1) for node in nodes] + [
            Link(a, -b, cost) for a, b, cost in arcs
        ]
        requests = [
            TreeRequest(
                "multicast", -root, [node for node, of in terminals if of == net and node != root]
            )
            for root, net in roots
        ]
        yield row["name"], JointInstance(requests, map(Site, nodes), links, True), int(row["best"])
