"""Mininet, driven from outside a sandbox, with every node inside it."""

import functools
import warnings
from collections.abc import Sequence
from typing import Any

from cvsap_ryu.lab.layout import HOST_NETWORK, Layout, host_address, switch_id
from cvsap_ryu.lab.sandbox import Sandbox

with warnings.catch_warnings():
    # Mininet imports distutils, and has escapes that newer Pythons warn of.
    warnings.simplefilter("ignore")
    from mininet.net import Mininet
    from mininet.node import Host, OVSSwitch, RemoteController
    from mininet.topo import Topo

OPENFLOW_PORT = 6653


class MulticastHost(Host):  # type: ignore[misc]
    """A host that can send to groups, and whose checksums survive the userspace datapath."""

    def config(self, **params: Any) -> Any:
        result = super().config(**params)
        interface = self.defaultIntf()
        self.cmd(f"ethtool -K {interface} tx off; ip route add 224.0.0.0/4 dev {interface}")
        return result


class LayoutTopo(Topo):  # type: ignore[misc]
    """A layout as a Mininet topology, with the ports that its network file names."""

    def build(self, layout: Layout, host: Any = MulticastHost) -> None:
        host_ports, link_ports = layout.ports
        for number in range(1, len(layout.switches) + 1):
            self.addSwitch(f"s{number}", dpid=switch_id(number), protocols="OpenFlow13")
        for number, (switch, port) in enumerate(zip(layout.hosts, host_ports, strict=True), 1):
            address = f"{host_address(number)}/{HOST_NETWORK.prefixlen}"
            self.addHost(f"h{number}", cls=host, ip=address)
            self.addLink(f"h{number}", f"s{switch}", port1=0, port2=port)
        for link, (port_a, port_b) in zip(layout.links, link_ports, strict=True):
            self.addLink(f"s{link.a}", f"s{link.b}", port1=port_a, port2=port_b)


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


class _Controller(_Inside, RemoteController):  # type: ignore[misc]
    def checkListening(self) -> None:  # noqa: N802
        """The lab waits for the controller itself."""


class Emulation(Mininet):  # type: ignore[misc]
    """Ends with its sandbox; `release` then frees what the caller holds of it."""

    def __init__(self, sandbox: Sandbox, layout: Layout, datapath: str) -> None:
        super().__init__(
            LayoutTopo(layout, functools.partial(_Host, sandbox=sandbox)),
            switch=functools.partial(_Switch, sandbox=sandbox, datapath=datapath, batch=True),
            controller=functools.partial(_Controller, sandbox=sandbox, port=OPENFLOW_PORT),
            autoSetMacs=True,
            build=False,
        )

    def release(self) -> None:
        for node in self.values():
            node.cleanup()


# Mininet's first use would otherwise raise kernel limits for the whole machine.
Mininet.inited = True
