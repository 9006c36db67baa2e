"""Changing a running request's fields, and names."""

import pytest

from cvsap_ryu.api.inputs import PATCH, SPEC
from cvsap_ryu.control.errors import ConflictError, StorageError, UnknownError
from cvsap_ryu.rules.entries import Meter
from tests.control.test_changes import RING, assert_each_arrived_once, stream
from tests.control.test_room import LINE, TRIANGLE, capacities, group, watch_for_overbooking
from tests.support.fake_network import ip
from tests.support.world import BASE_RULES, GROUP, body


def change(world, request, **fields):
    return world.controller.change(request.id, PATCH.validate_python(fields).given())


def route(request):
    return [hop.target.switch for hop in request.trees.live.tree.copies]


def reserved(world, one, other):
    return world.ledger.used.get(world.net.link(one, other), 0) / 1e6


def traces(world):
    world.settle()
    requests = {id: (r.record, r.state, route(r)) for id, r in world.controller.requests.items()}
    return requests, dict(world.ledger.used), dict(world.ledger.promised), set(world.net.entries())


def test_a_rate_that_fits_needs_no_solve_and_no_rule(make_world):
    world = make_world(LINE, network=capacities(10))
    request = world.settled(world.request(1, [3], rate_mbps=2))
    solves, tree = len(world.solvers.started), request.trees.live.tree
    assert not change(world, request, rate_mbps=9).improving
    assert (reserved(world, 1, 2), len(world.solvers.started)) == (9, solves)
    change(world, request, rate_mbps=3)
    assert reserved(world, 1, 2) == 3 and request.trees.live.tree is tree


def test_every_term_changes_under_a_stream_that_loses_nothing(make_world):
    network = capacities(10, l12=2)
    network["links"].append({"from": 1, "to": 5, "delay_ms": 9})
    world = make_world(RING, network=network)
    request = world.settled(world.request(1, [2, 3]))
    watch_for_overbooking(world)
    journeys = stream(world, ip(1), GROUP)

    def meters():
        world.settle(0.3)
        return [entry.kbps for entry in world.net.entries() if isinstance(entry, Meter)]

    change(world, request, rate_mbps=5, meter=True)
    assert 5 in route(request) and meters() == [5000]
    change(world, request, rate_mbps=2, max_delay_ms=1)
    assert route(request) == [2, 3] and meters() == [2000]
    change(world, request, max_delay_ms=None, avoid={"links": [{"from": 1, "to": 2}]}, meter=None)
    assert 5 in route(request) and meters() == []
    assert change(world, request, avoid=None, protect=True).trees.live.tree.detours
    assert not change(world, request, protect=False, dscp=46).trees.live.tree.detours
    assert {packet["ip_dscp"] for _, packet in world.net.send(ip(1), GROUP).arrivals} == {46}
    assert request.record.stated_fields == ("dscp", "protect", "rate_mbps")
    assert_each_arrived_once(world, journeys, [ip(2), ip(3)])
    assert (request.state, request.record.repairs) == ("active", 0)


def test_another_tree_moves_to_make_room(make_world):
    world = make_world(TRIANGLE, network=capacities(1, l12=2))
    growing, other = (world.settled(world.request(1, [2], group=group(n))) for n in (1, 2))
    watch_for_overbooking(world)
    journeys = stream(world, ip(1), group(1)), stream(world, ip(1), group(2))
    change(world, growing, rate_mbps=2)
    assert (route(growing), route(other)) == ([2], [3, 2])
    world.clock.run(0.3)
    for each in journeys:
        assert_each_arrived_once(world, each, [ip(2)])


def test_a_change_displaces_only_with_a_higher_priority(make_world):
    world = make_world(LINE, network=capacities(4))
    growing, other = (world.settled(world.request(1, [3], group=group(n))) for n in (1, 2))
    before = traces(world)
    with pytest.raises(ConflictError, match="no route has 4 Mbit/s free"):
        change(world, growing, rate_mbps=4, name="news", dscp=10)
    assert traces(world) == before
    change(world, other, name="news")
    change(world, growing, rate_mbps=4, priority=1)
    assert (other.state, other.record.displaced_by) == ("degraded", growing.id)
    change(world, other, priority=2)
    world.settle()
    assert (other.state, growing.record.displaced_by) == ("active", other.id)


