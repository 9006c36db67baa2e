"""Network, mount and process namespaces that last no longer than the process that made them.

The caller stays outside. Commands enter through nsenter, and sockets through setns. The first
process inside only reads a pipe from the caller: when that closes, for whatever reason, it exits,
and the kernel ends every other process and frees the interfaces and the private /run.
"""

import contextlib
import ctypes
import os
import resource
import shlex
import signal
import socket
import subprocess
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import psutil

from cvsap_ryu.lab.errors import LabError
from cvsap_ryu.lab.prerequisites import missing_prerequisites, search_path
from cvsap_ryu.lab.waiting import wait_until

FOLDER = "/run/cvsap"
CLONE_NEWNET = 0x40000000
SO_RCVBUFFORCE = 33
PROBE_BUFFER_BYTES = 2**29
OPEN_FILES = 16_384

_UNSHARE = "unshare --net --mount --ipc --pid --fork --kill-child --mount-proc"
_FIRST_PROCESS = f"""
set -e
mount -t sysfs sysfs /sys
mount -t tmpfs -o mode=755 tmpfs /run
mkdir {FOLDER}
ip link set lo up
echo ready
read -r
"""
_OWN_FOLDERS = ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR", "TMPDIR")
_libc = ctypes.CDLL(None, use_errno=True)


class Process:
    """A program that runs in the background of a sandbox."""

    def __init__(self, entry: "subprocess.Popen[bytes]", log: Path) -> None:
        self._entry = entry
        self._log = log

    @property
    def running(self) -> bool:
        return self._entry.poll() is None

    @property
    def pid(self) -> int:
        """The program's id as the caller sees it."""
        return _child_of(self._entry)

    def output(self) -> str:
        return self._log.read_text(errors="replace")

    def wait(self, timeout: float = 30.0) -> int:
        self._entry.send_signal(signal.SIGCONT)  # nsenter stops when its program is frozen
        return self._entry.wait(timeout)

    def kill(self, signal_number: int = signal.SIGKILL) -> None:
        """Send the signal and wait for the program's end."""
        with contextlib.suppress(ProcessLookupError):
            os.kill(self.pid, signal_number)
        self.wait()


class Sandbox:
    def __init__(self) -> None:
        if missing := missing_prerequisites():
            raise LabError(missing)
        _allow_open_files()
        # The user's controller, token and proxies are all out of reach from inside.
        self.environment = {
            name: value
            for name, value in os.environ.items()
            if name not in ("CVSAP_URL", "CVSAP_TOKEN") and not name.lower().endswith("_proxy")
        }
        self.environment |= dict.fromkeys(_OWN_FOLDERS, FOLDER) | {"PATH": search_path()}
        self._entries: list[subprocess.Popen[Any]] = []
        self._holder = subprocess.Popen(
            [*_UNSHARE.split(), "bash", "-c", _FIRST_PROCESS],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=self.environment,
            start_new_session=True,
        )
        assert self._holder.stdout is not None
        if (answer := self._holder.stdout.readline().strip()) != "ready":
            self.close()
            raise LabError(f"the lab's namespaces cannot be set up: {answer}")
        self._first_pid = _child_of(self._holder)

    def __enter__(self) -> "Sandbox":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for entry in self._entries:
            entry.send_signal(signal.SIGCONT)
        if self._holder.returncode is None:
            self._holder.communicate("\n")
        for entry in self._entries:
            entry.wait()

    def file(self, name: str) -> Path:
        """The caller's way to a file of the private folder."""
        return Path(f"/proc/{self._pid}/root{FOLDER}", name)

    def popen(self, command: Sequence[str], **options: Any) -> "subprocess.Popen[Any]":
        """Like Popen, but inside, and by default out of the reach of the terminal's Ctrl-C."""
        options = {"env": self.environment, "start_new_session": True, **options}
        enter = f"nsenter --target {self._pid} --net --mount --ipc --pid --wd --".split()
        entry = subprocess.Popen([*enter, *command], **options)
        self._entries = [*(other for other in self._entries if other.poll() is None), entry]
        return entry

    def run(self, *command: str, check: bool = True) -> str:
        """What the command prints. With `check`, its failure raises LabError."""
        entry = self.popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        output: str = entry.communicate()[0].decode(errors="replace")
        if check and entry.returncode:
            raise LabError(f"`{shlex.join(command)[:200]}` failed: {output.strip()}")
        return output

    def process_named(self, name: str) -> psutil.Process | None:
        for process in psutil.Process(self._pid).children():
            with contextlib.suppress(psutil.Error):
                if process.name() == name:
                    return process
        return None

    def start(self, *command: str, log: str) -> Process:
        """Run the command in the background, its output added to the private file `log`."""
        with self.file(log).open("ab") as sink:
            entry = self.popen(command, stdin=subprocess.DEVNULL, stdout=sink, stderr=sink)
        return Process(entry, self.file(log))

    @contextlib.contextmanager
    def network(self, process: int = 1) -> Iterator[None]:
        """Put the calling thread into the network namespace of a process, by its id inside.

        Sockets that are opened meanwhile stay there.
        """
        with (
            open("/proc/thread-self/ns/net", "rb") as home,
            open(f"/proc/{self._pid}/root/proc/{process}/ns/net", "rb") as target,
        ):
            try:
                _enter_network(target.fileno())
                yield
            finally:
                _enter_network(home.fileno())

    @property
    def _pid(self) -> int:
        # Once the sandbox has ended, its id may belong to a stranger.
        if self._holder.poll() is not None:
            raise LabError("the lab has ended")
        return self._first_pid


def keep_everything(receiver: socket.socket) -> None:
    """Let the kernel hold a probe's packets until they are read, so that no thread must hurry."""
    receiver.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, PROBE_BUFFER_BYTES)
    receiver.setblocking(False)


def _allow_open_files() -> None:
    """Every node takes two of ours, and every port several of Open vSwitch's."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, OPEN_FILES)), hard))


def _enter_network(namespace: int) -> None:
    if _libc.setns(namespace, CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "cannot enter a network namespace")


def _child_of(parent: "subprocess.Popen[Any]") -> int:
    """unshare and nsenter fork the real program, and pass no signal on to it."""

    def child() -> int | None:
        if parent.poll() is not None:
            raise ProcessLookupError("the program has ended")
        return next((process.pid for process in psutil.Process(parent.pid).children()), None)

    return wait_until(child, "a program to start", interval=0.005)
