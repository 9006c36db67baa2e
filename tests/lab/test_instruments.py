"""The probes see each kind of damage. The rules are written by hand, with no controller of ours."""

import pytest

from cvsap_ryu.errors import InputError
from cvsap_ryu.lab import Lab, LabError, Layout, switch_id, wait_until
from tests.e2e.support import require_lab

SENDER, RECEIVER, GROUP = "10.0.0.1", "10.0.0.2", "239.1.1.1"
S1, S2 = switch_id(1), switch_id(2)


@pytest.fixture(scope="module")
def lab():
    require_lab()
    with Lab(Layout.of([(1, 2), (1, 2)]), apps=["ryu.app.ofctl_rest"]) as running:
        yield running


def forward(lab, first="output:2", second="output:1", destination=GROUP):
    for switch, actions in ((1, first), (2, second)):
        lab.fabric.ofctl("add-flow", switch, f"udp,nw_dst={destination},actions={actions}")
    lab.sandbox.run("ovs-appctl", "revalidator/purge")
    return lab.stream(SENDER, destination, [RECEIVER])


def test_a_clean_path_is_exact_and_counted_on_each_link(lab):
    stream = forward(lab)
    with lab.count_packets(stream.marker) as counter:
        lab.stream(SENDER, GROUP).send(5)
        got = stream.send(20)[RECEIVER]
    assert got.exact
    assert got.received == 20
    assert got.median_delay > 0
    assert counter.hops == {(SENDER, 0, S1): 20, (S1, 2, S2): 20, (S2, 1, RECEIVER): 20}


@pytest.mark.parametrize(
    ("actions", "expected"),
    [
        ("drop", (0, 10, 0, 0)),
        ("output:2,output:3", (10, 0, 10, 0)),
        ("dec_ttl,output:2", (0, 10, 0, 10)),
        ("mod_tp_src:9,output:2", (0, 10, 0, 10)),
    ],
)
def test_damage_is_told_apart(lab, actions, expected):
    got = forward(lab, actions).send(10)[RECEIVER]
    assert (got.received, got.lost, got.duplicated, got.altered) == expected
    assert not got.exact


@pytest.mark.parametrize(
    ("fault", "port_state"), [("cut_link", "LINK_DOWN"), ("silence_link", "LIVE")]
)
def test_a_link_fault_interrupts_only_its_link(lab, fault, port_state):
    with forward(lab) as stream:
        getattr(lab.fabric, fault)(1, 2, index=1)
        stream.wait_for_delivery()
        assert stream.receptions()[RECEIVER].skipped == 0
        getattr(lab.fabric, fault)(1, 2)
        with pytest.raises(LabError, match=f"packets at {RECEIVER}"):
            stream.wait_for_delivery(timeout=0.3)
        assert port_state in lab.fabric.ofctl("dump-ports-desc", 2, "2")
        for index in (0, 1):
            lab.fabric.restore_link(1, 2, index)
        stream.wait_for_delivery()
    got = stream.receptions()[RECEIVER]
    assert got.lost == got.skipped > 0
    assert got.longest_silence >= 0.3


def test_a_tally_adds_up_what_arrives(lab):
    lab.run(SENDER, "arp", "-s", RECEIVER, lab.host(RECEIVER).MAC())
    forward(lab, "output:2,output:3", destination=RECEIVER)
    tally = lab.tally(RECEIVER, 8125, [SENDER])
    tally.send(5)
    wait_until(lambda: tally.packets == 10, "both copies")
    assert (tally.sent, tally.totals) == ({SENDER: 5}, {SENDER: 10})


def test_a_switch_keeps_its_entries_when_disconnected_and_loses_them_when_emptied(lab):
    def entries():
        return [len(dump(2)) for dump in (lab.fabric.flows, lab.fabric.groups, lab.fabric.meters)]

    forward(lab)
    lab.fabric.ofctl("add-group", 2, "group_id=1,type=all")
    lab.fabric.ofctl("add-meter", 2, "meter=1,kbps,band=type=drop,rate=1")
    lab.fabric.disconnect_switch(2)
    assert all(entries())
    lab.fabric.empty_switch(2)
    assert entries() == [0, 0, 0]
    lab.wait_until_ready()


def test_unknown_parts_are_named(lab):
    with pytest.raises(InputError, match=r"no host 10\.0\.0\.9"):
        lab.run("10.0.0.9", "true")
    with pytest.raises(InputError, match="no switch 9"):
        lab.fabric.flows(9)
    with pytest.raises(InputError, match="have 2 links"):
        lab.fabric.cut_link(1, 2, index=2)


def test_a_long_stream_leaves_no_backlog_in_the_kernel(lab, monkeypatch):
    monkeypatch.setattr("cvsap_ryu.lab.probes.MOST_UNREAD", 50)
    with forward(lab, destination="239.1.1.9") as stream:
        wait_until(lambda: stream.sent > 500, "a long stream")
        queued = int(lab.run(RECEIVER, "ss", "-Hua", "src", "239.1.1.9").split()[1])
    assert queued < 100 * 1280, "a datagram takes about that many bytes"
    assert stream.receptions()[RECEIVER].exact
