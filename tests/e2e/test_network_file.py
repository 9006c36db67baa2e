"""The network file under a real controller, and the same file with no controller."""

import json
import subprocess

import pytest

from cvsap_ryu import Instance
from cvsap_ryu.lab import load_layout, switch_id, wait_until
from tests.e2e.support import CVSAP, REPOSITORY

MAP = str(REPOSITORY / "topologies" / "europe.gml")
LAYOUT = load_layout(MAP)
NETWORK_FILE = LAYOUT.network_file(
    hosts=[{"host": "10.0.0.5", "cost": 7}],
    sites=[{"switch": 2, "cost": 40}, {"switch": 4, "cost": 900}, {"switch": 99}],
)
BODY = {
    "mode": "multicast",
    "group": "239.1.1.1",
    "root": "10.0.0.1",
    "terminals": ["10.0.0.5", "10.0.0.6", "10.0.0.8", "10.0.0.12"],
}


@pytest.fixture(scope="module")
def lab_options():
    return {"layout": LAYOUT, "network_file": NETWORK_FILE}


def test_an_entry_that_matches_nothing_is_in_health_and_the_log(lab):
    sentence = "sites[2]: switch 99 (0000000000000063) has not connected"
    wait_until(lambda: lab.client.health()["network_file_unmatched"] == [sentence], "health")
    wait_until(lambda: sentence in lab.controller.log(), "the log")
    assert "switch London is up" in lab.controller.log()


def test_an_offline_plan_costs_what_the_controllers_does(lab, tmp_path):
    (tmp_path / "network.yaml").write_text(NETWORK_FILE)
    roles = ["--root", "h1", "--terminal", ",".join(BODY["terminals"]), "--json"]
    command = [*CVSAP, "solve", MAP, "--network-file", tmp_path / "network.yaml", *roles]
    offline = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert offline["cost"] == lab.client.plan(BODY)["solution"]["cost"]


def test_an_export_keeps_names_and_positions(lab):
    export = Instance.from_dict(lab.client.instance(lab.client.create(BODY)["id"]))
    assert (export.root, export.names[export.root]) == (switch_id(1), "London")
    assert export.positions[export.root] == LAYOUT.switches[0].position


def test_an_emptied_file_lifts_no_capacity(lab):
    lab.controller.write_network_file("")
    wait_until(lambda: lab.client.health()["network_file_error"], "the refusal")
    too_fast = {**BODY, "group": "239.1.1.2", "rate_mbps": 500}
    assert lab.client.plan(too_fast)["solution"]["status"] == "infeasible"
