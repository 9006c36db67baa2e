import logging
import os

import pytest

from cvsap_ryu.network.names import NamesInLog
from cvsap_ryu.network.reloading import WatchedNetworkFile
from cvsap_ryu.network.topology import Hop, Port, Switch, Topology
from tests.support.sim_clock import SimClock

GOOD = """\
version: 1
switches:
  - {switch: 1, name: Oslo}
defaults:
  link_capacity_mbps: 100
"""
HEAD = GOOD[: GOOD.index("defaults")]


class Watched:
    def __init__(self, path):
        self.path, self.clock, self.topology, self.loaded = path, SimClock(), Topology(), []
        path.write_text(GOOD)
        self.file = WatchedNetworkFile(self.clock, path, self.topology)
        self.file.follow(self.loaded.append)

    def capacity_after(self, seconds, text=None):
        if text is not None:
            self.path.write_text(text)
        self.clock.run(seconds)
        return self.file.current.defaults.link_capacity_mbps


@pytest.fixture
def watched(tmp_path):
    return Watched(tmp_path / "network.yaml")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("# to be written\n\nlinks:\n", "empty"),
        (GOOD[:-2], "half written"),
        (GOOD.replace("Oslo", "Bodo")[:-3], "half written"),
        (GOOD.replace("100", "oops"), "line 5"),
    ],
)
def test_a_spoilt_file_leaves_the_last_good_one_in_force(watched, text, cause):
    assert (watched.capacity_after(60, text), watched.loaded) == (100, [])
    assert cause in watched.file.error
    assert (watched.capacity_after(1, GOOD.replace("100", "7")), watched.file.error) == (7, None)
    assert len(watched.loaded) == 1


def test_a_missing_file_or_a_pipe_is_not_read(watched):
    watched.path.unlink()
    assert watched.capacity_after(1) == 100
    os.mkfifo(watched.path)
    assert (watched.capacity_after(1), "no such file" in watched.file.error) == (100, True)


def test_a_file_that_lost_its_end_counts_once_its_writer_has_gone(watched):
    with watched.path.open("w") as writer:
        print(HEAD, end="", file=writer, flush=True)
        assert watched.capacity_after(60) == 100
    assert watched.capacity_after(1) is None


def test_a_file_that_is_written_in_pieces_is_never_half_in_force(watched):
    assert watched.capacity_after(4, HEAD) == 100
    assert watched.capacity_after(1, GOOD.replace("100", "7")) == 7
    assert len(watched.loaded) == 1


def test_undoing_an_edit_counts_at_once(watched):
    watched.capacity_after(1, GOOD + "  link_cost: 3\n")
    watched.capacity_after(1, GOOD)
    assert [network.defaults.link_cost for network in watched.loaded] == [3, 1]


def test_other_work_runs_while_a_long_file_is_read(watched):
    links = "".join(f"- {{from: 1, to: {n}}}\n" for n in range(2, 3000))
    turns = []

    def other_work():
        turns.append(watched.clock.now())
        watched.clock.later(0.001, other_work)

    other_work()
    watched.path.write_text(f"{GOOD}links:\n{links}")
    assert watched.clock.wait_until(lambda: watched.loaded, 5)
    assert sum(turn > 0.5 for turn in turns) > 20


def test_entries_that_match_nothing_are_named_once(watched, caplog):
    topology = watched.topology
    for switch in (1, 2):
        topology.add_switch(Switch(switch, speeds={1: None}))
    topology.add_link(Hop(Port(1, 1), Port(2, 1)))
    entries = """\
links: [{from: 2, to: 1, to_port: 1}, {from: 1, to: 2, from_port: 7}]
hosts: [{host: 10.0.0.9}]
sites: [{switch: 2}, {switch: 99}]
"""
    watched.capacity_after(10, GOOD + entries)
    topology.remove_link(Hop(Port(1, 1), Port(2, 1)))
    watched.capacity_after(10)
    assert watched.file.unmatched == [
        "links[1]: no link has been found between port 7 of switch Oslo (0000000000000001) and "
        "switch 2 (0000000000000002)",
        "hosts[0]: the host 10.0.0.9 has not been seen",
        "sites[1]: switch 99 (0000000000000063) has not connected",
    ]
    assert caplog.text.count("matches nothing") == 3
    topology.add_switch(Switch(99))
    watched.capacity_after(1)
    assert len(watched.file.unmatched) == 2


def test_the_log_shows_a_switch_by_its_name(watched, caplog):
    log = logging.getLogger("test.names")
    log.addFilter(NamesInLog(lambda: watched.file.current.names))
    log.warning("link %s - %s is 100%% down", Port(1, 3), Port(2, 4))
    assert caplog.messages == ["link Oslo:3 - 0000000000000002:4 is 100% down"]