def test_a_switch_that_refuses_the_new_tree_undoes_the_change(make_world):
    world = make_world(TRIANGLE, network=capacities(9, l12=1))
    request = world.settled(world.request(1, [2]))
    world.net.switches[3].max_flows = len(BASE_RULES.flows(3))
    before, journeys = traces(world), stream(world, ip(1), GROUP)
    with pytest.raises(ConflictError, match="refused a flow entry"):
        change(world, request, rate_mbps=5, priority=3)
    world.clock.run(0.5)
    assert traces(world) == before
    assert_each_arrived_once(world, journeys, [ip(2)])


def test_a_pair_does_not_give_up_its_separation_for_a_rate(make_world):
    world = make_world(TRIANGLE, network=capacities(9, l13=1))
    pair = world.batch(*(body(1, [2], group=group(n)) for n in (1, 2)), disjoint="links")
    world.settle()
    direct, around = sorted(pair, key=lambda each: len(route(each)))
    change(world, direct, rate_mbps=2)
    with pytest.raises(ConflictError, match="disjoint pair does not fit"):
        change(world, around, rate_mbps=2)


def test_a_crash_at_any_step_leaves_all_of_a_change_or_none(make_world):
    outcomes = []
    for steps in range(0, 200, 3):
        world = make_world(TRIANGLE, network=capacities(9, l12=1))
        request = world.settled(world.request(1, [2], name="old", meter=True))
        answers, left = [], iter(range(steps, -1, -1))
        fields = {"rate_mbps": 5.0, "name": "new", "priority": 2}
        world.controller.changes.submit(request.id, fields, done=answers.append)
        world.clock.wait_until(lambda: not next(left, 0), 9)  # noqa: B023
        world.restart()
        watch_for_overbooking(world)
        world.settle(3)
        spec, tree = request.spec, request.trees.live.tree
        outcomes.append((spec.name, spec.rate_mbps, spec.priority, tree.meter_kbps, route(request)))
        assert world.net.send(ip(1), GROUP).receivers == {ip(2): 1}
        if answers:
            break
    old, new = ("old", 1, 0, 1000, [2]), ("new", 5, 2, 5000, [3, 2])
    assert answers == [None] and new in outcomes[:-1]
    assert outcomes == [old] * outcomes.index(new) + [new] * outcomes.count(new)


def test_changes_wait_for_a_first_tree_and_for_each_other(world):
    request, answers = world.request(1, [9]), []
    for fields in ({"dscp": 8, "rate_mbps": 2.0}, {"rate_mbps": 3.0}):
        world.controller.changes.submit(request.id, fields, done=answers.append)
    world.controller.changes.submit(request.id, {"rate_mbps": 7.0, "priority": 1}, is_stated=False)
    change(world, request, meter=True)
    assert answers == [None, None]
    assert (request.spec.rate_mbps, request.spec.priority, request.spec.dscp) == (3, 1, 8)
    world.controller.changes.submit(request.id, {"protect": True}, done=answers.append)
    world.controller.delete(request.id)
    world.clock.run(1)
    assert isinstance(answers[2], UnknownError) and not world.ledger.used


@pytest.mark.parametrize("fields", [{"name": "a"}, {"rate_mbps": 2}, {"protect": True}])
def test_a_store_that_takes_no_writes_refuses_a_change(world, fields):
    request = world.settled(world.request(1, [9]))
    before = traces(world)
    world.store.close()
    with pytest.raises(StorageError):
        change(world, request, **fields)
    assert traces(world) == before


def test_a_name_is_taken_until_its_request_fails_goes_or_is_renamed(world):
    def named(number, root=1):
        return world.settled(world.request(root, [2], name="news", group=group(number)))

    assert named(1, root=99).state == "failed"
    first = named(2)
    world.restart()
    with pytest.raises(ConflictError, match=f"name: request {first.id} is already called 'news'"):
        named(3)
    change(world, first, name="sport")
    second = named(3)
    with pytest.raises(ConflictError, match="already called"):
        change(world, first, name="news")
    world.controller.delete(second.id)
    assert change(world, first, name="news").spec.name == "news"


def test_the_first_body_still_matches_its_idempotency_key(world):
    spec = SPEC.validate_python(body(1, [2]))
    request = world.controller.create(spec, "key")
    change(world, request, rate_mbps=2)
    world.restart()
    assert world.controller.create(spec, "key").id == request.id
