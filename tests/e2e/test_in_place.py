"""Changes in place, policies and drains by call, under streams between real sockets.

The link from 1 to 2 carries 10 Mbit/s, and the way round by 3 and 4 carries 20.
"""

import pytest

from cvsap_ryu.client import RefusedError, is_active
from cvsap_ryu.lab import Layout, wait_until
from tests.e2e.support import CVSAP, assert_all_exact, multicast, run, stream_of, uses_link
from tests.e2e.test_drains import undisturbed

LAYOUT = Layout.of([(1, 2), (1, 3), (3, 4), (4, 2)])
H1, H2, H3, H4 = LAYOUT.addresses
CAPACITIES = """
defaults: {link_capacity_mbps: 20}
links: [{from: 1, to: 2, capacity_mbps: 10}]
"""


@pytest.fixture(scope="module")
def lab_options():
    return {"layout": LAYOUT, "settings": {"igmp_groups": "239.7.0.0/16"}}


def use_network_file(lab, mbps, groups="[]"):
    """The capacity of the narrow link shows when it is in force."""
    lab.controller.write_network_file(f"groups: {groups}" + CAPACITIES.replace("10", str(mbps)))

    def capacities():
        return {link["capacity_mbps"] for link in lab.client.topology()["links"]}

    wait_until(lambda: capacities() == {mbps, 20}, "the file to be read")


def cvsap(lab, *words):
    return run(*CVSAP, *words, "--url", lab.client.url)


def test_a_stream_loses_nothing_while_its_terms_change_and_room_is_made(lab):
    use_network_file(lab, 10)
    news, other = (multicast(lab, 1, [2], name=name, rate_mbps=4) for name in ("news", "other"))

    def change(**fields):
        changed = lab.client.change(news["id"], fields)
        assert changed.items() >= {**fields, "state": "active"}.items()
        return changed

    with undisturbed(stream_of(lab, news), stream_of(lab, other)):
        assert uses_link(change(rate_mbps=6, meter=True, priority=1), 1, 2)
        assert uses_link(change(rate_mbps=15, dscp=34), 3, 4)
        assert change(protect=True, rate_mbps=5)["unprotected_links"] == []
        assert uses_link(lab.client.wait(news["id"]), 1, 2)
        change(protect=False, meter=False, dscp=None)
        assert (
            cvsap(lab, "request", "change", "news", "--avoid", "3", "--rate", "9").returncode == 0
        )
        assert uses_link(lab.client.request(other["id"]), 3, 4)
        with pytest.raises(RefusedError, match=r"no route has 11 Mbit/s free.*409"):
            change(rate_mbps=11, name="sport")
    assert lab.client.request(news["id"]).items() >= {"name": "news", "rate_mbps": 9}.items()


def test_a_policy_keeps_hosts_from_a_stream_and_its_first_packets(lab):
    group = "239.7.0.1"
    policy = "[{{group: 239.7.0.0/16, rate_mbps: {}, senders: [{}], receivers: [{}]}}]".format
    use_network_file(lab, 11, policy(2, H1, H2))
    allowed, denied = (lab.stream(sender, group, [H2, H3]) for sender in (H1, H4))
    with allowed, denied:
        allowed.wait_for_delivery([H2])
        (tree,) = lab.client.requests(root=H1)
        tree = lab.client.wait(tree["id"], lambda now: is_active(now) and now["denied"] == [H3])
        assert (tree["terminals"], tree["rate_mbps"]) == ([H2], 2)
        (dropped,) = lab.client.requests(root=H4)
        assert dropped["state"] == "degraded" and H4 in dropped["denied"]
    assert [got.received for got in denied.receptions().values()] == [0, 0]
    assert allowed.receptions()[H3].received == 0

    staying = lab.stream(H1, group, [H2])
    with undisturbed(staying):
        use_network_file(lab, 12, policy(15, H1, f"{H2}, {H3}"))
        lab.client.wait(tree["id"], lambda now: is_active(now) and now["rate_mbps"] == 15)
    assert_all_exact(lab.stream(H1, group, [H2, H3]).send(20))


def test_a_link_is_drained_by_a_command_and_stays_so_after_a_crash(lab):
    use_network_file(lab, 10)
    request = multicast(lab, 1, [2])
    lab.run(H1, "ping", "-c1", "-W5", H2)
    with undisturbed(stream_of(lab, request), lab.stream(H1, H2, [H2])):
        drained = cvsap(lab, "drain", "1", "2")
        assert (drained.returncode, drained.stdout.split()[-1]) == (0, "empty")
        lab.controller.kill()
        lab.controller.start()
        lab.wait_until_ready()
        assert uses_link(lab.client.wait(request["id"]), 3, 4)
        assert lab.client.topology()["drains"]
        assert cvsap(lab, "restore", "2", "1").returncode == 0
        assert uses_link(lab.client.wait(request["id"]), 1, 2)
