"""Rates and losses from the switches' counters, and what the controller does about them."""

import random
from itertools import pairwise

import pytest

from cvsap_ryu.control.measuring.loss import Deficit
from cvsap_ryu.network.topology import switch_name
from cvsap_ryu.rules.entries import IGMP, IPV4, UDP, Match, Meter
from tests.support.counting import Sender, let_counters_lag
from tests.support.fake_network import grid_links, ip
from tests.support.world import GROUP

TRIANGLE, LINE = [(1, 2), (1, 3), (3, 2)], [(1, 2), (2, 3), (1, 4)]


def uses(request, hop):
    return hop in request.in_force.tree.copies


def warnings(world, request):
    return world.controller.warnings.of(world.controller.get(request.id))


def test_the_rate_and_each_terminals_loss_are_measured_unasked(make_world):
    world = make_world(LINE)
    request, monitor = world.settled(world.request(1, [2, 3, 4])), world.controller.monitor
    assert (monitor.rate(request), monitor.loss(request)) == (None, {})
    world.net.loss[hop := world.net.link(2, 3)] = 0.2
    sender = Sender(world, 500)
    world.clock.run(20)
    assert monitor.rate(request) == pytest.approx(5, rel=0.03)
    assert monitor.loss(request) == {ip(2): 0, ip(3): pytest.approx(0.2, abs=0.03), ip(4): 0}
    assert monitor.link_load(hop) == pytest.approx(5, rel=0.03)
    assert monitor.link_loss(hop) == pytest.approx(0.2, abs=0.03)
    assert (monitor.link_load(hop.reversed()), monitor.link_loss(hop.reversed())) == (0, None)
    sender.rate = 0
    world.clock.run(10)
    assert (monitor.rate(request), monitor.loss(request)) == (0, {})


@pytest.mark.parametrize("is_under_way", [False, True])
@pytest.mark.parametrize(
    ("share", "rate", "seconds"), [(0.2, 200, 10), (0.02, 500, 30), (1, 200, 10)]
)
def test_a_tree_leaves_a_lossy_link_in_time(make_world, share, rate, seconds, is_under_way):
    world = make_world(TRIANGLE)
    request, hop = world.settled(world.request(1, [2])), world.net.link(1, 2)
    sender, states = Sender(world, rate), set()
    world.clock.run(40 * is_under_way)
    world.net.loss[hop] = share
    world.clock.after_each = lambda: states.add(request.state)
    assert world.clock.wait_until(lambda: not uses(request, hop), seconds)
    sender.journeys.clear()
    world.clock.run(30)
    assert all(each.receivers == {ip(2): 1} and not each.lost for each in sender.journeys)
    assert (states, request.in_force.solution.cost) == ({"active"}, 2)


def test_a_link_is_tried_again_with_growing_pauses_and_kept_once_it_is_sound(make_world):
    world = make_world(TRIANGLE)
    request, hop = world.settled(world.request(1, [2])), world.net.link(1, 2)
    world.net.loss[hop], moves = 0.2, []
    Sender(world, 20)
    for is_back in (False, True) * 3:
        assert world.clock.wait_until(lambda is_back=is_back: uses(request, hop) == is_back, 300)
        moves.append(world.clock.now())
    assert [b - a for a, b in pairwise(moves)][::2] == pytest.approx([60, 120, 240], abs=3)
    world.net.loss.clear()
    assert not world.clock.wait_until(lambda: not uses(request, hop), 60)


def test_with_no_way_round_a_request_is_degraded_serves_on_and_heals(make_world):
    world = make_world(LINE)
    request = world.settled(world.request(1, [2, 3]))
    world.net.loss[world.net.link(2, 3)] = 0.2
    sender = Sender(world, 200)
    assert world.clock.wait_until(lambda: request.state == "degraded", 10)
    [(terminal, cause)] = request.behind_loss().items()
    assert terminal == ip(3) and f"link {switch_name(2)} -> {switch_name(3)}" in cause
    world.controller.join(request.id, ip(4))
    world.settle()
    assert not world.clock.wait_until(lambda: request.state != "degraded", 90)
    assert not request.unserved() and ip(3) in sender.journeys[-1].receivers
    world.net.loss.clear()
    assert world.clock.wait_until(lambda: request.state == "active", 10)


