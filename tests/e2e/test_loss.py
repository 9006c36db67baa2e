"""Loss on real switches. Switches 1 to 3 form a triangle, and switch 4 hangs on 3."""

import pytest

from cvsap_ryu.lab import Layout, switch_id, wait_until
from tests.e2e.support import assert_all_exact, multicast, stream_of, uses_link


@pytest.fixture(scope="module")
def lab_options():
    return {"layout": Layout.of([(1, 2), (2, 3), (1, 3), (3, 4)])}


def test_loss_is_told_from_a_meter_and_left_or_named(lab):
    """The streams run side by side, as each takes several seconds to judge."""
    grey, swallowed = multicast(lab, 1, [2]), multicast(lab, 1, [3, 4])
    metered = multicast(lab, 2, [3], rate_mbps=0.2, meter=True)
    shadowed = multicast(lab, 2, [1])
    lab.fabric.drop_frames(1, 2, 0.2)
    for switch, request in ((4, swallowed), (2, shadowed)):
        flow = f"priority=65000,ip,nw_dst={request['group']},actions=drop"
        lab.fabric.ofctl("add-flow", switch, flow)

    def now(request):
        return lab.client.request(request["id"])

    with (
        stream_of(lab, grey, rate=200),
        stream_of(lab, shadowed, rate=20),
        stream_of(lab, swallowed, rate=100, size=958),
        stream_of(lab, metered, rate=100, size=958),
    ):
        wait_until(lambda: not uses_link(now(grey), 1, 2), "the way round", 30)
        wait_until(lambda: now(swallowed)["state"] == "degraded", "the swallowed stream", 30)
        [warning] = wait_until(lambda: now(metered)["warnings"], "the fast sender", 30)
        reason = wait_until(lambda: now(shadowed)["reason"], "the flow above a gate", 30)
        shown, links = now(swallowed), lab.client.topology()["links"]
    assert "another app's flow" in reason
    assert warning.startswith("rate_mbps: 10.0.0.2 sends more")
    assert shown["measured"] == {
        "rate_mbps": pytest.approx(0.8, rel=0.2),
        "loss": {"10.0.0.3": pytest.approx(0, abs=0.01), "10.0.0.4": pytest.approx(1, abs=0.1)},
    }
    assert shown["reason"].startswith("10.0.0.4: ") and shown["unreachable"] == []
    lossy = {(link["from"], link["to"]): link["load_mbps"] for link in links if link["lossy"]}
    assert lossy.keys() == {(switch_id(1), switch_id(2)), (switch_id(3), switch_id(4))}
    assert lossy[switch_id(3), switch_id(4)] == pytest.approx(0.8, rel=0.3)
    assert_all_exact(stream_of(lab, grey).send(40))
