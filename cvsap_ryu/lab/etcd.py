"""An etcd cluster on a lab's own loopback."""

import shutil
import signal

from cvsap_ryu.lab.errors import LabError
from cvsap_ryu.lab.prerequisites import search_path
from cvsap_ryu.lab.sandbox import FOLDER, Process, Sandbox

FIRST_PORT = 2379
MOST_CONTROLLERS = 5


def etcd_address(controller: int) -> str:
    """Each controller, counted from 0, reaches etcd by an address of its own, which can be cut."""
    return f"127.0.1.{controller + 1}"


class EtcdMember:
    """Its data outlives a restart, and ends with the lab."""

    def __init__(self, sandbox: Sandbox, number: int, count: int) -> None:
        self.port = FIRST_PORT + 2 * number
        self._sandbox = sandbox
        self._name = f"etcd{number}"
        self.data_dir = f"{FOLDER}/{self._name}"
        peers = [f"http://127.0.0.1:{FIRST_PORT + 2 * each + 1}" for each in range(count)]
        self._flags = {
            "name": self._name,
            "data-dir": self.data_dir,
            "listen-client-urls": ",".join(map(self.url, range(MOST_CONTROLLERS))),
            "advertise-client-urls": self.url(0),
            "listen-peer-urls": peers[number],
            "initial-advertise-peer-urls": peers[number],
            "initial-cluster": ",".join(f"etcd{each}={url}" for each, url in enumerate(peers)),
            "auto-compaction-retention": "1",
        }
        self.process: Process | None = None
        self.launcher: tuple[str, ...] = ()
        """A command that runs etcd in its turn, from the next start on."""

    def url(self, controller: int) -> str:
        return f"http://{etcd_address(controller)}:{self.port}"

    def start(self, *flags: str) -> None:
        """`flags` are etcd's, and win over ours."""
        if not shutil.which("etcd", path=search_path()):
            raise LabError("a standby needs etcd (sudo apt-get install etcd-server)")
        own = [f"--{name}={value}" for name, value in self._flags.items()]
        self.process = self._sandbox.start(
            *self.launcher, "etcd", *own, *flags, log=f"{self._name}.log"
        )

    def kill(self, signal_number: int = signal.SIGKILL) -> None:
        if self.process:
            self.process.kill(signal_number)
