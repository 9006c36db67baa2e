"""A lab touches nothing of the machine, and says what it lacks."""

import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from cvsap_ryu.lab import Lab, LabError, missing_prerequisites, prerequisites, wait_until
from tests.e2e.support import require_lab

HOLD_A_LAB = """
import sys
from cvsap_ryu.lab import Lab
with Lab("ring:3", apps=["ryu.app.ofctl_rest"]) as lab:
    lab.start("10.0.0.1", "setsid", "sleep", "600")
    print(flush=True)
    sys.stdin.read()
"""


def machine_state():
    limits = ["fs/file-max", "kernel/pty/max", "net/core/rmem_max"]
    files = [path for name in limits if (path := Path("/proc/sys", name)).exists()]
    return socket.if_nameindex(), os.path.exists("/run/cvsap"), [f.read_text() for f in files]


def lives(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("end", [None, signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_outlives_the_parent(end, tmp_path):
    require_lab()
    before = machine_state()
    home = {**os.environ, "HOME": str(tmp_path), "TMPDIR": str(tmp_path)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with psutil.Popen(
        [sys.executable, "-c", HOLD_A_LAB], env=home, cwd=tmp_path, **pipes
    ) as parent:
        assert parent.stdout.readline() == b"\n", parent.stderr.read()
        started = parent.children(recursive=True)
        assert {"ovs-vswitchd", "ovsdb-server"} <= {p.name() for p in started if lives(p)}
        assert machine_state() == before
        if end:
            parent.send_signal(end)
            parent.wait(30)
    wait_until(lambda: not any(map(lives, started)), "the lab's processes to end")
    assert machine_state() == before
    assert list(tmp_path.iterdir()) == []


def test_a_controller_that_cannot_start_is_quoted_and_cleaned_up():
    require_lab()
    before = psutil.Process().children(recursive=True)
    with pytest.raises(LabError, match=r"(?s)controller stopped.*no_such_app"):
        Lab("line:1", apps=["no_such_app"])
    assert set(psutil.Process().children(recursive=True)) <= set(before)


def test_a_port_in_use_is_named():
    require_lab()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(LabError, match=f"cannot listen on port {port}"):
            Lab("line:1", port=port)


def test_missing_rights_and_packages_are_named(monkeypatch):
    absent = ("ovs-vswitchd", "mnexec")
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(prerequisites.shutil, "which", lambda name, path: name not in absent)
    assert missing_prerequisites() == (
        "the lab needs root rights (run it with sudo) and "
        "Debian packages (sudo apt-get install openvswitch-switch mininet)"
    )
    with pytest.raises(LabError, match="root rights"):
        Lab("line:1")
