import json
import os
import signal
import socket
import subprocess
import sys

import psutil

from tests.workers.scripts import FOLDER, has_ended, wait_for


def test_the_pool_under_eventlet_through_ctrl_c_and_kill():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        scheduler = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with subprocess.Popen(
            [sys.executable, FOLDER / "green_controller.py", scheduler],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        ) as controller:
            try:
                report = json.loads(controller.stdout.readline())
                # A terminal sends Ctrl-C to the whole foreground group.
                os.killpg(controller.pid, signal.SIGINT)
                controller.stdin.close()
                after = json.loads(controller.stdout.readline())
                children = [child.pid for child in psutil.Process(controller.pid).children()]
            finally:
                controller.kill()

    assert report["yielded"] is False
    assert (report["received"], report["large"], report["overrun"]) == ([3], 49_999, 5)
    assert report["loaded"] == []
    assert after == {"quick": report["quick"], "hung_trees": 1}
    assert {report["hung"], report["quick"]} <= set(children)
    wait_for(lambda: all(map(has_ended, children)))
