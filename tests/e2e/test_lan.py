"""An ordinary LAN: routers, plain bridges, VLANs and hosts with several cards."""

import re
import socket
from contextlib import closing, suppress

import pytest

from cvsap_ryu.lab import Bridge, Card, Layout, Machine, wait_until
from tests.e2e.support import assert_all_exact, install, multicast_body, stream_of

H1, H2, H3, H4, H5 = (f"10.0.0.{number}" for number in range(1, 6))
ON_THREE, ON_TWO, ON_HUB = "10.0.0.11", "10.0.0.12", "10.0.0.13"
RED_1, RED_2, BLUE, PLAIN, RARE = (f"10.0.0.{number}" for number in range(21, 26))
CARD_A, CARD_B, FILTERING, MUTE, OWN = (f"10.0.{number}.1" for number in range(1, 6))
NEAR, ROUTER, FAR, REMOTE = "172.16.0.2", "172.16.0.1", "172.16.1.2", "192.168.5.5"


def machine(address, **place):
    return Machine((Card(f"{address}/8", **place),))


# 1 - 2 = bridge = 3 and 4; 4 = hub = 5. Bridge 2 has two uplinks, and bridge 4 several VLANs.
LAYOUT = Layout.of(
    [(1, 2)],
    bridges=[Bridge((2, 3, 4)), Bridge((1, 1)), Bridge((4, 5), passes_lldp=True), Bridge((1,))],
    machines=[
        machine(ON_THREE, bridge=1),
        machine(ON_TWO, bridge=2),
        machine(ON_HUB, bridge=3),
        machine(RED_1, bridge=4, vlan=100),
        machine(RED_2, switch=3, vlan=100),
        machine(BLUE, bridge=4, vlan=200),
        machine(PLAIN, bridge=4),
        machine(RARE, switch=2, vlan=333),
        Machine((Card(f"{CARD_A}/8", switch=1), Card(f"{CARD_B}/8", switch=2))),
        machine(FILTERING, switch=2),
        machine(MUTE, switch=2),
        Machine((Card(f"{NEAR}/24", switch=1),), gateway=ROUTER),
        Machine((Card(f"{FAR}/24", switch=2),), gateway="172.16.1.1"),
        Machine(
            (Card(f"{ROUTER}/24", switch=1), Card("172.16.1.1/24", switch=2)),
            router=True,
            proxy_arp=True,
        ),
    ],
)


@pytest.fixture(scope="module")
def lab_options():
    return {"layout": LAYOUT}


def tree(lab, root, *terminals):
    return install(lab, {**multicast_body(1, []), "root": root, "terminals": list(terminals)})


def assert_arrives(lab, request):
    with closing(stream_of(lab, request)) as stream:
        wait_until(lambda: is_calm(lab, request), "the request to be active")
        assert_all_exact(stream.send(20))


def is_calm(lab, request):
    now = lab.client.request(request["id"])
    return now["state"] == "active" and not now["improving"]


def place(lab, ip):
    hosts = lab.client.topology()["hosts"]
    return next(((int(h["switch"], 16), h["port"]) for h in hosts if h["ip"] == ip), None)


def assert_pings(lab, source, target):
    output = lab.run(source, "ping", "-n", "-c4", "-i0.05", "-w10", target)
    assert sorted(re.findall(r"icmp_seq=(\d+) ttl", output))[:4] == list("1234"), output


def drain(endpoint):
    frames = []
    with suppress(BlockingIOError):
        while True:
            frames.append(endpoint.recv(2000, socket.MSG_DONTWAIT))
    return frames


@pytest.mark.parametrize("root", [H1, H5, ON_THREE, ON_TWO, ON_HUB])
def test_trees_cross_bridges_and_serve_their_hosts_once(lab, root):
    everyone = {H1, H2, H3, H4, H5, ON_THREE, ON_TWO, ON_HUB}
    assert_arrives(lab, tree(lab, root, *sorted(everyone - {root})))
    for other in sorted(everyone - {root})[::2]:
        assert_pings(lab, other, root)


