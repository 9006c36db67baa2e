"""What a tree does to packets as they enter it: `dscp` and `meter`."""

import pytest

from cvsap_ryu.rules.entries import Meter
from tests.control.test_changes import assert_each_arrived_once, stream
from tests.control.test_in_place import change
from tests.support.fake_network import ip
from tests.support.world import GROUP


def marks(world):
    return {host: got.get("ip_dscp") for host, got in world.net.send(ip(1), GROUP).arrivals}


@pytest.mark.parametrize("dscp", [None, 0, 46])
def test_every_copy_has_the_mark_after_a_join_and_a_restart(world, dscp):
    request = world.settled(world.request(1, [3, 7], dscp=dscp))
    world.restart()
    world.settle(3)
    world.controller.join(request.id, ip(9))
    world.settle()
    assert marks(world) == {ip(3): dscp, ip(7): dscp, ip(9): dscp}


def test_another_mark_or_meter_needs_no_repair_and_loses_nothing(world):
    request = world.settled(world.request(1, [3, 7, 9], protect=True))
    paths, journeys = request.in_force.tree.paths, stream(world, ip(1), GROUP)
    for dscp, meter in ((34, True), (10, False), (None, True)):
        change(world, request, dscp=dscp, meter=meter)
        world.settle(1)
        assert set(marks(world).values()) == {dscp}
        assert sum(isinstance(each, Meter) for each in world.net.tree_entries()) == meter
    assert (request.in_force.tree.paths, request.record.repairs) == (paths, 0)
    assert_each_arrived_once(world, journeys, [ip(3), ip(7), ip(9)])