def test_trees_leave_a_switch_that_loses_packets_from_several_links(make_world):
    world = make_world([(1, 2), (2, 3), (1, 2), (1, 2), (1, 2), (1, 4), (4, 5), (5, 3)])
    request = world.settled(world.request(1, [3]))
    world.net.loss = {hop: 1 for hop in world.net.links if hop.target.switch == 2}
    Sender(world, 100)
    world.clock.run(25)
    assert (request.in_force.solution.cost, world.inventory.lossy.alarms) == (3, 2)


def test_a_protected_tree_and_an_aggregation_are_measured_too(make_world):
    world = make_world([(1, 2), (2, 3), (3, 4), (3, 5), (1, 6), (6, 7), (7, 3)])
    world.start_agent(ip(3))
    sites = [{"switch": 3, "host": ip(3)}]
    merged = world.settled(world.request(1, [4, 5], function="sum", sites=sites))
    protected = world.settled(world.request(1, [4], protect=True))
    down, into_agent = world.net.link(1, 2), world.net.link(3, 4).reversed()
    world.net.loss = {down: 0.3, down.reversed(): 0.3, into_agent: 0.5}
    for ends in ((4, ip(1)), (5, ip(1)), (1, GROUP)):
        Sender(world, 400, *ends)
    world.clock.run(45)
    assert not uses(protected, down) and not uses(merged, down.reversed())
    assert (protected.state, list(merged.behind_loss())) == ("active", [ip(4)])
    # The agent gets hundreds of packets for each that it sends, which is no loss.
    assert world.controller.monitor.loss(merged) == {ip(4): pytest.approx(0.5, abs=0.05), ip(5): 0}


@pytest.mark.parametrize(
    ("fields", "takes_it"),
    [
        ({"ipv4_dst": GROUP, "ip_proto": UDP, "udp_dst": 5000}, True),
        ({"ipv4_dst": ("239.0.0.0", "255.0.0.0")}, True),
        ({"ipv4_src": ip(1)}, True),
        ({"ipv4_dst": ("238.0.0.0", "255.0.0.0")}, False),
        ({"ipv4_dst": GROUP, "in_port": 2}, False),
        ({"ipv4_dst": GROUP, "ip_proto": IGMP}, False),
        ({"ip_proto": UDP, "udp_dst": 53}, False),
    ],
)
def test_a_busy_foreign_flow_above_the_gate_degrades_a_request(make_world, fields, takes_it):
    world = make_world(LINE)
    request, rival = world.settled(world.request(1, [2])), Match(65000, eth_type=IPV4, **fields)
    world.foreign_flows = lambda switch: {rival: (int(world.clock.now()), 0)}
    assert world.clock.wait_until(lambda: request.state == "degraded", 10) == takes_it
    world.foreign_flows = lambda switch: {}
    assert world.clock.wait_until(lambda: request.state == "active", 6)


def test_a_sender_above_its_rate_is_named_until_it_slows_down(world):
    request, sender = world.settled(world.request(1, [3], rate_mbps=2)), Sender(world, 200)
    world.clock.run(10)
    sender.burst(2000)
    assert not world.clock.wait_until(lambda: warnings(world, request), 15)
    sender.rate = 300
    world.clock.run(10)
    assert warnings(world, request) == [
        "rate_mbps: 10.0.0.1 sends more than the 2 Mbit/s that are reserved"
    ]
    sender.rate = 200
    world.clock.run(10)
    assert warnings(world, request) == []


def test_what_our_own_meter_drops_is_not_loss(make_world):
    world = make_world(TRIANGLE)
    request = world.settled(world.request(1, [2], meter=True))
    [meter], hop = world.net.switches[1].of_kind(Meter), world.net.link(1, 2)
    world.net.loss[hop], sender, counts = 0.5, Sender(world, 200), world.counts
    world.counts = lambda s: counts(s) | {meter.id: (sum(e.lost for e in sender.journeys), 0)}
    assert not world.clock.wait_until(lambda: not uses(request, hop), 30)
    world.counts = counts
    assert world.clock.wait_until(lambda: not uses(request, hop), 12)


