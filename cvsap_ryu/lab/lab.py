"""A running lab: the sandbox, the network in it, its controller and its hosts."""

import itertools
import signal
import socket
import struct
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from typing import Any

from cvsap_ryu.client import Client, UnreachableError
from cvsap_ryu.errors import InputError
from cvsap_ryu.lab.controller import API_PORT, OUR_APP, START_TIMEOUT, Controller
from cvsap_ryu.lab.counters import LinkCounter
from cvsap_ryu.lab.draining import drains_of, wait_for_drains, with_mark
from cvsap_ryu.lab.emulation import Emulation, PlainBridge
from cvsap_ryu.lab.equipment import ipv6_address
from cvsap_ryu.lab.errors import LabError
from cvsap_ryu.lab.etcd import MOST_CONTROLLERS, EtcdMember
from cvsap_ryu.lab.fabric import Fabric
from cvsap_ryu.lab.layout import Layout
from cvsap_ryu.lab.probes import Stream
from cvsap_ryu.lab.relay import Relay
from cvsap_ryu.lab.sandbox import Process, Sandbox
from cvsap_ryu.lab.shapes import load_layout
from cvsap_ryu.lab.tally import Tally
from cvsap_ryu.lab.vswitch import enlarge_port_buffers, start_open_vswitch
from cvsap_ryu.lab.waiting import wait_until
from cvsap_ryu.network import addresses

ETH_P_ARP = 0x0806
STANDBY_ANSWER_SECONDS = 1.0
"""One of several controllers may be frozen."""


