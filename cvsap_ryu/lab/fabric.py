"""The switches and cables of a running lab: reading them, and breaking them."""

from typing import Any

from cvsap_ryu.errors import InputError
from cvsap_ryu.lab.emulation import OPENFLOW_PORT
from cvsap_ryu.lab.sandbox import Sandbox
from cvsap_ryu.lab.vswitch import enlarge_port_buffers

# Taking the controller away would wipe the switch, so it is pointed at a closed port instead.
CLOSED_PORT = 1


class Fabric:
    """A switch is given by its number or its id, and a bridge as `b1`.

    `index` picks one of parallel links.
    """

    def __init__(self, sandbox: Sandbox, net: Any) -> None:
        self._sandbox = sandbox
        self._net = net

    def ofctl(self, command: str, switch: int | str, *arguments: str) -> str:
        name = self._switch(switch).name
        return self._sandbox.run("ovs-ofctl", "-O", "OpenFlow13", command, name, *arguments)

    def flows(self, switch: int | str, counters: bool = False) -> list[str]:
        """The switch's flow entries as ovs-ofctl prints them, sorted."""
        listing = self.ofctl("dump-flows", switch, "--stats" if counters else "--no-stats")
        return sorted(line.strip() for line in listing.splitlines() if "actions=" in line)

    def groups(self, switch: int | str) -> list[str]:
        listing = self.ofctl("dump-groups", switch)
        return sorted(line.strip() for line in listing.splitlines() if "group_id=" in line)

    def meters(self, switch: int | str) -> list[str]:
        entries = self.ofctl("dump-meters", switch).split("meter=")[1:]
        return sorted(f"meter={' '.join(entry.split())}" for entry in entries)

    def cut_link(self, a: int | str, b: int | str, index: int = 0) -> None:
        """Pull the cable: both switches see their port go down."""
        self._for_each(self._ends(a, b, index), "ip link set {} down")

    def silence_link(
        self, a: int | str, b: int | str, index: int = 0, one_way: bool = False
    ) -> None:
        """Drop every frame, or only those from `a` to `b`, while the ports stay up."""
        ends = self._ends(a, b, index)
        self._for_each(ends[:1] if one_way else ends, "tc qdisc replace dev {} root pfifo limit 0")

    def drop_frames(self, a: int | str, b: int | str, share: float, index: int = 0) -> None:
        """Lose this share of the frames from `a` to `b`, at random, as a dirty fibre does."""
        if not 0 <= share <= 1:
            raise InputError(f"share: {share} is not between 0 and 1")
        netem = f"tc qdisc replace dev {{0}} root netem loss {100 * share:f}%"
        # Not every kernel has netem.
        nftables = (
            "nft 'add table netdev {0}; flush table netdev {0};"
            ' add chain netdev {0} loss {{ type filter hook egress device "{0}" priority 0; }};'
            f" add rule netdev {{0}} loss numgen random mod 10001 < {round(10_000 * share)} drop'"
        )
        self._for_each(self._ends(a, b, index)[:1], f"{netem} 2>/dev/null || {nftables}")

    def restore_link(self, a: int | str, b: int | str, index: int = 0) -> None:
        """Undo a cut, a silence or a loss."""
        mend = (
            "(tc qdisc del dev {0} root; nft delete table netdev {0}) 2>/dev/null;"
            " ip link set {0} up"
        )
        self._for_each(self._ends(a, b, index), mend)

    def stop_switch(self, switch: int | str) -> None:
        """Switch it off: its ports go down, and its rules and its connection are gone."""
        self._for_each(self._ports(switch), "ip link set {} down")
        self._sandbox.run("ovs-vsctl", "del-br", self._switch(switch).name)

    def start_switch(self, switch: int | str) -> None:
        self._for_each(self._ports(switch), "ip link set {} up")
        self._switch(switch).start(self._net.controllers)
        enlarge_port_buffers(self._sandbox)

    def disconnect_switch(self, switch: int | str) -> None:
        """Part it from the controller. It goes on forwarding by the rules that it has."""
        self._point(switch, CLOSED_PORT)

    def connect_switch(self, switch: int | str) -> None:
        self._point(switch, OPENFLOW_PORT)

    def empty_switch(self, switch: int | str) -> None:
        """Have it reconnect with no flows, groups or meters, its ports up all the while."""
        self.disconnect_switch(switch)
        for command in ("del-flows", "del-groups", "del-meters"):
            self.ofctl(command, switch)
        self.connect_switch(switch)

    def replug(self, interface: Any, switch: int | str) -> None:
        """Move the switch's end of a cable to a new port of another switch."""
        old, new = interface.node, self._switch(switch)
        port = new.newPort()
        interface.ifconfig("down")
        old.detach(interface)
        interface.rename(f"{new.name}-eth{port}")
        old.delIntf(interface)
        interface.node = new
        new.addIntf(interface, port=port, moveIntfFn=lambda *_: None)
        new.vsctl("add-port", new, interface, new.intfOpts(interface))
        enlarge_port_buffers(self._sandbox)

    def _switch(self, switch: int | str) -> Any:
        if switch in self._net:
            return self._net[switch]
        name = f"s{switch if isinstance(switch, int) else int(switch, 16)}"
        if name not in self._net:
            raise InputError(f"the lab has no switch {switch}")
        return self._net[name]

    def _ports(self, switch: int | str) -> list[Any]:
        return [interface for interface in self._switch(switch).intfList() if interface.link]

    def _ends(self, a: int | str, b: int | str, index: int) -> list[Any]:
        first, second = self._switch(a), self._switch(b)
        links = self._net.linksBetween(first, second)
        links.sort(key=lambda link: first.ports.get(link.intf1) or first.ports[link.intf2])
        if not 0 <= index < len(links):
            raise InputError(f"{first} and {second} have {len(links)} links between them")
        ends = links[index].intf1, links[index].intf2
        return sorted(ends, key=lambda end: end.node is not first)

    def _for_each(self, interfaces: list[Any], command: str) -> None:
        lines = [command.format(interface.name) for interface in interfaces]
        self._sandbox.run("sh", "-c", " && ".join(f"({line})" for line in lines))

    def _point(self, switch: int | str, port: int) -> None:
        target = f'target="tcp:127.0.0.1:{port}"'
        self._sandbox.run("ovs-vsctl", "set", "Controller", self._switch(switch).name, target)
