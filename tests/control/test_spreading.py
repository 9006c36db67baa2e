"""Among equally cheap trees, those that leave the links least full."""

import random
from collections import Counter
from itertools import product

import pytest

from tests.support.fake_network import grid_links, ip
from tests.support.world import body

LEAVES, SPINES = range(1, 7), range(11, 15)
LEAF_AND_SPINE = list(product(LEAVES, SPINES))


def group(number):
    return f"239.8.{number // 250}.{number % 250 + 1}"


def random_streams(world, count, hosts=LEAVES, **fields):
    pick = random.Random(1)
    ends = [pick.sample(hosts, 4) for _ in range(count)]
    streams = [world.request(e[0], e[1:], group=group(n), **fields) for n, e in enumerate(ends)]
    world.settle()
    return streams


def booked(world):
    return Counter({hop: world.ledger.used.get(hop, 0) / 1e6 for hop in world.topology.hops})


def on_spines(world):
    load = Counter()
    for hop, mbps in booked(world).items():
        load[max(hop.source.switch, hop.target.switch)] += mbps
    return sorted(load.values())


def spines_of(request):
    return {hop.target.switch for hop in request.trees.live.tree.copies} & set(SPINES)


def crowded(make_world, count, **fields):
    """All streams have come while only one spine was there."""
    world = make_world(LEAF_AND_SPINE, list(LEAVES))
    others = [hop for hop in world.net.links if hop.target.switch != SPINES[0]]
    for hop in others:
        world.set_link(hop, False)
    streams = random_streams(world, count, **fields)
    for hop in others:
        world.set_link(hop, True)
    world.settle(5)
    return world, streams


@pytest.mark.parametrize("network", [{}, {"defaults": {"site_cost": 0.1, "link_cost": 0.7}}])
def test_streams_that_arrive_at_once_share_the_spines(make_world, network):
    world = make_world(LEAF_AND_SPINE, list(LEAVES), network)
    streams = random_streams(world, 40, rate_mbps=10, max_delay_ms=5)
    assert max(on_spines(world)) <= 0.3 * sum(on_spines(world))
    figures = [each.trees.live.solution for each in streams]
    assert {(f.status, f.cost, f.lower_bound) for f in figures} == {
        ("optimal", figures[0].cost, figures[0].cost)
    }


def test_parallel_cables_fill_by_their_capacity_and_a_dearer_one_stays_empty(make_world):
    cables = [{"from": 1, "from_port": 3 + n, "to": 2, "to_port": 3 + n} for n in range(3)]
    terms = [{"capacity_mbps": 300}, {"capacity_mbps": 100}, {"cost": 1.000001}]
    links = [{**cable, **each} for cable, each in zip(cables, terms, strict=True)]
    world = make_world([(1, 2)] * 3, [1, 2, 1, 2], {"links": links})
    for n in range(20):
        world.request(1, [2], group=group(n), rate_mbps=10)
    world.settle()
    wide, narrow, dear = (booked(world)[hop] for hop in world.net.links)
    assert (wide + narrow, dear) == (200, 0)
    assert 30 <= narrow <= 50


def test_routes_of_other_lengths_count_if_they_cost_the_same(make_world):
    costs = {(1, 2): 0.1, (2, 3): 0.2, (1, 3): 0.3}
    links = [{"from": a, "to": b, "cost": cost} for (a, b), cost in costs.items()]
    world = make_world(list(costs), network={"links": links})
    for n in range(10):
        world.request(1, [3], group=group(n))
    world.settle()
    assert all(4 <= booked(world)[hop] <= 6 for hop in world.net.links)


def test_what_a_request_avoids_or_cannot_wait_for_stays_empty(make_world):
    slow = [{"from": leaf, "to": 12, "delay_ms": 9} for leaf in LEAVES]
    world = make_world(LEAF_AND_SPINE, list(LEAVES), {"links": slow})
    streams = random_streams(world, 12, max_delay_ms=5, avoid={"switches": [13]})
    assert set().union(*map(spines_of, streams)) == {11, 14}


def test_grafts_spread_and_leave_the_rest_of_their_trees(make_world):
    world = make_world([(1, 2), (2, 3), (2, 3), (2, 3)])
    streams = [world.request(1, [2], group=group(n)) for n in range(9)]
    world.settle()
    for each in streams:
        world.controller.join(each.id, ip(3))
    world.settle()
    assert [booked(world)[hop] for hop in world.net.links] == [9, 3, 3, 3]


