import random
from dataclasses import replace

import networkx as nx
import pytest

from cvsap_ryu import InputError, JointInstance, Link, Pair, Result, Site, TreeRequest, solve
from tests.support.enumeration import cheapest, tiny_instance

TRIANGLE = tuple(Link(*ends, 1, 10) for ends in ("ab", "bc", "ac"))


def route(links, *paths, sites=""):
    index = {frozenset(link[:2]): number for number, link in enumerate(links)}
    hops = [[index[frozenset(path[at : at + 2])] for at in range(len(path) - 1)] for path in paths]
    shape = {"paths": tuple(map(tuple, paths)), "path_links": tuple(map(tuple, hops))}
    return Result("feasible", active_sites=tuple(sites), **shape)


def on(links, path, rate, **terms):
    return TreeRequest(
        "multicast", path[0], (path[-1],), rate=rate, start=route(links, path), **terms
    )


def room(links, *requests, sites=(), **terms):
    return solve(JointInstance(requests, sites, links, make_room=True, **terms))


def newcomer(root, terminal, rate):
    return TreeRequest("multicast", root, (terminal,), rate=rate)


def test_nothing_moves_for_a_request_that_fits_by_a_detour():
    result = room(TRIANGLE, on(TRIANGLE, "ab", 5), newcomer("a", "b", 8))
    assert (result.moves, result.trees[1].paths) == ((), (tuple("acb"),))


def test_the_one_tree_that_frees_enough_moves_and_not_two_small_ones():
    held = [on(TRIANGLE, "ab", 2), on(TRIANGLE, "ab", 4), on(TRIANGLE, "ab", 2)]
    result = room(TRIANGLE, *held, on(TRIANGLE, "ac", 6, pinned=True), newcomer("a", "b", 6))
    assert (result.status, result.moves, result.in_turn) == ("feasible", (1,), True)


def test_a_chain_of_moves_comes_in_the_order_that_overbooks_nothing():
    links = [Link("a", via, 1, 1) for via in "xyz"] + [Link(via, "b") for via in "xyz"]
    first, second = on(links, "axb", 1, avoid={2}), on(links, "ayb", 1)
    result = room(links, first, second, replace(newcomer("a", "b", 1), avoid={1, 2}))
    assert (result.moves, result.in_turn) == ((1, 0), True)


def test_a_swap_is_said_not_to_be_in_turn():
    links = [Link("a", via, 1, 1) for via in "xy"] + [Link(via, "b") for via in "xy"]
    result = room(links, on(links, "axb", 1, avoid={0}), on(links, "ayb", 1))
    assert (result.moves, result.in_turn) == ((0, 1), False)


def test_a_third_tree_steps_aside_so_that_two_can_swap():
    links = [Link("a", via, 1, room) for via, room in zip("xyz", (1, 2, 1), strict=True)]
    links += [Link(via, "b") for via in "xyz"]
    held = [
        on(links, "axb", 1, avoid={0, 2}),
        on(links, "ayb", 1, avoid={1, 2}),
        on(links, "ayb", 1),
    ]
    result = room(links, *held)
    assert (result.moves, result.in_turn) == ((2, 0, 1), True)


def test_a_start_with_an_idle_site_stays_and_keeps_its_place_there():
    start = route(TRIANGLE, "ab", "bc", sites="b")
    held = TreeRequest("multicast", "a", ("c",), start=start)
    result = room(TRIANGLE, held, newcomer("a", "c", 1), sites=[Site("b", 7, 1)])
    assert (result.moves, result.cost) == ((), 10)


def test_a_pair_stays_apart_when_one_of_it_must_move():
    links = [Link("a", via, cost, 2) for cost, via in enumerate("xyz")] + [
        Link(v, "b") for v in "xyz"
    ]
    urgent = replace(newcomer("a", "b", 2), avoid={1, 2})
    result = room(
        links, on(links, "axb", 1), on(links, "ayb", 1, pinned=True), urgent, pairs=[Pair(0, 1)]
    )
    assert (result.moves, result.trees[0].paths) == ((0,), (tuple("azb"),))


def test_a_start_off_the_links_is_bad_input():
    astray = replace(on(TRIANGLE, "ab", 1), start=route(TRIANGLE[::-1], "ab"))
    with pytest.raises(InputError, match=r"requests\[0\]\.start"):
        room(TRIANGLE, astray)


def test_room_is_found_exactly_when_there_is_some():
    tried = 0
    for seed in range(40):
        instance = tiny_instance(random.Random(seed), "joint")
        *held, last = instance.requests
        if (before := solve(replace(instance, requests=held))).has_tree:
            held = [replace(r, start=tree) for r, tree in zip(held, before.trees, strict=True)]
            result = solve(replace(instance, requests=[*held, last], make_room=True))
            assert result.status == ("infeasible" if cheapest(instance) is None else "feasible")
            unmoved = replace(instance, requests=[*(replace(r, pinned=True) for r in held), last])
            assert bool(result.moves) == (result.has_tree and not solve(unmoved).has_tree)
            tried += 1
    assert tried > 15


@pytest.mark.native
def test_streams_arrive_until_it_is_proven_that_no_more_fit():
    rng, graph = random.Random(2), nx.grid_2d_graph(4, 4)
    links = tuple(Link(*ends, rng.randint(1, 5), 4) for ends in graph.edges)
    held, moves = [], 0
    while True:
        root, *terminals = rng.sample(list(graph), 4)
        held.append(TreeRequest(rng.choice(["multicast", "aggregation"]), root, terminals))
        result = room(links, *held, sites=tuple(map(Site, graph)))
        if not result.has_tree:
            break
        moves += len(result.moves)
        held = [replace(r, start=tree) for r, tree in zip(held, result.trees, strict=True)]
    assert (result.status, bool(result.short_links), moves > 0) == ("infeasible", True, True)