@pytest.mark.parametrize("seed", [0, 2])
def test_a_mix_of_things_that_are_not_loss_raises_no_alarm(make_world, seed):
    world, chance = make_world(grid_links(2, 3)), random.Random(seed)
    starved = let_counters_lag(world, seed)
    request, sender = world.settled(world.request(1, [3, 5])), Sender(world, 200)
    measured = 0

    def join_or_leave():
        address = ip(chance.choice([2, 4, 6]))
        is_in = address in request.terminals
        (world.controller.leave if is_in else world.controller.join)(request.id, address)

    def starve():
        starved.add(chance.randint(1, 6))
        world.clock.later(chance.uniform(1, 12), starved.clear)

    def move():
        ends = dict(zip(("from", "to"), chance.choice(grid_links(2, 3)), strict=True))
        world.reload({"links": [{**ends, "cost": 9}]})

    def change_rate():
        sender.rate = chance.choice([0, 0, 1, 20, 200, 5000])

    def burst():
        sender.burst(chance.choice([1, 50, 3000]))

    for _ in range(60):
        chance.choice([*[join_or_leave, starve, move, change_rate, burst] * 3, world.restart])()
        world.clock.run(chance.uniform(0.2, 8))
        measured += bool(world.controller.monitor.loss(request))
        assert world.inventory.lossy.alarms == 0
    assert measured > 5


def readings(chance, share, rate):
    """Of two switches whose counters lag by up to half a second, each by a clock of its own."""
    clocks = [(chance.uniform(0.5, 0.52), chance.random()) for _ in range(2)]
    now = 1.0
    while True:
        now += chance.uniform(0.6, 0.9)
        sent, received = (rate * (now - (now + phase) % period) for period, phase in clocks)
        yield now, int(sent), int(received * (1 - share))


@pytest.mark.parametrize(("share", "seconds"), [(0, 600), (0.2, 15), (0.02, 150)])
def test_lagging_counters_are_told_from_loss(share, seconds):
    for seed in range(20):
        deficit = Deficit()
        for now, sent, received in readings(random.Random(seed), share, 500):
            deficit.note(sent, received, True)
            if deficit.is_confirmed or now > seconds:
                break
        assert deficit.is_confirmed == bool(share), seed


def automatic(world):
    world.controller.sender_appeared(ip(1), GROUP)
    request = world.settled(list(world.controller.requests.values())[-1])
    world.controller.join(request.id, ip(2))
    return world.settled(request)


def test_an_automatic_tree_books_what_it_carries_and_makes_room_for_it(make_world):
    links = [{"from": 1, "to": 2, "capacity_mbps": 10}, {"from": 1, "to": 3, "capacity_mbps": 6}]
    world = make_world(TRIANGLE, network={"links": links})
    other, hop = (
        world.settled(world.request(1, [2], group="239.2.2.2", rate_mbps=5)),
        world.net.link(1, 2),
    )
    request, sender = automatic(world), Sender(world, 800)
    world.settle(15)
    assert 8 <= request.spec.rate_mbps == world.ledger.used[hop] / 1e6 < 9.5
    assert not (uses(other, hop) or warnings(world, request))
    assert all(each.receivers == {ip(2): 1} for each in sender.journeys)
    sender.rate, booked = 1500, request.spec.rate_mbps
    world.settle(15)
    assert booked <= request.spec.rate_mbps <= 10 and "sends more" in warnings(world, request)[0]
    sender.rate = 200
    world.settle(130)
    assert (request.spec.rate_mbps, warnings(world, request)) == (pytest.approx(2.2, abs=0.15), [])


@pytest.mark.parametrize("by_policy", [False, True])
def test_an_automatic_tree_keeps_a_rate_that_somebody_gave(make_world, by_policy):
    groups = [{"group": "239.0.0.0/8", "rate_mbps": 2}] * by_policy
    world = make_world(TRIANGLE, network={"groups": groups})
    request = automatic(world)
    if not by_policy:
        world.controller.changes.make(request.id, {"rate_mbps": 2})
    Sender(world, 800)
    world.settle(15)
    assert request.spec.rate_mbps == 2 and "sends more" in warnings(world, request)[0]