def test_a_broadcast_reaches_a_bridge_with_several_uplinks_once(lab):
    taps = [
        lab.socket(ip, socket.AF_PACKET, protocol=socket.htons(0x806))
        for ip in (ON_THREE, ON_TWO, H3)
    ]
    lab.run(ON_THREE, "ping", "-c1", "-W0.3", "10.9.9.9", check=False)
    heard = []
    for tap in taps:
        with tap:
            heard.append(sum(arp.endswith(socket.inet_aton("10.9.9.9")) for arp in drain(tap)))
    assert heard == [0, 1, 1]


def test_a_bridges_hosts_are_served_by_its_other_uplink_after_a_cut(lab):
    request = tree(lab, H2, ON_TWO)
    before = place(lab, ON_TWO)
    lab.fabric.cut_link(1, "b2")
    wait_until(lambda: place(lab, ON_TWO) not in (None, before), "the host to be found again")
    assert_arrives(lab, request)
    assert_pings(lab, ON_TWO, H2)
    lab.fabric.restore_link(1, "b2")
    wait_until(lambda: place(lab, ON_TWO) == before, "the first uplink to serve again")
    assert_arrives(lab, request)
    lab.run(ON_TWO, "ping", "-c2", "-i0.05", "-w5", H2)


@pytest.mark.parametrize("root", [RED_1, H2])
def test_silent_tagged_hosts_are_found_and_each_gets_its_own_tag(lab, root):
    assert_arrives(lab, tree(lab, root, RED_2, BLUE, PLAIN, RARE, H1))


def test_unicast_stays_in_its_vlan(lab):
    assert_pings(lab, RED_1, RED_2)
    assert " 0 received" in lab.run(RED_2, "ping", "-c1", "-W0.3", BLUE, check=False)


def test_an_agent_in_a_vlan_merges_for_other_vlans(lab):
    lab.start_agents([RED_1])
    terminals = [RED_1, BLUE, PLAIN]
    body = {"mode": "aggregation", "root": RARE, "terminals": terminals, "port": 8125}
    sites = [{"switch": 1, "host": RED_1}]
    request = install(lab, {**body, "function": "statsd", "sites": sites, "root_capacity": 1})
    wait_until(lambda: is_calm(lab, request), "the request to be active")
    with closing(lab.tally(RARE, 8125, terminals)) as tally:
        tally.send(10)
        wait_until(lambda: tally.totals == tally.sent, "the totals to add up")
    lab.kill_agent(RED_1)


def test_routed_packets_move_no_host(lab):
    request = tree(lab, NEAR, FAR)
    with stream_of(lab, request) as stream:
        lab.run(NEAR, "ping", "-c3", "-i0.05", "-w10", FAR)
        stream.wait_for_delivery()
    assert_all_exact(stream.receptions())
    assert (place(lab, NEAR)[0], place(lab, FAR)[0]) == (1, 2)


def test_a_routers_answer_by_proxy_is_no_host(lab):
    lab.run(ROUTER, "ip", "route", "add", "172.16.9.0/24", "via", FAR)
    body = {**multicast_body(1, []), "root": NEAR, "terminals": [FAR, "172.16.9.7"]}
    request = lab.client.wait(
        lab.client.create(body)["id"], lambda r: r["state"] in ("active", "degraded")
    )
    assert (request["state"], request["unreachable"]) == ("degraded", ["172.16.9.7"])


def test_a_card_that_owns_a_whole_subnet_is_no_proxy(lab):
    lab.run(H2, "ip", "route", "add", "local", "10.7.7.0/24", "dev", "lo")
    assert tree(lab, H1, "10.7.7.7", "10.7.7.250")["state"] == "active"
    assert place(lab, "10.7.7.7") == place(lab, "10.7.7.250") == (2, 1)


