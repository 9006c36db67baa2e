"""`cvsap solve` and `cvsap generate`, as a user runs them."""

import json
import os
import pty
import signal
import subprocess
import sys

import pytest

from cvsap_ryu import Instance
from cvsap_ryu.problem.generators import grid_instance, isp_instance

CVSAP = [sys.executable, "-m", "cvsap_ryu"]
STAR = {
    "mode": "multicast",
    "root": "r",
    "root_capacity": 1,
    "terminals": ["a", "b"],
    "sites": [{"node": "s", "cost": 5, "capacity": 2}],
    "links": [{"from": "r", "to": "s"}, {"from": "s", "to": "a"}, {"from": "s", "to": "b"}],
}


def cvsap(*arguments):
    return subprocess.run([*CVSAP, *map(str, arguments)], capture_output=True, text=True)


@pytest.fixture
def saved(tmp_path):
    def save(document):
        (tmp_path / "instance.json").write_text(json.dumps(document))
        return tmp_path / "instance.json"

    return save


@pytest.mark.parametrize("method", ["auto", "virtucast"])
def test_json_is_all_that_is_printed(saved, method):
    done = cvsap("solve", saved(STAR), "--json", "--method", method)
    printed = json.loads(done.stdout)
    assert (done.returncode, done.stderr) == (0, "")
    assert printed.pop("seconds") > 0
    assert printed == {
        "status": "optimal",
        "cost": 8,
        "lower_bound": 8,
        "gap": 0,
        "delay": 0,
        "active_sites": ["s"],
        "paths": [["r", "s"], ["s", "a"], ["s", "b"]],
    }


def test_no_tree_exits_with_1_and_a_name_stays_text(saved):
    done = cvsap("solve", saved(STAR | {"terminals": ["[red]\x1b[2J"]}))
    assert done.returncode == 1
    assert "infeasible" in done.stdout
    assert r"terminal [red]\x1b[2J" in done.stdout


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [({"root_capacity": -1}, [], "root_capacity"), ({}, ["--time-limit", "nan"], "time limit")],
)
def test_bad_input_exits_with_2_and_one_line(saved, change, options, cause):
    done = cvsap("solve", saved(STAR | change), "--json", *options)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr


def test_a_terminal_gets_a_live_line_and_ctrl_c_prints_the_best_tree(saved):
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [*CVSAP, "solve", saved(grid_instance(30).to_dict()), "--json"],
        stdout=subprocess.PIPE,
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(terminal)
        shown = b""
        while b"gap" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        printed = json.loads(process.communicate()[0])
    os.close(screen)
    assert (process.returncode, printed["status"]) == (0, "feasible")
    assert b"cost" in shown


def test_generate_writes_the_seeded_instance_and_overwrites_nothing(tmp_path):
    path = tmp_path / "grid.json"
    assert (
        cvsap("generate", "grid", 5, "--seed", 3, "--link-capacity", 1, "-o", path).returncode == 0
    )
    again = cvsap("generate", "grid", 4, "-o", path)
    assert (again.returncode, "exists" in again.stderr) == (2, True)
    assert Instance.from_file(path) == grid_instance(5, 3, link_capacity=1)
    printed = json.loads(cvsap("generate", "isp", 60, "--mode", "multicast").stdout)
    assert Instance.from_dict(printed) == isp_instance(60, mode="multicast")
