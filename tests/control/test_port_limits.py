"""The meters for other traffic follow the ledger."""

import pytest

from cvsap_ryu.control.rollout.port_limits import FLOOD_METER, PortLimits
from tests.control.test_changes import RING


def test_the_limits_follow_reservations_repairs_and_the_file(make_world):
    world = make_world(RING, network={"defaults": {"link_capacity_mbps": 10}})
    floods, announced = {}, []
    limits = PortLimits(world.life, world.inventory, world.reconciler, floods.__setitem__)
    limits.review_all()
    world.settle(0.1)
    near, around = world.net.link(1, 2).source, world.net.link(1, 5)
    around = next(port for port in around if port.switch == 1)
    assert [limits.meter_of(port, announced.append) for port in (near, around)] == [None, None]
    world.settle(0.1)
    ids = [FLOOD_METER, *(limits.meter_of(port, announced.append) for port in (near, around))]
    assert (sorted(announced), floods[1]) == (sorted(ids[1:]), FLOOD_METER)

    def mbps():
        world.settle(0.5)
        return [min(99, world.net.switches[1].entries[id].kbps / 1000) for id in ids]

    request = world.request(1, [2], rate_mbps=6)
    assert mbps() == pytest.approx([0.32, 3.2, 99], rel=0.02)
    world.set_link(world.net.link(1, 2), up=False)
    assert mbps() == pytest.approx([0.32, 99, 3.2], rel=0.02)
    world.reload({"defaults": {"link_capacity_mbps": 6}})
    limits.review_all()
    assert mbps() == pytest.approx([0.032, 99, 0.0475], rel=0.02)
    world.controller.delete(request.id)
    assert mbps() == [99, 99, 99]
