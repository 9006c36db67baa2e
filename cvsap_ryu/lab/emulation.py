"""Mininet, driven from outside a sandbox, with every node inside it."""

import functools
import warnings
from collections.abc import Sequence
from typing import Any

from cvsap_ryu.lab.equipment import Card, Machine, ipv6_address
from cvsap_ryu.lab.layout import HOST_NETWORK, Layout, host_address, switch_id
from cvsap_ryu.lab.sandbox import Sandbox

with warnings.catch_warnings():
    # Mininet imports distutils, and has escapes that newer Pythons warn of.
    warnings.simplefilter("ignore")
    from mininet.net import Mininet
    from mininet.node import Host, OVSSwitch, RemoteController
    from mininet.topo import Topo

OPENFLOW_PORT = 6653
FIRST_BRIDGE_ID = 0xB << 44


class MulticastHost(Host):  # type: ignore[misc]
    """A host that can send to groups, and whose checksums survive the userspace datapath."""

    def config(self, machine: Machine | None = None, **params: Any) -> Any:
        result = super().config(**params)
        interface = self.defaultIntf()
        self.cmd(f"{_set_up(interface)}; ip route add 224.0.0.0/4 dev {interface}")
        if machine:
            self._equip(machine)
        return result

    def _equip(self, machine: Machine) -> None:
        for card, interface in zip(machine.cards[1:], self.intfList()[1:], strict=True):
            interface.setIP(card.address)
            self.cmd(_set_up(interface))
        self.cmd(
            f"sysctl -w net.ipv4.ip_forward={machine.router:d}",
            f"net.ipv4.conf.all.proxy_arp={machine.proxy_arp:d}",
        )
        if machine.gateway:
            self.cmd(f"ip route add default via {machine.gateway}")


def _set_up(interface: Any) -> str:
    command = f"ethtool -K {interface} tx off"
    if interface.ip:
        address = f"{ipv6_address(interface.ip)}/{96 + int(interface.prefixLen)}"
        command += f"; ip address add {address} dev {interface} nodad"
    return command


class PlainBridge(OVSSwitch):  # type: ignore[misc]
    """Open vSwitch without a controller, since not every kernel's own bridge knows VLANs."""

    def start(self, controllers: object) -> None:
        self.failMode = "standalone"
        super().start([])
        passes_lldp = str(self.params.get("passes_lldp", False)).lower()
        self.vsctl("-- set Bridge", self, f"other_config:forward-bpdu={passes_lldp}")
        for interface in self.intfList():
            if vlan := interface.params.get("vlan"):
                self.vsctl("-- set Port", interface, f"tag={vlan}")

    def connected(self) -> bool:
        return True


class LayoutTopo(Topo):  # type: ignore[misc]
    """A layout as a Mininet topology, with the ports that its network file names."""

    def build(self, layout: Layout, host: Any = MulticastHost, bridge: Any = PlainBridge) -> None:
        host_ports, link_ports = layout.ports
        for number in range(1, len(layout.switches) + 1):
            self.addSwitch(f"s{number}", dpid=switch_id(number), protocols="OpenFlow13")
        for number, (switch, port) in enumerate(zip(layout.hosts, host_ports, strict=True), 1):
            address = f"{host_address(number)}/{HOST_NETWORK.prefixlen}"
            self.addHost(f"h{number}", cls=host, ip=address)
            self.addLink(f"h{number}", f"s{switch}", port1=0, port2=port)
        for link, (port_a, port_b) in zip(layout.links, link_ports, strict=True):
            self.addLink(f"s{link.a}", f"s{link.b}", port1=port_a, port2=port_b)
        self._bridge_class, self._bridge_count = bridge, 0
        for each in layout.bridges:
            self._add_bridge(each.switches, each.passes_lldp)
        for number, machine in enumerate(layout.machines, 1):
            self.addHost(f"m{number}", cls=host, ip=machine.cards[0].address, machine=machine)
            for card in machine.cards:
                self._add_card(f"m{number}", card)

    def _add_bridge(self, switches: Sequence[int], passes_lldp: bool = False) -> str:
        self._bridge_count += 1
        name, dpid = f"b{self._bridge_count}", switch_id(FIRST_BRIDGE_ID + self._bridge_count)
        self.addSwitch(name, cls=self._bridge_class, dpid=dpid, passes_lldp=passes_lldp)
        for switch in switches:
            self.addLink(name, f"s{switch}")
        return name

    def _add_card(self, machine: str, card: Card) -> None:
        if card.switch is None:
            peer = f"b{card.bridge}"
        else:
            # A bridge of its own does the tagging, for not every kernel has VLAN interfaces.
            peer = self._add_bridge([card.switch]) if card.vlan else f"s{card.switch}"
        self.addLink(machine, peer, params2={"vlan": card.vlan})


class _Inside:
    """Makes a Mininet node start its shell and its programs in the sandbox."""

    def __init__(self: Any, name: str, *, sandbox: Sandbox, **params: Any) -> None:
        self.sandbox = sandbox
        super().__init__(name, **params)  # type: ignore[call-arg]
        # Mininet hands this id to commands that run inside, where ids differ from ours.
        self.pid = int(self.cmd("echo $$"))

    @classmethod
    def checkSetup(cls) -> None:  # noqa: N802
        """Mininet would look for the machine's own Open vSwitch."""

    def _popen(self: Any, command: Sequence[str], **options: Any) -> Any:
        return self.sandbox.popen(command, **options)


class _Host(_Inside, MulticastHost):
    pass


class _Switch(_Inside, OVSSwitch):  # type: ignore[misc]
    @classmethod
    def isOldOVS(cls) -> bool:  # noqa: N802
        return False

    @classmethod
    def batchStartup(cls, switches: Sequence[Any]) -> Any:  # noqa: N802
        sandbox = switches[0].sandbox
        return super().batchStartup(switches, lambda line, shell: sandbox.run("sh", "-c", line))

    def dpctl(self, command: str, *arguments: str) -> Any:
        return self.cmd("ovs-ofctl -O OpenFlow13", command, self, *arguments)


class _Bridge(_Switch, PlainBridge):
    pass


class _Controller(_Inside, RemoteController):  # type: ignore[misc]
    def checkListening(self) -> None:  # noqa: N802
        """The lab waits for the controller itself."""


class Emulation(Mininet):  # type: ignore[misc]
    """Ends with its sandbox; `release` then frees what the caller holds of it."""

    def __init__(
        self, sandbox: Sandbox, layout: Layout, datapath: str, controllers: int = 1
    ) -> None:
        options: dict[str, Any] = {"sandbox": sandbox, "datapath": datapath, "batch": True}
        host = functools.partial(_Host, sandbox=sandbox)
        super().__init__(
            LayoutTopo(layout, host, functools.partial(_Bridge, **options)),
            switch=functools.partial(_Switch, **options),
            controller=[
                functools.partial(_Controller, sandbox=sandbox, port=OPENFLOW_PORT + number)
                for number in range(controllers)
            ],
            autoSetMacs=True,
            build=False,
        )

    def release(self) -> None:
        for node in self.values():
            node.cleanup()


# Mininet's first use would otherwise raise kernel limits for the whole machine.
Mininet.inited = True
