"""Streams that do not just enter at their sender's place, and names that are in doubt."""

import pytest

from cvsap_ryu.api.inputs import SPEC
from cvsap_ryu.control.errors import ConflictError
from cvsap_ryu.network.host_names import Standing
from tests.support.fake_network import ip
from tests.support.world import GROUP, body

LINE = [(1, 2), (2, 3), (3, 4)]


def bond(world):
    """Host 4's cable becomes host 1's second."""
    first = world.net.hosts[ip(1)]
    second = first._replace(port=world.net.hosts[ip(4)].port)
    world.topology.streams.set_ingress(ip(1), GROUP, [first, second])
    world.settle()
    return first, second


def receivers_from(world, place):
    world.net.hosts[ip(1)], own = place, world.net.hosts[ip(1)]
    journey = world.net.send(ip(1), GROUP)
    world.net.hosts[ip(1)] = own
    return journey.receivers


def test_a_bonds_far_port_is_fed_to_the_root_and_says_when_it_is_cut_off(make_world):
    world = make_world(LINE)
    request = world.settled(world.request(1, [2, 3]))
    places, last_link = bond(world), world.net.link(3, 4)
    for step in (lambda: None, world.restart):
        step()
        world.settle(3)
        assert [receivers_from(world, each) for each in places] == [{ip(2): 1, ip(3): 1}] * 2
        assert world.ledger.used[last_link.reversed()] == request.spec.bits_per_second
    world.set_link(last_link, up=False)
    world.settle(1)
    assert request.state == "degraded"
    assert f"enter at {places[1].port}" in request.unserved()[ip(2)]
    world.set_link(last_link, up=True)
    world.settle(1)
    assert (request.state, receivers_from(world, places[1])) == ("active", {ip(2): 1, ip(3): 1})


def test_one_stream_has_one_request_under_either_name(make_world):
    world = make_world(LINE)
    world.settled(world.request(1, [2]))
    with pytest.raises(ConflictError, match=r"already has root 10\.0\.0\.1 "):
        world.controller.create(SPEC.validate_python(body(1, [3]) | {"root": "10.0.0.1%VLAN0"}))


def test_a_twin_takes_over_no_running_request_and_is_named_in_a_warning(make_world):
    world = make_world(LINE)
    request = world.settled(world.request(1, [2]))
    twin = world.net.hosts[ip(4)]._replace(vlan=20)
    for step in (lambda: None, world.restart):
        step()
        world.clock.wait_until(lambda: 4 in world.topology.switches, 2)
        world.topology.learn_host(twin._replace(ip=ip(1)), Standing.USES)
        world.settle(3)
        assert world.net.send(ip(1), GROUP).receivers == {ip(2): 1}
        [warning] = world.controller.warnings.of(world.controller.get(request.id))
        assert warning.startswith("root:")
        assert warning.endswith("10.0.0.1%vlan0")


def test_a_receiver_with_its_senders_address_has_a_warning(make_world):
    world = make_world(LINE)
    world.topology.learn_host(world.net.hosts[ip(1)])
    world.topology.learn_host(world.net.hosts[ip(2)]._replace(ip=ip(1), vlan=20))
    fields = {"root": "10.0.0.1%vlan0", "terminals": ["10.0.0.1%vlan20"]}
    id = world.controller.create(SPEC.validate_python(body(1, []) | fields)).id
    world.settle()
    [warning] = world.controller.warnings.of(world.controller.get(id))
    assert "10.0.0.1%vlan20 will drop" in warning


def test_an_untagged_terminals_gate_leaves_its_twins_packets_alone(make_world):
    world = make_world(LINE)
    request = world.settled(world.request(1, [2], function="statsd"))
    world.topology.learn_host(world.net.hosts[ip(2)]._replace(mac=2, vlan=20))
    world.settle(1)
    assert [gate.match.vlan_vid for gate in request.trees.live.rules.gates] == [0]


def test_a_terminal_that_is_known_only_by_its_stream_has_a_warning_until_it_answers(make_world):
    world = make_world(LINE)
    world.topology.learn_host(world.net.hosts[ip(2)], Standing.FORWARDS)
    id = world.settled(world.request(1, [2])).id
    assert "may end at a router" in world.controller.warnings.of(world.controller.get(id))[0]
    world.topology.learn_host(world.net.hosts[ip(2)])
    assert world.controller.warnings.of(world.controller.get(id)) == []


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [
        ("root", "10.0.0.1%vlan4095", "end at 4094"),
        ("root", "10.0.0.1%eth0", "as in 10.0.0.2%vlan20"),
        ("group", f"{GROUP}%vlan5", "a group takes no VLAN"),
    ],
)
def test_a_wrong_vlan_is_refused(field, value, cause):
    with pytest.raises(ValueError, match=cause):
        SPEC.validate_python(body(1, [2]) | {field: value})
