"""Ranges of groups in the network file: their defaults, and who may send and receive."""

import pytest

from cvsap_ryu.api.inputs import SPEC
from cvsap_ryu.errors import InputError
from cvsap_ryu.network.membership import Record, RecordType
from cvsap_ryu.network.network_file import parse_network_file
from tests.control.test_changes import assert_each_arrived_once, stream
from tests.control.test_in_place import change, reserved
from tests.control.test_room import LINE, capacities, group, watch_for_overbooking
from tests.support.fake_network import ip
from tests.support.world import GROUP, body


def policy(mbps=10, **fields):
    return {**capacities(mbps), "groups": [{"group": "239.1.0.0/16", **fields}]}


def hearing(world, sender=1):
    return sorted(world.net.send(ip(sender), GROUP).receivers)


def warnings(world, request):
    return world.controller.warnings.of(world.controller.get(request.id))


def test_unstated_fields_come_from_the_narrowest_range_alone(make_world):
    network = policy(rate_mbps=8, dscp=34, meter=True)
    network["groups"].insert(0, {"group": "239.0.0.0/8", "rate_mbps": 2, "priority": 3})
    world = make_world(LINE, network=network)

    def terms(**fields):
        spec = world.request(1, [3], **fields).spec
        return spec.rate_mbps, spec.priority, spec.meter

    assert terms() == (8, 0, True)
    assert terms(group=group(2), rate_mbps=1, meter=False) == (1, 0, False)
    assert terms(group="239.2.0.1") == (2, 3, False)
    assert terms(group="238.1.0.1") == terms(function="sum") == (1, 0, False)


def test_an_edit_changes_what_running_requests_do_not_state(make_world):
    world = make_world(LINE, network=policy(rate_mbps=2))
    spec = SPEC.validate_python(body(1, [3]))
    request = world.settled(world.controller.create(spec, "key"))
    stating = world.settled(world.request(1, [2], group=group(2), rate_mbps=1))
    journeys = stream(world, ip(1), GROUP)
    world.reload(policy(rate_mbps=8, dscp=34))
    world.settle(1)
    assert (reserved(world, 1, 2), stating.spec.rate_mbps, stating.spec.dscp) == (9, 1, 34)
    assert journeys[-9].arrivals[0][1]["ip_dscp"] == 34
    assert_each_arrived_once(world, journeys, [ip(3)])
    assert world.controller.create(spec, "key").id == request.id

    change(world, request, dscp=10)
    world.kill()
    world.network_file = type(world.network_file).model_validate(policy(rate_mbps=4))
    world.boot()
    world.settle(3)
    assert (request.spec.rate_mbps, request.spec.dscp, stating.spec.dscp) == (4, 10, None)
    assert change(world, stating, rate_mbps=None).spec.rate_mbps == 4


def test_defaults_that_do_not_fit_are_a_warning_until_they_do(make_world):
    world = make_world(LINE, network=policy(rate_mbps=4))
    requests = [world.settled(world.request(1, [3], group=group(n))) for n in (1, 2)]
    watch_for_overbooking(world)
    world.reload(policy(rate_mbps=7, priority=1))
    world.settle(5)
    for each in requests:
        assert (each.state, each.spec.rate_mbps, each.spec.priority) == ("active", 4, 1)
        (warning,) = warnings(world, each)
        assert warning.startswith("groups: the network file gives it another rate_mbps, but")
    world.controller.delete(requests[1].id)
    world.settle(3)
    assert (reserved(world, 1, 2), warnings(world, requests[0])) == (7, [])


def test_receivers_that_are_left_out_get_nothing_and_edits_take_effect(world):
    world.reload(policy(receivers=["10.0.0.0/30"]))
    request = world.request(1, [2], igmp=True)
    for member in (3, 8):
        world.membership.report(ip(member), Record(RecordType.TO_EXCLUDE, GROUP), world.clock.now())
    journeys = stream(world, ip(1), GROUP)
    world.settle(0.5)
    assert (request.state, list(request.denied)) == ("active", [ip(8)])
    assert request.terminals == hearing(world) == [ip(2), ip(3)]
    assert not any(ip(8) in each.receivers for each in journeys)

    journeys.clear()
    world.reload(policy(receivers=[ip(3), ip(8)]))
    world.settle(0.5)
    assert (request.state, hearing(world)) == ("degraded", [ip(3), ip(8)])
    assert "not among the receivers of 239.1.0.0/16" in request.unserved()[ip(2)]
    assert_each_arrived_once(world, journeys, [ip(3)])
    assert world.controller.journal.denials == {"receiver": 2}
    world.reload({})
    assert (world.settled(request).state, len(hearing(world))) == ("active", 3)


