"""Joint instances solved by trying every tree, with none of the solver's code. For tiny ones."""

import math
from collections import Counter
from dataclasses import replace
from itertools import combinations, product

import networkx as nx

from cvsap_ryu import JointInstance, Link, Pair, Site, TreeRequest


def tiny_instance(rng, kind):
    """`kind` is `delay`, `joint`, `pair` or `risks`."""
    if kind == "risks":
        return _pair_with_risks(rng)
    nodes = list(range(5))
    ends = [(node, (node + 1) % 5) for node in nodes[: rng.choice([4, 5, 5])]]
    ends += [tuple(rng.sample(nodes, 2)) for _ in range(rng.randint(1, 2))]
    directed = rng.random() < 0.3
    if directed:
        ends += [pair[::-1] for pair in ends if rng.random() < 0.8]
    scale = rng.choice([1, 1, 0.1, 10**9])
    capacities = [1, 2, 2, 3, None] if kind != "pair" else [2, 3, 4, None]
    links = [
        Link(
            *pair,
            rng.choice([0, 1, 2, 3, 5, 8.5]),
            room and round(room * scale, 9),
            rng.randint(0, 30) / 10,
        )
        for pair, room in ((pair, rng.choice(capacities)) for pair in ends)
    ]

    def sites():
        chosen = rng.sample(nodes, rng.randint(1, 4))
        return tuple(
            Site(n, rng.choice([0, 0, 1, 4]), rng.choice([1, 2, 2, 3, None])) for n in chosen
        )

    modes = ["undirected"] if not directed and rng.random() < 0.2 else ["multicast", "aggregation"]
    count = 3 if kind == "delay" else 2

    def request():
        root, *terminals = rng.sample(nodes, count + 1)
        return TreeRequest(
            rng.choice(modes),
            root,
            terminals,
            rng.choice([1, 2, None]),
            round(rng.choice([1, 1, 1, 2]) * scale, 9),
            rng.randint(20, 70) / 10 if kind == "delay" or rng.random() < 0.2 else None,
            sites() if rng.random() < 0.2 else None,
            {rng.randrange(len(links))} if rng.random() < 0.2 else (),
        )

    requests = [request() for _ in range({"delay": 1, "pair": 2, "joint": rng.randint(2, 3)}[kind])]
    if kind == "pair" and rng.random() < 0.5:
        requests[1] = requests[0]
    pairs = [Pair(0, 1, rng.choice(["links", "nodes", "both"]))] if kind == "pair" else []
    return JointInstance(requests, sites(), links, directed, pairs)


def _pair_with_risks(rng):
    """With more links than a plain pair, so that there is often a way round a risk."""
    pair = tiny_instance(rng, "pair")
    links = [link._replace(capacity=None) for link in pair.links]
    links += [Link(*rng.sample(range(5), 2), rng.randint(1, 9)) for _ in range(2)]
    links = [link._replace(risks=rng.sample("xyz", rng.choice([0, 0, 1, 1, 2]))) for link in links]
    cables = [rng.randrange(30) for _ in links] if rng.random() < 0.2 else None
    return replace(pair, links=links, cables=cables)


def cheapest(instance):
    """The least cost, or None if the requests do not fit."""
    graphs = [_graph(instance, request) for request in instance.requests]
    options = [
        sorted(_trees(instance, *pair), key=lambda t: t[0])
        for pair in zip(instance.requests, graphs, strict=True)
    ]
    if not instance.pairs:
        options = list(map(_unbeaten, options))
    best = math.inf

    def extend(chosen, cost, load):
        nonlocal best
        if len(chosen) == len(options):
            if all(_is_apart(instance, pair, graphs, chosen) for pair in instance.pairs):
                best = cost
            return
        for price, use, routes in options[len(chosen)]:
            if cost + price < best and _fits(instance, total := load + use):
                extend([*chosen, routes], cost + price, total)

    extend([], 0, Counter())
    return None if best == math.inf else best


