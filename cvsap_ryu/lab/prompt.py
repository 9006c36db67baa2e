"""Mininet's prompt, with the lab's own commands."""

import contextlib
import ipaddress
import os
import re
import shlex
import signal
import subprocess
import sys

from mininet.cli import CLI
from mininet.log import lg, setLogLevel

from cvsap_ryu.client import ClientError
from cvsap_ryu.client.documents import drain_state
from cvsap_ryu.errors import InputError
from cvsap_ryu.lab.equipment import ipv6_address
from cvsap_ryu.lab.errors import LabError
from cvsap_ryu.lab.lab import Lab
from cvsap_ryu.network.names import SwitchNames

PROBE_PACKETS = 100
LOG_LINES = 30

_HOST_NAME = re.compile(r"(?<![^\s=,])h\d+(?![^\s,:])")


class Prompt(CLI):  # type: ignore[misc]
    """Runs until `exit` or the end of standard input."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._piped = not sys.stdin.isatty()
        setLogLevel("output")
        for handler in lg.handlers:
            handler.setStream(sys.stdout)
        # Mininet passes its input on to a host's running command, which would eat a script's
        # next lines. So a script's commands get a pipe that stays silent.
        silent, held_open = os.pipe()
        with open(silent) as silence, open(held_open, "w"):
            super().__init__(lab.net, stdin=silence if self._piped else sys.stdin)

    @classmethod
    def initReadline(cls) -> None:  # noqa: N802
        """Mininet would leave a history file behind."""

    def run(self) -> None:
        if self._piped:
            self.cmdloop()
        else:
            super().run()

    def precmd(self, line: str) -> str:
        if self._piped and line != "EOF":
            print(line, flush=True)
        # Mininet would also cut at the # of a quoted StatsD tag.
        return re.sub(r"(^|\s)#.*", "", line)

    def onecmd(self, line: str) -> object:
        try:
            return super().onecmd(line)
        except (InputError, LabError, ClientError) as error:
            print(f"*** {error}")
            return None

    def do_link(self, line: str) -> None:
        """Take the links between two nodes down, or bring them up.
        Usage: link NODE NODE up|down"""
        words = _words(line)
        super().do_link(" ".join([*map(self._node, words[:2]), *words[2:]]))

    def do_switch(self, line: str) -> None:
        """Stop or start a switch.
        Usage: switch SWITCH start|stop"""
        words = _words(line)
        super().do_switch(" ".join([*map(self._node, words[:1]), *words[1:]]))

    def do_sh(self, line: str) -> None:
        """Run a shell command beside the lab's switches and controller.
        Usage: sh COMMAND"""
        stdin = subprocess.DEVNULL if self._piped else None
        sys.stdout.flush()
        self._lab.sandbox.popen(["sh", "-c", line], stdin=stdin, start_new_session=False).wait()

    def do_cvsap(self, line: str) -> None:
        """Run cvsap against the lab's controller. Hosts' names stand for their addresses.
        Usage: cvsap request create h1 h2 h3 --group 239.1.1.1"""
        line = _HOST_NAME.sub(lambda name: self._address(name[0]), line)
        self.do_sh(f"{shlex.quote(sys.executable)} -m cvsap_ryu {line}")

    def do_agent(self, line: str) -> None:
        """Start `cvsap agent` on hosts, so that they can aggregate.
        Usage: agent HOST..."""
        hosts = [self._address(name) for name in _words(line)]
        if not hosts:
            raise InputError("usage: agent HOST...")
        self._lab.start_agents(hosts)
        print(f"agents are running on {', '.join(hosts)}")

    def do_probe(self, line: str) -> None:
        """Send numbered UDP packets to a group, and show what joined sockets get.
        Usage: probe SENDER GROUP RECEIVER..."""
        try:
            sender, group, *names = _words(line)
            valid = names and ipaddress.ip_address(group).is_multicast
        except ValueError:
            valid = False
        if not valid:
            raise InputError("usage: probe SENDER GROUP RECEIVER..., as in probe h1 239.1.1.1 h2")
        in_family = ipv6_address if ":" in group else str
        receivers = {in_family(self._address(name)): name for name in names}
        stream = self._lab.stream(in_family(self._address(sender)), group, receivers)
        try:
            receptions = stream.send(PROBE_PACKETS)
        finally:
            stream.close()
        for host, got in receptions.items():
            print(
                f"{receivers[host]}: {got.received} of {stream.sent} received, "
                f"{got.duplicated} duplicated, {got.altered} altered"
            )

    def do_drain(self, line: str) -> None:
        """Mark a switch, or the links between two, as drained, and wait for traffic to leave.
        Usage: drain SWITCH [SWITCH]"""
        for drain in self._lab.drain(*self._part("drain", line)):
            print(drain_state(drain))

    def do_undrain(self, line: str) -> None:
        """Take the mark of `drain` away.
        Usage: undrain SWITCH [SWITCH]"""
        self._lab.undrain(*self._part("undrain", line))

    def _part(self, verb: str, line: str) -> list[int]:
        words = _words(line)
        if len(words) not in (1, 2):
            raise InputError(f"usage: {verb} SWITCH, or {verb} SWITCH SWITCH for a link")
        return [self._switch_names().find(word) for word in words]

    def do_log(self, _line: str) -> None:
        """Show the end of the controller's log."""
        several = len(self._lab.controllers) > 1
        for number, controller in enumerate(self._lab.controllers, 1):
            lines = controller.log().splitlines()[-LOG_LINES:]
            print(*(f"{number}: {line}" if several else line for line in lines), sep="\n")

    def do_controller(self, line: str) -> None:
        """List the controllers. Or start one, stop it with SIGTERM, or kill it.
        Usage: controller [NUMBER start|stop|kill]"""
        lab, words = self._lab, _words(line)
        numbered = {str(number): each for number, each in enumerate(lab.controllers, 1)}
        match words:
            case [number, "start"] if number in numbered:
                numbered[number].start()
                lab.wait_until_ready()
            case [number, "stop" | "kill" as verb] if number in numbered:
                numbered[number].kill(signal.SIGTERM if verb == "stop" else signal.SIGKILL)
            case [_, *_]:
                raise InputError(f"usage: controller [{'|'.join(numbered)} start|stop|kill]")
        running = [each for each in lab.controllers if each.running]
        leader = lab.leader() if running and lab.etcd else lab.controller
        for number, each in numbered.items():
            role = "stopped" if each not in running else "leader" if each is leader else "standby"
            print(f"{number}  {role:<8} {each.url if lab.etcd else lab.url}")

    def _address(self, name: str) -> str:
        for host in self.mn.hosts:
            if name.lower() in (host.name, host.IP(), ipv6_address(host.IP())):
                return str(host.IP())
        if self._switch_names().has(name) or name in self.mn:
            layout = self._lab.layout
            at = zip(layout.addresses, layout.hosts, strict=True)
            found = [address for address, switch in at if f"s{switch}" == self._node(name)]
            if len(found) == 1:
                return found[0]
            raise InputError(f"{name} has {len(found)} hosts; name a host, such as h1")
        raise InputError(f"the lab has no host {name}")

    def _node(self, name: str) -> str:
        """What Mininet calls a host or a switch."""
        return name if name in self.mn else f"s{self._switch_names().find(name)}"

    def _switch_names(self) -> SwitchNames:
        """The map's, unless the controller's network file has others."""
        names = {n: s.name for n, s in enumerate(self._lab.layout.switches, 1) if s.name}
        if self._lab.controller.is_ours:
            with contextlib.suppress(ClientError):
                known = self._lab.client.topology()["switches"]
                names |= {int(each["id"], 16): each["name"] for each in known if each["name"]}
        return SwitchNames(names)


def _words(line: str) -> list[str]:
    """A name with a blank stands in quotes."""
    try:
        return shlex.split(line)
    except ValueError as error:
        raise InputError(str(error).lower()) from None
