"""Random LANs, on which an `active` request must deliver exactly once to each terminal.

`CVSAP_LAN_SEEDS=3,4,5` runs other networks.
"""

import os
import random
from contextlib import closing

import pytest

from cvsap_ryu.lab import Bridge, Card, Lab, Layout, Machine, wait_until
from cvsap_ryu.network.addresses import in_vlan, without_zone
from tests.e2e.appliances import arrivals, forwarding, member, migrate, sender
from tests.e2e.support import assert_all_exact, multicast_body, stream_of

SEEDS = [int(seed) for seed in os.environ.get("CVSAP_LAN_SEEDS", "1,2").split(",")]
REQUESTS = 4
ROUTER, ROUTED = "10.0.0.200", "172.16.0.2"
GUEST, TWINS_VLAN = "10.0.0.201", 30
NEAR_SIDE, FAR_SIDE, ROUTED_GROUP = "10.0.0.202", "10.0.0.203", "239.9.0.1"
SOURCE, NEAR_MEMBER, FAR_MEMBER = "10.0.0.204", "10.0.0.205", "10.0.0.206"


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
    single = [each.cards[0] for each in machines[:6] if len(each.cards) == 1]
    machines += [Machine((card(each.address, [TWINS_VLAN]),)) for each in single[:2]]
    machines.append(Machine((Card(f"{GUEST}/8", bridge=chance.randint(1, len(bridges))),)))
    machines.append(Machine((card(f"{NEAR_SIDE}/8", [40]), card(f"{FAR_SIDE}/8", [50]))))
    for ip, vlan in ((SOURCE, 40), (NEAR_MEMBER, 40), (FAR_MEMBER, 50)):
        machines.append(Machine((card(f"{ip}/8", [vlan]),)))
    return Layout.of(links, bridges=bridges, machines=machines)


def names_by_machine(layout):
    """A repeated address needs its VLAN."""
    cards = [card for machine in layout.machines for card in machine.cards]
    repeated = {card.ip for card in cards if card.vlan == TWINS_VLAN}
    return [[ip] for ip in layout.addresses] + [
        [in_vlan(card.ip, card.vlan) if card.ip in repeated else card.ip for card in machine.cards]
        for machine in layout.machines
    ]


def all_active(lab):
    return all(
        each["state"] == "active" and not each["improving"] for each in lab.client.requests()
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_an_active_request_delivers_exactly_once(seed):
    chance = random.Random(seed)
    layout = random_layout(chance)
    print(layout)
    nodes = names_by_machine(layout)
    with Lab(layout, announce=False, settings={"igmp_groups": "239.9.0.0/16"}) as lab:
        for ip in layout.addresses:
            lab.run(ip, "ip", "route", "add", "default", "via", ROUTER)
        requests = []
        for _ in range(REQUESTS):
            root, *terminals = map(chance.choice, chance.sample(nodes, chance.randint(3, 8)))
            terminals = [each for each in terminals if without_zone(each) != without_zone(root)]
            terminals += [GUEST] * (GUEST not in (root, *terminals))
            body = {**multicast_body(1, []), "root": root, "terminals": terminals}
            requests.append(lab.client.create({**body, "protect": chance.random() < 0.3}))
        wait_until(lambda: all_active(lab), "every host to be found")
        for request in requests:
            migrate(lab, GUEST, f"b{chance.randint(1, len(layout.bridges))}")
            with closing(stream_of(lab, request)) as stream:
                pinger = chance.choice(layout.addresses)
                assert "DUP" not in lab.run(ROUTED, "ping", "-c2", "-i0.05", "-w10", pinger)
                # A host with several cards shows which it uses only by using it.
                if any(request["root"] in node for node in nodes if len(node) > 1):
                    with closing(stream_of(lab, request)) as opening, opening:
                        opening.wait_for_delivery(packets=1)
                wait_until(lambda: all_active(lab), "the trees to settle")
                assert_all_exact(stream.send(20))
        members = [member(lab, ip, ROUTED_GROUP) for ip in (NEAR_MEMBER, FAR_MEMBER)]
        source = [sender(lab, SOURCE, ROUTED_GROUP)]
        with forwarding(lab, NEAR_SIDE, FAR_SIDE, ROUTED_GROUP):
            wait_until(lambda: all(arrivals(source, members)), "the stream in both VLANs")
            wait_until(lambda: all_active(lab), "the trees to settle")
            assert arrivals(source, members) == [list(range(20))] * 2
        assert "Traceback" not in lab.controller.log()