def _unbeaten(trees):
    """Without those that take all that a cheaper one does."""
    kept = []
    for tree in trees:
        if not any(other[1] <= tree[1] for other in kept):
            kept.append(tree)
    return kept


def _graph(instance, request):
    """Edges lead away from the root. Their keys are a link, and the way that the data takes it."""
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(instance.nodes)
    for index, link in enumerate(instance.links):
        for way in [1] if instance.directed else [1, -1]:
            if index not in request.avoid:
                ends = link[:2][:: -way if request.mode == "aggregation" else way]
                graph.add_edge(*ends, key=(index, 1 if request.mode == "undirected" else way))
    return graph


def _trees(instance, request, graph):
    offered = [site for site in instance.sites_of(request) if site.node != request.root]
    count = len(request.terminals)
    for active in (group for size in range(count) for group in combinations(offered, size)):
        members = [*request.terminals, *(site.node for site in active)]
        room = {request.root: request.root_capacity} | {s.node: s.capacity for s in active}
        for parents in product(room, repeat=len(members)):
            children = Counter(parents)
            chains = [_chain(terminal, members, parents, count) for terminal in range(count)]
            if None in chains or any(children[site.node] < 2 for site in active):
                continue
            if any(most is not None and children[hub] > most for hub, most in room.items()):
                continue
            choices = [
                [[]] if a == b else list(nx.all_simple_edge_paths(graph, a, b))
                for a, b in zip(parents, members, strict=True)
            ]
            for paths in product(*choices):
                routes = [[hop for member in chain for hop in paths[member]] for chain in chains]
                delay = max(
                    sum(instance.links[hop[2][0]].delay for hop in route) for route in routes
                )
                use = Counter({("site", site.node): children[site.node] for site in active})
                for hop in (hop for path in paths for hop in path):
                    use[hop[2]] += request.rate
                if (request.max_delay is None or delay <= request.max_delay + 1e-9) and _fits(
                    instance, use
                ):
                    cost = sum(instance.links[hop[2][0]].cost for path in paths for hop in path)
                    yield cost + sum(site.cost for site in active), use, routes


def _chain(member, members, parents, count):
    """The member and its ancestors, or None if they form a cycle."""
    chain = [member]
    while parents[chain[-1]] in members[count:]:
        chain.append(members.index(parents[chain[-1]], count))
        if len(chain) > len(members):
            return None
    return chain


def _fits(instance, load):
    sites = {site.node: site.capacity for site in instance.sites}
    limits = (
        (sites.get(b) if a == "site" else instance.links[a].capacity, taken)
        for (a, b), taken in load.items()
    )
    return all(most is None or taken <= most + 1e-9 for most, taken in limits)


def _is_apart(instance, pair, graphs, chosen):
    cables = instance.cable_names()

    def cuts_off(side, place, kind, name):
        request, graph = instance.requests[side], graphs[side]
        hidden = [
            edge
            for edge in graph.edges(keys=True)
            if (kind == "links" and cables[edge[2][0]] == name)
            or (kind == "risks" and name in instance.links[edge[2][0]].risks)
        ]
        rest = nx.restricted_view(graph, [name] if kind == "nodes" else [], hidden)
        ends = request.root, request.terminals[place]
        return not (all(end in rest for end in ends) and nx.has_path(rest, *ends))

    for place, routes in enumerate(zip(chosen[pair.first], chosen[pair.second], strict=True)):
        used = [
            {("links", cables[hop[2][0]]) for hop in route}
            | {("nodes", n) for hop in route for n in hop[:2]}
            | {("risks", risk) for hop in route for risk in instance.links[hop[2][0]].risks}
            for route in routes
        ]
        for kind, name in used[0] & used[1]:
            if (kind == "risks" or pair.kind in (kind, "both")) and not all(
                cuts_off(side, place, kind, name) for side in pair[:2]
            ):
                return False
    return True