class Lab:
    """Starts at once, and returns when the controller knows every link. Use it in a `with`.

    `apps` are Ryu's arguments: apps, and flags if need be. `settings` go into `[cvsap]`.
    `network_file` is the file's text, by default the layout's own. With `announce`, each host
    sends one ARP so that the controller knows it; the layout's machines stay silent. `port` is
    where the API and the page appear on the caller's loopback; 0 takes any free port. Hosts and
    machines are given by an IPv4 or IPv6 address, and a machine also as `10.0.0.2%vlan20`.

    With `standbys`, so many more controllers run, on an etcd of `etcd_members`. They are in
    `controllers`, of which `controller` is the first, and `client` knows them all.
    """

    def __init__(
        self,
        layout: Layout | str,
        *,
        apps: Sequence[str] = (OUR_APP,),
        settings: Mapping[str, object] | None = None,
        network_file: str | None = None,
        announce: bool = True,
        port: int = 0,
        standbys: int = 0,
        etcd_members: int = 1,
    ) -> None:
        if not 0 <= standbys < MOST_CONTROLLERS:
            raise InputError(f"a lab has up to {MOST_CONTROLLERS - 1} standbys")
        self.layout = load_layout(layout) if isinstance(layout, str) else layout
        self._agents: dict[str, Process] = {}
        self._logs = (f"program-{number}.log" for number in itertools.count())
        settings = settings or {}
        with ExitStack() as self._cleanup:
            after_the_sandbox = self._cleanup.enter_context(ExitStack())
            self.sandbox = self._cleanup.enter_context(Sandbox())
            members = etcd_members if standbys else 0
            self.etcd = [EtcdMember(self.sandbox, number, members) for number in range(members)]
            self._add_controllers(apps, settings, port, standbys)
            self.controller.write_network_file(
                self.layout.network_file() if network_file is None else network_file
            )
            for member in self.etcd:
                member.start()
            for controller in self.controllers:
                controller.start()
            self.datapath = start_open_vswitch(self.sandbox)
            self.net: Any = Emulation(self.sandbox, self.layout, self.datapath, 1 + standbys)
            after_the_sandbox.callback(self.net.release)
            self.net.build()
            self.fabric = Fabric(self.sandbox, self.net)
            cards = [card for host in self.net.hosts for card in host.intfList() if card.ip]
            self._cards = {ip: card for card in cards for ip in (card.ip, ipv6_address(card.ip))}
            for number, machine in enumerate(self.layout.machines, 1):
                for card, own in zip(machine.cards, self.net[f"m{number}"].intfList(), strict=True):
                    for ip in (card.ip, ipv6_address(card.ip)):
                        self._cards[addresses.in_vlan(ip, card.vlan)] = own
            for controller in self.controllers:
                controller.wait_until_listening()
            self.net.start()
            enlarge_port_buffers(self.sandbox)
            self.wait_until_ready()
            if announce and self.controller.is_ours:
                self.announce(self.layout.addresses)
            self._cleanup = self._cleanup.pop_all()

    def __enter__(self) -> "Lab":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._cleanup.close()

    def wait_until_ready(self) -> None:
        """Until every switch is connected and, with our app, every link is known."""
        running = [each for each in self.controllers if each.running] or [self.controller]
        for controller in running:
            controller.wait_for_switches(len(self.layout.switches))
        if self.etcd:
            self.leader()
        for controller in running if self.controller.is_ours else ():
            controller.wait_for_links(self._clients[controller], self.layout.link_count)

    def leader(self) -> Controller:
        """The controller that leads, once one does."""

        def leads(controller: Controller) -> bool:
            try:
                return self._clients[controller].health()["role"] == "leader"
            except UnreachableError:
                return False

        return wait_until(
            lambda: next(filter(leads, self.controllers), None), "a leader", START_TIMEOUT
        )

    def run(self, host: str, *command: str, check: bool = True) -> str:
        """What the command prints on that host. With `check`, its failure raises LabError."""
        return self.sandbox.run(*self._entering(host), *command, check=check)

    def start(self, host: str, *command: str) -> Process:
        """Run the command in the background on that host."""
        return self.sandbox.start(*self._entering(host), *command, log=next(self._logs))

    def on(self, host: str) -> AbstractContextManager[None]:
        """For a `with` block: sockets that any library opens in it live on that host."""
        return self.sandbox.network(self.host(host).pid)

    def socket(
        self,
        host: str,
        family: int | None = None,
        kind: int = socket.SOCK_DGRAM,
        protocol: int = 0,
    ) -> socket.socket:
        """A socket of the calling process that lives on that host, by default of its family."""
        if family is None:
            family = socket.AF_INET6 if addresses.family(host) == 6 else socket.AF_INET
        with self.on(host):
            return socket.socket(family, kind, protocol)

    def host(self, address: str) -> Any:
        """Mininet's node."""
        return self._card(address).node

    def interface_index(self, host: str) -> int:
        """Of the card with that address, as IPv6 socket calls want it."""
        with self.on(host):
            return socket.if_nametoindex(self._card(host).name)

    def stream(
        self,
        sender: str,
        destination: str,
        receivers: Iterable[str] = (),
        *,
        rate: float = 500,
        size: int = 200,
        ttl: int = 16,
        port: int | None = None,
    ) -> Stream:
        """A probe stream to a group or a host, with a socket open on each receiver."""
        stream = Stream(
            self.socket,
            sender,
            destination,
            rate=rate,
            size=size,
            ttl=ttl,
            port=port,
            interface_index=self.interface_index,
        )
        self._cleanup.callback(stream.close)
        for receiver in receivers:
            stream.listen(receiver)
        return stream

    def tally(self, root: str, port: int, terminals: Iterable[str], *, rate: float = 100) -> Tally:
        """StatsD counters from each terminal, and a collector on the root."""
        tally = Tally(self.socket, root, port, terminals, rate=rate)
        self._cleanup.callback(tally.close)
        return tally

    def count_packets(self, marker: bytes | None = None) -> LinkCounter:
        """For a `with` block: count on every link the UDP packets that hold these bytes."""
        return LinkCounter(self.sandbox, self.net, marker)

    def announce(self, hosts: Iterable[str]) -> None:
        """Send a gratuitous ARP from each host until the controller has it in its place."""
        unplaced = set(hosts)

        def placed() -> bool:
            for host in unplaced:
                _send_gratuitous_arp(self, host, self._card(host))
            for seen in self.client.topology()["hosts"]:
                if seen["ip"] in unplaced:
                    peer = self._uplink(seen["ip"]).node
                    if seen["switch"] == peer.dpid or isinstance(peer, PlainBridge):
                        unplaced.remove(seen["ip"])
            return not unplaced

        wait_until(placed, "the controller to find the hosts", interval=0.1)

    def move_host(self, host: str, switch: int | str) -> None:
        """Plug the host into another switch. It says nothing of it: see `announce`."""
        self.fabric.replug(self._uplink(host), switch)

    def drain(self, *switches: int) -> list[dict[str, Any]]:
        """Drain a switch, or the links between two. Gives their `drains` once nothing moves."""
        self._mark_drained(switches, True)
        return wait_for_drains(self.client, switches)

    def undrain(self, *switches: int) -> None:
        self._mark_drained(switches, False)
        wait_until(lambda: not drains_of(self.client, switches), "the mark to go")

    def start_agents(self, hosts: Iterable[str]) -> None:
        """Run `cvsap agent` on each host that has none, and wait until the controller knows."""
        wanted = set(hosts)
        for host in wanted:
            if host not in self._agents or not self._agents[host].running:
                self._agents[host] = self.start(host, sys.executable, "-m", "cvsap_ryu", "agent")

        def announced() -> bool:
            for host in wanted:
                if not self._agents[host].running:
                    raise LabError(f"the agent on {host} stopped: {self._agents[host].output()}")
            return wanted <= {
                seen["ip"] for seen in self.client.topology()["hosts"] if seen["agent"]
            }

        wait_until(announced, "the agents to announce themselves", timeout=60)

    def kill_agent(self, host: str, signal_number: int = signal.SIGKILL) -> None:
        if host not in self._agents:
            raise InputError(f"the lab started no agent on {host}")
        self._agents.pop(host).kill(signal_number)

    def _add_controllers(
        self, apps: Sequence[str], settings: Mapping[str, object], port: int, standbys: int
    ) -> None:
        # A standby names its leader's URL, which must therefore hold both inside and outside.
        relays = []
        for outer_port in (port, *[0] * standbys):
            relays.append(Relay(self.sandbox, None if standbys else API_PORT, outer_port))
            self._cleanup.callback(relays[-1].close)
        self.url, urls = relays[0].url, ",".join(relay.url for relay in relays)
        token = str(settings.get("token", ""))
        self.sandbox.environment["CVSAP_TOKEN"] = token
        self.client = self._cleanup.enter_context(Client(urls, token))
        self._clients: dict[Controller, Client] = {}
        for number, relay in enumerate(relays):
            shared = {
                "etcd": ",".join(each.url(number) for each in self.etcd),
                "advertise_url": relay.url,
            }
            own = {**shared, **settings} if standbys else settings
            controller = Controller(self.sandbox, apps, own, number, relay.inner_port)
            client = Client(relay.url, token, STANDBY_ANSWER_SECONDS) if standbys else self.client
            self._clients[controller] = self._cleanup.enter_context(client)
        self.controllers = list(self._clients)
        self.controller = self.controllers[0]
        if standbys:
            self.sandbox.environment["CVSAP_URL"] = urls
            ports = ",".join(str(relay.inner_port) for relay in relays)
            self.sandbox.run("sysctl", "-w", f"net.ipv4.ip_local_reserved_ports={ports}")

    def _mark_drained(self, switches: Sequence[int], drained: bool) -> None:
        text = self.controller.read_network_file()
        self.controller.write_network_file(with_mark(text, self.layout, switches, drained))

    def _entering(self, host: str) -> tuple[str, ...]:
        return ("mnexec", "-a", str(self.host(host).pid), "env", "--")

    def _uplink(self, host: str) -> Any:
        """The switch's end of the host's cable."""
        own = self._card(host)
        return own.link.intf2 if own.link.intf1 is own else own.link.intf1

    def _card(self, address: str) -> Any:
        try:
            return self._cards[addresses.canonical(address)]
        except (KeyError, ValueError):
            raise InputError(f"the lab has no host {address}") from None


def _send_gratuitous_arp(lab: Lab, host: str, interface: Any) -> None:
    mac, address = bytes.fromhex(interface.mac.replace(":", "")), socket.inet_aton(host)
    request = struct.pack("!HHBBH6s4s6x4s", 1, 0x0800, 6, 4, 1, mac, address, address)
    with lab.socket(host, socket.AF_PACKET) as wire:
        wire.sendto(request, (interface.name, ETH_P_ARP, 0, 0, b"\xff" * 6))