def test_a_sender_that_is_left_out_reaches_nobody(world):
    running = world.settled(world.request(2, [9]))
    world.reload(policy(senders=ip(1)))
    world.membership.report(ip(9), Record(RecordType.TO_EXCLUDE, GROUP), world.clock.now())
    world.controller.sender_appeared(ip(3), GROUP)
    new = world.settled(world.request(4, [9]))
    assert "10.0.0.4 is not among the senders" in new.record.failure
    assert [each.state for each in world.controller.requests.values()].count("degraded") == 2
    assert hearing(world, 2) == hearing(world, 3) == []
    plan = world.controller.plans.make(SPEC.validate_python(body(5, [9])), compare=False)
    assert "not among the senders" in plan.reason and not plan.deployment
    world.reload(policy())
    assert world.settled(running).state == "active"
    assert hearing(world, 2) == hearing(world, 3) == [ip(9)]


def test_a_denied_host_beside_a_receiver_is_a_warning(make_world):
    world = make_world(LINE, hosts=[1, 3, 3], network=policy(receivers=[ip(2)]))
    world.net.hosts[ip(3)] = world.net.hosts[ip(3)]._replace(port=world.net.hosts[ip(2)].port)
    request = world.settled(world.request(1, [2, 3]))
    assert warnings(world, request) == [
        "receivers: the stream cannot be kept from 10.0.0.3, as it is on the same port"
    ]


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("{group: 10.0.0.0/8}", r"groups\[1\].group: 10.0.0.0/8 is not multicast"),
        ("{group: 224.0.0.251}", "no policy applies"),
        ("{group: 239.7.1.0/16}", r"did you mean 239.7.0.0/16\?"),
        ("{group: 239.1.1.1, senders: }", r"senders: write \[\] for nobody"),
        ("{group: 239.1.1.1, receivers: [10.0.0.256]}", r"receivers\[0\]: '10.0.0.256' is neither"),
        ("{group: 239.1.1.1, receivers: [7]}", "'7' is neither"),
        ("{group: 239.1.1.1, senders: ['fd00::1']}", "is IPv6, unlike"),
        ("{group: 239.1.1.1, dscp: 64}", "dscp: "),
        ("{group: 239.1.1.1, rate_mbps: yes}", "rate_mbps: "),
    ],
)
def test_a_bad_range_is_named_with_its_line(entry, cause):
    with pytest.raises(InputError, match=f"line 3: .*{cause}"):
        parse_network_file(f"groups:\n- group: 239.0.0.0/8\n- {entry}\n", "file")


def test_lists_hold_for_ipv6_and_for_one_vlan():
    text = """groups:
    - {group: FF3E::/16, receivers: [fe80::/10, 'fd00::2%VLAN20'], senders: []}
    - {group: 239.0.0.0/8}"""
    found = parse_network_file(text, "file").policy("ff3e::1")
    assert found.may_receive("fe80::1%vlan7", 7) and found.may_receive("fd00::2", 20)
    assert not (found.may_receive("fd00::2", None) or found.may_send("fd00::2", 20))


def test_an_edit_that_came_while_the_root_was_away_holds_once_it_is_back(world):
    request = world.settled(world.request(1, [2]))
    host = world.topology.hosts[ip(1)]
    world.topology.set_port(host.port, False)
    world.reload(policy(rate_mbps=4))
    world.settle(3)
    assert request.spec.rate_mbps == 1 and "is not found" in warnings(world, request)[0]
    world.topology.set_port(host.port, True, 1000.0)
    world.settle(5)
    assert (request.state, request.spec.rate_mbps, warnings(world, request)) == ("active", 4, [])