def test_a_sender_behind_a_router_is_found_by_its_stream_and_followed(lab):
    def send_from(host):
        endpoint = lab.socket(host)
        endpoint.setsockopt(socket.SOL_IP, socket.IP_TRANSPARENT, 1)
        endpoint.setsockopt(socket.SOL_IP, socket.IP_MULTICAST_IF, socket.inet_aton(host))
        endpoint.bind((REMOTE, 0))
        return endpoint

    body = {**multicast_body(1, [2]), "root": REMOTE}
    with lab.socket(H2) as receiver:
        receiver.bind((body["group"], 5000))
        membership = socket.inet_aton(body["group"]) + socket.inet_aton(H2)
        receiver.setsockopt(socket.SOL_IP, socket.IP_ADD_MEMBERSHIP, membership)
        lab.client.create(body)
        for router in (H1, H3):
            with send_from(router) as sender:

                def arrives(router=router, sender=sender):
                    sender.sendto(router.encode(), (body["group"], 5000))
                    return router.encode() in drain(receiver)

                wait_until(arrives, f"the stream through {router}")
            assert place(lab, REMOTE) == place(lab, router)


def test_each_address_of_a_host_with_two_cards_gets_its_own(lab):
    with stream_of(lab, tree(lab, CARD_B, H3)) as stream:
        stream.wait_for_delivery()
    for card in (CARD_A, CARD_B):
        assert_arrives(lab, tree(lab, H3, card))
        assert_arrives(lab, tree(lab, card, H3))
    assert (place(lab, CARD_A)[0], place(lab, CARD_B)[0]) == (1, 2)


def test_a_search_finds_a_filtering_host_and_never_looks_like_a_conflict(lab):
    lab.run(FILTERING, "sysctl", "-w", "net.ipv4.conf.all.rp_filter=1")
    with lab.socket(FILTERING, socket.AF_PACKET, protocol=socket.htons(0x806)) as tap:
        assert tree(lab, H1, FILTERING)["state"] == "active"
        questions = [arp for arp in drain(tap) if arp[24:28] == socket.inet_aton(FILTERING)]
    assert questions
    assert not {socket.inet_ntoa(arp[14:18]) for arp in questions} & {"0.0.0.0", FILTERING}


def test_a_bridges_own_interface_is_a_host(lab):
    setup = f"ip addr add {OWN}/8 dev s2; ip link set s2 up; ethtool -K s2 tx off"
    lab.sandbox.run("sh", "-c", f"sysctl -w net.ipv4.conf.all.arp_ignore=1; {setup}")
    assert tree(lab, H1, OWN)["state"] == "active"
    assert place(lab, OWN) == (2, 0xFFFFFFFE)
    assert_pings(lab, H1, OWN)
    lab.sandbox.run("ip", "link", "set", "s2", "down")


def test_a_pin_places_a_mute_host_and_a_wrong_pin_degrades_its_stream(lab):
    lab.run(MUTE, "ip", "link", "set", lab.host(MUTE).defaultIntf().name, "arp", "off")
    cable = lab.host(MUTE).defaultIntf().link.intf2
    pins = [
        {"host": MUTE, "switch": 2, "port": cable.node.ports[cable]},
        {"host": H1, "switch": 2, "port": 1},
    ]
    lab.controller.write_network_file(LAYOUT.network_file(hosts=pins))
    wait_until(lambda: place(lab, MUTE) and place(lab, H1) == (2, 1), "the pins to hold")
    assert_arrives(lab, tree(lab, H3, MUTE))
    request = tree(lab, H1, H3)
    with stream_of(lab, request):
        wait_until(lambda: not is_calm(lab, request), "the request to degrade")
        assert "0000000000000001:1" in lab.client.request(request["id"])["reason"]
    lab.controller.write_network_file(LAYOUT.network_file(hosts=[]))
