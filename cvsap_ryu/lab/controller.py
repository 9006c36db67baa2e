"""The Ryu process of a lab."""

import signal
import sys
from collections.abc import Callable, Mapping, Sequence

from cvsap_ryu.client import Client, UnreachableError
from cvsap_ryu.errors import InputError
from cvsap_ryu.lab.emulation import OPENFLOW_PORT
from cvsap_ryu.lab.errors import LabError
from cvsap_ryu.lab.sandbox import FOLDER, Process, Sandbox
from cvsap_ryu.lab.waiting import wait_until

OUR_APP = "cvsap_ryu.app"
API_PORT = 8080
START_TIMEOUT = 90.0


class Controller:
    """Its state and its log outlive a restart, and end with the lab."""

    def __init__(
        self,
        sandbox: Sandbox,
        apps: Sequence[str],
        settings: Mapping[str, object],
        number: int = 0,
        api_port: int = API_PORT,
    ) -> None:
        """Several have numbers from 0, and share the network file."""
        self.url = f"http://127.0.0.1:{api_port}"
        """Inside the sandbox. With standbys it holds outside too."""
        self.openflow_port = OPENFLOW_PORT + number
        self._api_port = api_port
        self._suffix = str(number + 1) if number else ""
        self.is_ours = OUR_APP in apps
        self._sandbox = sandbox
        self._apps = apps
        self._given_network_file = settings.get("network_file")
        self._process: Process | None = None
        own = {"state_dir": f"{FOLDER}/state", "network_file": f"{FOLDER}/network.yaml"}
        lines = [_setting_line(name, value) for name, value in {**own, **settings}.items()]
        text = "\n".join(["[cvsap]", *lines, ""])
        sandbox.file(f"ryu{self._suffix}.conf").write_text(text, encoding="utf-8")

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.running

    @property
    def pid(self) -> int:
        if self._process is None or not self._process.running:
            raise LabError("the controller is not running")
        return self._process.pid

    def log(self) -> str:
        return self._process.output() if self._process else ""

    def read_network_file(self) -> str:
        if self._given_network_file:
            raise InputError(f"this lab runs on {self._given_network_file}; edit that file")
        return self._sandbox.file("network.yaml").read_text(encoding="utf-8")

    def write_network_file(self, text: str) -> None:
        """Replace the network file at one stroke. A running controller reloads it."""
        draft = self._sandbox.file("network.yaml.new")
        draft.write_text(text, encoding="utf-8")
        draft.replace(draft.with_suffix(""))

    def start(self) -> None:
        if self.running:
            raise LabError("the controller is running already")
        flags = (
            f"--ofp-listen-host 127.0.0.1 --ofp-tcp-listen-port {self.openflow_port} "
            f"--wsapi-host 127.0.0.1 --wsapi-port {self._api_port} "
            f"--config-file {FOLDER}/ryu{self._suffix}.conf"
        )
        launcher = (sys.executable, "-m", "cvsap_ryu.ryu_launcher")
        self._process = self._sandbox.start(
            *launcher, *flags.split(), *self._apps, log=f"controller{self._suffix}.log"
        )

    def kill(self, signal_number: int = signal.SIGKILL) -> None:
        if self._process is not None:
            self._process.kill(signal_number)

    def wait_until_listening(self) -> None:
        self._wait(lambda: self._sockets("listening") > 0, "the controller to listen")

    def wait_for_switches(self, count: int) -> None:
        self._wait(lambda: self._sockets("established") >= count, f"{count} switches to connect")

    def wait_for_links(self, client: Client, count: int) -> None:
        """Until both directions of so many links are known, and the solver is warm."""

        def found() -> bool:
            try:
                health = client.health()
            except UnreachableError:
                return False
            return health["links"] >= 2 * count and health["solver_ready"]

        self._wait(found, f"the controller to find {count} links and start its solver")

    def _sockets(self, state: str) -> int:
        listing = self._sandbox.run("ss", "-Htn", "state", state, f"sport = :{self.openflow_port}")
        return len(listing.splitlines())

    def _wait(self, condition: Callable[[], bool], what: str) -> None:
        wait_until(lambda: not self.running or condition(), what, START_TIMEOUT)
        if not self.running:
            last_lines = "\n".join(self.log().splitlines()[-15:])
            raise LabError(f"the controller stopped:\n{last_lines}")


def _setting_line(name: str, value: object) -> str:
    # Ryu reads a single $ as a reference to another setting; secrets are taken as they are.
    is_secret = name in ("token", "read_token", "etcd", "etcd_password")
    return f"{name} = {value if is_secret else str(value).replace('$', '$$')}"