def test_repairs_spread(make_world):
    world = make_world([(1, 2)] * 4)
    for n in range(12):
        world.request(1, [2], group=group(n))
    world.settle()
    world.set_link(world.net.links[0], False)
    world.settle(1)
    assert [booked(world)[hop] for hop in world.net.links[1:]] == [4, 4, 4]


def test_a_batch_spreads(make_world):
    world = make_world(LEAF_AND_SPINE, list(LEAVES))
    world.batch(*(body(1, [2, 3], group=group(n)) for n in range(8)))
    world.settle()
    assert on_spines(world) == [6, 6, 6, 6]


@pytest.mark.parametrize("disjoint", ["links", "switches"])
def test_pairs_spread_and_stay_apart(make_world, disjoint):
    world = make_world(LEAF_AND_SPINE, list(LEAVES))
    for n in range(0, 8, 2):
        twins = (body(1, [2, 3], group=group(n + each)) for each in (0, 1))
        one, other = world.batch(*twins, disjoint=disjoint)
        world.settle()
        assert spines_of(one).isdisjoint(spines_of(other))
    assert on_spines(world) == [6, 6, 6, 6]


def test_an_aggregation_spreads_its_own_paths_and_a_join_moves_none(make_world):
    world = make_world(LEAF_AND_SPINE, list(LEAVES))
    request = world.settled(world.request(1, [3, 4, 5, 6], function="sum"))
    assert on_spines(world) == [2, 2, 2, 2]
    before = set(request.trees.live.tree.paths)
    world.controller.join(request.id, ip(2))
    world.settle()
    assert before < set(request.trees.live.tree.paths)


def test_standing_trees_move_only_when_asked_and_lose_nothing(make_world):
    world, streams = crowded(make_world, 24, rate_mbps=10)
    figures = [each.trees.live.solution for each in streams]
    plan = world.controller.rebalance(True)
    world.settle(1)
    assert on_spines(world) == [0, 0, 0, 960]

    journeys = []

    def send():
        journeys.extend((s, world.send_slowly(s.spec.root, s.spec.group)) for s in streams[:6])
        if len(journeys) < 600:
            world.clock.later(0.004, send)

    send()
    done = world.controller.rebalance(False)
    assert max(on_spines(world)) <= 280
    assert (done.after, done.not_moved) == (plan.after, [])
    assert done.after.reserved_bits == max(booked(world).values()) * 1e6 < done.before[2] / 2
    assert {id: to.tree.paths for id, to in plan.moves.items()} == {
        each.id: each.trees.live.tree.paths for each in streams if spines_of(each) != {11}
    }
    world.settle(1)
    assert all(j.receivers == Counter(each.terminals) for each, j in journeys)
    assert [each.trees.live.solution for each in streams] == figures
    assert world.controller.rebalance(False).moves == {}


def test_a_request_that_goes_or_changes_during_the_call_is_left_alone(make_world):
    world, streams = crowded(make_world, 20)
    joiner = next(ip(n) for n in LEAVES if ip(n) not in (streams[1].spec.root, *streams[1].goal))
    world.clock.later(0, lambda: world.controller.delete(streams[0].id))
    world.clock.later(0, lambda: world.controller.join(streams[1].id, joiner))
    done = world.controller.rebalance(False)
    world.settle()
    assert done.moves
    assert set(done.not_moved) == {streams[0].id, streams[1].id}
    assert joiner in world.net.send(streams[1].spec.root, streams[1].spec.group).receivers


@pytest.mark.parametrize("seed", range(3))
def test_evening_out_keeps_costs_and_capacities_where_sites_and_links_are_tight(make_world, seed):
    defaults = {"site_cost": seed / 2, "site_capacity": 12, "link_capacity_mbps": 5}
    world = make_world(grid_links(4, 4), network={"defaults": defaults})
    streams = [s for s in random_streams(world, 14, range(1, 17)) if s.state == "active"]
    for each in streams[::2]:
        world.controller.delete(each.id)
    world.settle(1)
    costs = [each.trees.live.solution.cost for each in streams[1::2]]
    done = world.controller.rebalance(False)
    assert done.after.reserved_bits <= done.before.reserved_bits <= 5e6
    assert [each.trees.live.solution.cost for each in streams[1::2]] == costs
    for each in streams[1::2]:
        assert world.net.send(each.spec.root, each.spec.group).receivers == Counter(each.terminals)
