"""Real agents on loopback with a stand-in controller, for the benchmark and the tests."""

import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from cvsap_ryu.agent.protocol import Heartbeat, Refusal, Start, Stop, Task, decode, encode
from cvsap_ryu.agent.udp import listen

LOOPBACK = "127.0.0.1"
PATIENCE = 20
CVSAP = [sys.executable, "-m", "cvsap_ryu"]
FIRST_RELEASE = "2cd827a"


def unpack_release(commit, folder):
    """Python that runs in `folder` then imports that code. False without git or its history."""
    command = ["git", "-C", Path(__file__).parents[1], "archive", commit, "cvsap_ryu"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return False
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return True


def bound_socket(address=LOOPBACK):
    sock = listen(address, 0)
    sock.settimeout(PATIENCE)
    return sock


def port_of(sock):
    return sock.getsockname()[1]


def free_port(kind=socket.SOCK_DGRAM):
    with socket.socket(socket.AF_INET, kind) as sock:
        sock.bind((LOOPBACK, 0))
        return port_of(sock)


def make_task(function, children=1, **fields):
    terminals = fields.get("terminals", children)
    defaults = {
        "id": 1,
        "port": 1,
        "root": LOOPBACK,
        "root_port": 1,
        "terminals": terminals,
        "total_terminals": terminals,
        "height": 1,
        "window": None,
    }
    return Task(function=function, children=children, **defaults | fields)


class AgentProcess:
    def __init__(self, env=None, cwd=None):
        self.control = bound_socket()
        self._log = tempfile.NamedTemporaryFile()  # noqa: SIM115
        self.process = subprocess.Popen(
            [*CVSAP, "agent", "--controller", f"{LOOPBACK}:{port_of(self.control)}"],
            stderr=self._log,
            env=env,
            cwd=cwd,
        )
        self.session = self.address = None
        self._last_id = 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self.control.close()
        self._log.close()

    @property
    def log(self):
        with open(self._log.name) as file:
            return file.read()

    def hear(self, wanted=lambda message: True):
        gives_up = time.monotonic() + PATIENCE
        while time.monotonic() < gives_up:
            data, self.address = self.control.recvfrom(2048)
            message = decode(data)
            self.session = message.session
            if wanted(message):
                return message
        raise TimeoutError(self.log)

    def tell(self, message):
        self.control.sendto(encode(message), self.address)

    def offer(self, function, root_port, children=1, **fields):
        """Ask for a new task, and return it with the refusal or heartbeat that answers."""
        if self.session is None:
            self.hear()
        self._last_id += 1
        fields = {"id": self._last_id, "port": free_port(), "root_port": root_port} | fields
        task = make_task(function, children, **fields)
        self.tell(Start(self.session, task))
        return task, self.hear(
            lambda m: m.task == task.id if isinstance(m, Refusal) else task.id in m.running
        )

    def start(self, function, root_port, children=1, **fields):
        task, answer = self.offer(function, root_port, children, **fields)
        assert isinstance(answer, Heartbeat), answer
        return task

    def stop(self, task):
        self.tell(Stop(self.session, task.id))
        self.hear(
            lambda m: (
                isinstance(m, Heartbeat)
                and m.first <= task.id <= m.last
                and task.id not in m.running
            )
        )
