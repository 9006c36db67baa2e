"""The agent as users run it, each time in a network namespace of its own."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.agent_rig import CVSAP

UNSHARE = ["unshare", "--net"]
PROBE = [sys.executable, str(Path(__file__).with_name("broadcast_probe.py"))]


def run_isolated(command):
    tools = shutil.which("unshare") and shutil.which("ip")
    if not tools or subprocess.run([*UNSHARE, "true"], capture_output=True).returncode:
        pytest.skip("a network namespace needs root, unshare and ip")
    return subprocess.run([*UNSHARE, *command], capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize(("arguments", "links"), [([], [0, 1]), (["--interface", "host1"], [1])])
def test_the_agent_gets_its_tasks_through_the_switch(arguments, links):
    run = run_isolated([*PROBE, *arguments])
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout) == {
        f"switch{link}": [f"10.0.{link}.1", "255.255.255.255", 6654, 6654] for link in links
    }


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--interface", "host9"], "no interface 'host9'"),
        (["--controller", "10.0.0.1:6654"], "not on loopback"),
    ],
)
def test_a_wrong_way_to_the_controller_is_refused(arguments, cause):
    run = run_isolated([*CVSAP, "agent", *arguments])
    assert run.returncode == 2
    assert cause in run.stderr
