"""Fake switches, cabled together, with hosts and agents on them."""

import random
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from ipaddress import IPv4Address

from cvsap_ryu.network.topology import Hop, Host, Port
from cvsap_ryu.rules.entries import IPV4, UDP, Flow
from tests.support.fake_switch import FakeSwitch

MOST_HOPS = 200


def ip(number):
    return str(IPv4Address("10.0.0.0") + number)


def grid_links(rows, columns):
    def at(row, column):
        return row * columns + column + 1

    across = [(at(r, c), at(r, c + 1)) for r in range(rows) for c in range(columns - 1)]
    return across + [(at(r, c), at(r + 1, c)) for r in range(rows - 1) for c in range(columns)]


@dataclass
class Journey:
    """Where one packet went."""

    sent: dict
    arrivals: list = field(default_factory=list)
    links: Counter = field(default_factory=Counter)
    agents: list = field(default_factory=list)
    lost: int = 0

    @property
    def receivers(self):
        return Counter(host for host, _ in self.arrivals)


class FakeNetwork:
    """Host n, counted from 1, has the address 10.0.0.n and sits on `hosts[n - 1]`."""

    def __init__(self, links, hosts=None):
        ids = sorted({switch for link in links for switch in link} | set(hosts or ()))
        self.switches = {dpid: FakeSwitch(dpid, self._liveness(dpid)) for dpid in ids}
        self.ports_used = Counter()
        self.hosts = {}
        self.cut = set()
        self.loss = {}
        """For some hops, the share of the packets that they drop."""
        self.sent = Counter()
        """Packets, by port."""
        self._chance = random.Random(0)
        self.tasks = {}
        """For each host whose agent runs, its tasks by id."""
        for number, switch in enumerate(hosts or ids, 1):
            self.plug(ip(number), switch)
        self.links = [Hop(self._new_port(a), self._new_port(b)) for a, b in links]
        self.peer = {hop.source: hop for link in self.links for hop in (link, link.reversed())}

    def plug(self, address, switch):
        mac = 0x020000000000 + int(IPv4Address(address))
        self.hosts[address] = Host(address, mac, self._new_port(switch))

    def link(self, one, other):
        return next(hop for hop in self.links if {p.switch for p in hop} == {one, other})

    def is_up(self, port):
        if port in self.peer:
            return not self.cut & {self.peer[port], self.peer[port].reversed()}
        return any(host.port == port for host in self.hosts.values())

    def entries(self):
        return [entry for switch in self.switches.values() for entry in switch.entries.values()]

    def tree_entries(self):
        return [e for e in self.entries() if not isinstance(e, Flow) or e.cookie & 0xFFFFFF]

    def send(self, sender, destination, port=5000, step=lambda move: move(), packets=1, **headers):
        """`step` runs each move; by default at once, so the journey is over on return."""
        if destination in self.hosts:
            mac = self.hosts[destination].mac
        else:
            mac = 0x01005E000000 + int(IPv4Address(destination)) % 2**23
        journey = Journey(_datagram(self.hosts[sender], destination, mac, 40000, port) | headers)
        self._enter(self.hosts[sender].port, journey.sent, journey, step, MOST_HOPS, packets)
        return journey

    def _enter(self, port, packet, journey, step, hops_left, packets=1):
        assert hops_left, "the packet loops"
        for number, leaving in self.switches[port.switch].forward(port.number, packet, packets):
            out = Port(port.switch, number)
            self.sent[out] += packets
            if out in self.peer and self.is_up(out):
                hop = self.peer[out]
                journey.links[hop] += 1
                draws = range(packets if hop in self.loss else 0)
                lost = sum(self._chance.random() < self.loss[hop] for _ in draws)
                journey.lost += lost
                if lost < packets:
                    onward = hop.target, leaving, journey, step, hops_left - 1, packets - lost
                    step(partial(self._enter, *onward))
            for host in self.hosts.values():
                if host.port == out:
                    self._receive(host, leaving, journey, step, hops_left - 1)

    def _receive(self, host, packet, journey, step, hops_left):
        is_own = (packet["eth_dst"], packet["ipv4_dst"]) == (host.mac, host.ip)
        if packet["ipv4_src"] == host.ip or not (is_own or packet["eth_dst"] >> 40 & 1):
            return
        for task in self.tasks.get(host.ip, {}).values():
            if is_own and task.port == packet["udp_dst"]:
                journey.agents.append(host.ip)
                mac = self.hosts[task.root].mac
                merged = _datagram(host, task.root, mac, task.port, task.root_port)
                self._enter(host.port, merged, journey, step, hops_left)
                return
        if packet["udp_dst"] == journey.sent["udp_dst"]:
            journey.arrivals.append((host.ip, packet))

    def _new_port(self, switch):
        self.ports_used[switch] += 1
        return Port(switch, self.ports_used[switch])

    def _liveness(self, switch):
        return lambda number: self.is_up(Port(switch, number))


def _datagram(host, destination, mac, source_port, port):
    return {
        "eth_src": host.mac,
        "eth_dst": mac,
        "eth_type": IPV4,
        "ip_proto": UDP,
        "ipv4_src": host.ip,
        "ipv4_dst": destination,
        "udp_src": source_port,
        "udp_dst": port,
    }
