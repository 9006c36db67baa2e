"""The flood tree on strict fake switches, while links, switches and the controller come and go."""

import random
import tempfile
from collections import Counter
from pathlib import Path

import networkx as nx
import pytest

from cvsap_ryu.network.elements import RECONNECT_SECONDS
from cvsap_ryu.openflow.multicast.flood import Flood
from cvsap_ryu.rules.entries import ARP, BROADCAST_MAC
from tests.support.fake_network import grid_links, ip
from tests.support.world import World

MDNS = "224.0.0.251"
PTP = 0x88F7
RING = [(1, 2), (2, 3), (3, 4), (4, 1)]


def frame_of(kind):
    return {"eth_type": kind, "eth_dst": BROADCAST_MAC}


class FloodingWorld(World):
    dear = frozenset()

    def boot(self):
        super().boot()
        self.flood = Flood(self.life, self.topology, self.reconciler, self.cost)

    def cost(self, hop):
        return {hop.source.switch, hop.target.switch} == self.dear

    def everybody_hears(self, sender, switches):
        others = {host.ip for host in self.net.hosts.values() if host.port.switch in switches}
        journeys = (
            self.net.send(sender, MDNS, **kind) for kind in ({}, *map(frame_of, (ARP, PTP)))
        )
        return all(each.receivers == Counter(others - {sender}) for each in journeys)

    def links_in_use(self):
        return {frozenset(p.switch for p in hop) for hop in self.net.send(ip(1), MDNS).links}


@pytest.fixture
def make(tmp_path):
    def make(links, seed=0):
        made.append(FloodingWorld(Path(tempfile.mkdtemp(dir=tmp_path)), links, seed=seed))
        return made[-1]

    made = []
    yield make
    for world in made:
        world.kill()


@pytest.mark.parametrize("seed", range(8))
def test_no_change_makes_a_loop_or_a_second_copy_and_each_ends_with_everybody_hearing(make, seed):
    chance = random.Random(seed)
    world = make([*grid_links(2, 3), (1, 2), (1, 6)], seed)
    net = world.net

    def check():
        if (writes := sum(switch.writes for switch in net.switches.values())) not in checked:
            checked.add(writes)
            for sender in (ip(1), ip(5)):
                assert set(net.send(sender, MDNS).receivers.values()) <= {1}
            for kind in (ARP, PTP):
                assert set(net.send(ip(2), MDNS, **frame_of(kind)).receivers.values()) <= {1}

    def drain():
        world.dear = {port.switch for port in chance.choice(net.links)}
        world.flood.reconsider()

    checked, world.clock.after_each = set(), check
    changes = [
        lambda: world.set_link(chance.choice(net.links), up=False),
        lambda: world.set_link(chance.choice(sorted(net.cut) or net.links), up=True),
        lambda: world.disconnect(chance.randint(1, 6)),
        lambda: world.connect(chance.choice(sorted(world.offline) or [1])),
        world.restart,
        drain,
    ]
    for _ in range(15):
        chance.choice(changes)()
        world.clock.run(chance.choice([0.01, 0.03, 0.7, 2, RECONNECT_SECONDS + 2]))
    for switch in net.switches:
        world.connect(switch)
    world.clock.run(RECONNECT_SECONDS + 2)
    graph = nx.Graph([port.switch for port in hop] for hop in net.links if hop not in net.cut)
    graph.add_nodes_from(net.switches)
    for switch in net.switches:
        assert world.everybody_hears(ip(switch), nx.node_connected_component(graph, switch))


def test_a_restart_rewrites_nothing_even_when_a_switch_is_late(make):
    world = make(RING)
    writes = [switch.writes for switch in world.net.switches.values()]
    world.kill()
    world.offline.add(2)
    world.boot()
    world.clock.run(8)
    world.connect(2)
    world.clock.run(RECONNECT_SECONDS + 2)
    assert [switch.writes for switch in world.net.switches.values()] == writes
    assert world.everybody_hears(ip(1), {1, 2, 3, 4})


def test_a_link_that_comes_back_moves_nothing_and_a_dear_link_is_left(make):
    world = make(RING)
    first = min(world.links_in_use(), key=sorted)
    for up in (False, True):
        world.set_link(world.net.link(*first), up)
        world.clock.run(2 if up else 0.2)
        assert world.everybody_hears(ip(1), {1, 2, 3, 4})
        assert first not in world.links_in_use()
    world.dear = min(world.links_in_use(), key=sorted)
    world.flood.reconsider()
    world.clock.run(0.2)
    assert world.everybody_hears(ip(1), {1, 2, 3, 4})
    assert world.dear not in world.links_in_use()
