"""Random LANs, on which an `active` request must deliver exactly once to each terminal.

`CVSAP_LAN_SEEDS=3,4,5` runs other networks.
"""

import os
import random
from contextlib import closing

import pytest

from cvsap_ryu.lab import Bridge, Card, Lab, Layout, Machine, wait_until
from tests.e2e.support import assert_all_exact, multicast_body, stream_of

SEEDS = [int(seed) for seed in os.environ.get("CVSAP_LAN_SEEDS", "1,2").split(",")]
REQUESTS = 4
ROUTER, ROUTED = "10.0.0.200", "172.16.0.2"


def random_layout(chance):
    switches = range(1, chance.randint(3, 5) + 1)
    joints = [(chance.randint(1, number - 1), number) for number in switches[1:]]
    joints += [tuple(chance.sample(switches, 2)) for _ in range(chance.randint(0, 2))]
    links = [joint for joint in joints if chance.random() < 0.5]
    bridges = [Bridge(joint, chance.random() < 0.3) for joint in joints if joint not in links]
    bridges += [Bridge(tuple(chance.choices(switches, k=chance.randint(1, 3)))) for _ in range(2)]
    addresses = (f"10.0.0.{number}/8" for number in range(101, 200))

    def card(address=None, vlans=(None, None, 10, 20)):
        on_bridge = {"bridge": chance.randint(1, len(bridges))}
        place = chance.choice([on_bridge, {"switch": chance.choice(switches)}])
        return Card(address or next(addresses), vlan=chance.choice(vlans), **place)

    machines = [Machine(tuple(card() for _ in range(chance.choice([1, 1, 2])))) for _ in range(6)]
    router_cards = (card(f"{ROUTER}/8", [None]), card("172.16.0.1/24", [None]))
    machines.append(Machine(router_cards, router=True, proxy_arp=chance.random() < 0.5))
    machines.append(Machine((card(f"{ROUTED}/24", [None]),), gateway="172.16.0.1"))
    return Layout.of(links, bridges=bridges, machines=machines)


def all_active(lab):
    return all(
        each["state"] == "active" and not each["improving"] for each in lab.client.requests()
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_an_active_request_delivers_exactly_once(seed):
    chance = random.Random(seed)
    layout = random_layout(chance)
    print(layout)
    nodes = [[ip] for ip in layout.addresses] + [[c.ip for c in m.cards] for m in layout.machines]
    with Lab(layout, announce=False) as lab:
        for ip in layout.addresses:
            lab.run(ip, "ip", "route", "add", "default", "via", ROUTER)
        requests = []
        for _ in range(REQUESTS):
            root, *terminals = map(chance.choice, chance.sample(nodes, chance.randint(3, 8)))
            body = {**multicast_body(1, []), "root": root, "terminals": terminals}
            requests.append(lab.client.create({**body, "protect": chance.random() < 0.3}))
        wait_until(lambda: all_active(lab), "every host to be found")
        for request in requests:
            with closing(stream_of(lab, request)) as stream:
                pinger = chance.choice(layout.addresses)
                assert "DUP" not in lab.run(ROUTED, "ping", "-c2", "-i0.05", "-w10", pinger)
                # A host with several cards shows which it uses only by using it.
                with closing(lab.stream(request["root"], request["group"])) as opening:
                    opening.send(1)
                wait_until(lambda: all_active(lab), "the trees to settle")
                assert_all_exact(stream.send(20))
        assert "Traceback" not in lab.controller.log()
