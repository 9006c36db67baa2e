"""A stream and a member are not an address: routers, repeated addresses, bonds and guests."""

import socket
import struct
from contextlib import closing

import pytest

from cvsap_ryu.client import RefusedError
from cvsap_ryu.lab import Bridge, Card, Layout, Machine, wait_until
from tests.e2e import appliances
from tests.e2e.appliances import PACKETS, arrivals, await_exact, card_name, forwarding, migrate
from tests.e2e.support import CVSAP, flows_by_age, install, multicast_body

H1, H2, H3 = (f"10.0.0.{number}" for number in range(1, 4))
RED_SENDER, RED_MEMBER = "10.0.0.21%vlan10", "10.0.0.22%vlan10"
BLUE_SENDER, BLUE_MEMBER = "10.0.0.21%vlan20", "10.0.0.22%vlan20"
PLAIN_SENDER, SOURCE = "10.0.0.21%vlan0", "10.0.0.23"
ROUTER_RED, ROUTER_BLUE = "10.0.0.31", "10.0.0.32"
BOND = ["10.0.0.41", "10.0.0.42", "10.0.0.43"]
LOOP_IN, LOOP_OUT, GUEST, BARE = (f"10.0.0.{number}" for number in range(51, 55))
REMOTE = "192.168.5.5"


def card(name, **place):
    address, _, vlan = name.partition("%vlan")
    return Card(f"{address}/8", **{"vlan": int(vlan or 0) or None, **place})


LAYOUT = Layout.of(
    [(1, 2), (2, 3)],
    bridges=[Bridge((1,)), Bridge((2,)), Bridge((3,))],
    machines=[
        *(Machine((card(each, bridge=1),)) for each in (RED_SENDER, BLUE_SENDER, PLAIN_SENDER)),
        *(Machine((card(each, bridge=3),)) for each in (RED_MEMBER, BLUE_MEMBER)),
        Machine((card(SOURCE, bridge=1, vlan=10),)),
        Machine((card(ROUTER_RED, bridge=2, vlan=10), card(ROUTER_BLUE, bridge=2, vlan=20))),
        Machine(tuple(card(ip, switch=at) for ip, at in zip(BOND, (1, 1, 3), strict=True))),
        Machine((card(LOOP_IN, switch=2), card(LOOP_OUT, switch=3))),
        Machine((card(GUEST, bridge=2),)),
        Machine((card(BARE, switch=2),)),
    ],
)


@pytest.fixture(scope="module")
def lab_options():
    return {"layout": LAYOUT, "settings": {"igmp_groups": "239.9.0.0/16"}}


@pytest.fixture
def sockets(lab):
    """Makes senders and members, and closes them afterwards."""
    opened = []

    class Sockets:
        def senders(self, group, *hosts, source=None):
            opened.extend(appliances.sender(lab, host, group, source) for host in hosts)
            return opened[-len(hosts) :]

        def members(self, group, *hosts):
            opened.extend(appliances.member(lab, host, group) for host in hosts)
            return opened[-len(hosts) :]

    yield Sockets()
    for each in opened:
        each.close()


def tree(lab, root, *terminals, **fields):
    body = multicast_body(1, []) | {"root": root, "terminals": list(terminals)}
    return install(lab, body | fields)


def terminals_by_root(lab):
    requests = list(lab.client.requests())
    assert [each["warnings"] for each in requests] == [[]] * len(requests)
    return {each["root"]: each["terminals"] for each in requests if each["state"] == "active"}


def test_vlans_with_the_same_addresses_each_get_their_own_stream(lab, sockets):
    group = "239.9.0.1"
    members = sockets.members(group, RED_MEMBER, BLUE_MEMBER, H3)
    senders = sockets.senders(group, RED_SENDER, BLUE_SENDER, PLAIN_SENDER)
    for sender, member in reversed(list(zip(senders, members, strict=True))):
        await_exact([sender], [member])
    for number, sender in enumerate(senders):
        counts = [len(numbers) for numbers in arrivals([sender], members)]
        assert counts == [PACKETS * (each == number) for each in range(3)]
    expected = {RED_SENDER: [RED_MEMBER], BLUE_SENDER: [BLUE_MEMBER], PLAIN_SENDER: [H3]}
    assert terminals_by_root(lab) == expected
    with pytest.raises(RefusedError, match="already has root"):
        tree(lab, PLAIN_SENDER, H2, group=group)


def test_a_request_names_a_twin_by_its_vlan_or_gets_the_one_beside_its_root(lab, sockets):
    group = "239.8.0.1"
    red, blue = sockets.members(group, RED_MEMBER, BLUE_MEMBER)
    tree(lab, RED_SENDER, BLUE_MEMBER, group=group)
    tree(lab, SOURCE, RED_MEMBER, group=group)
    tree(lab, BLUE_SENDER, "10.0.0.22", group=group)
    for root, member, other in (
        (RED_SENDER, blue, red),
        (SOURCE, red, blue),
        (BLUE_SENDER, blue, red),
    ):
        await_exact(sender := sockets.senders(group, root), [member])
        assert arrivals(sender, [other], patience=0.1) == [[]]
    assert tree(lab, H1, "10.0.0.22")["warnings"][0].startswith("terminals: an address stands in")


def test_twins_aggregate_each_through_its_own_agent(lab):
    cells = {RED_MEMBER: [RED_SENDER, SOURCE], BLUE_MEMBER: [BLUE_SENDER, ROUTER_BLUE]}
    agents = [lab.start(host, *CVSAP, "agent") for host, _ in cells.values()]
    wait_until(lambda: sum(h["agent"] for h in lab.client.topology()["hosts"]) == 2, "both agents")
    body = {"mode": "aggregation", "port": 8125, "function": "statsd", "window": 0.1}
    for root, terminals in cells.items():
        sites = {"sites": [{"switch": 1, "host": terminals[0]}], "root_capacity": 1}
        request = install(lab, body | sites | {"root": root, "terminals": terminals})
        assert list(request["agents"]) == terminals[:1]
    for root, (host, _) in cells.items():
        with closing(lab.socket(root)) as collector, closing(lab.socket(host)) as client:
            collector.bind(("", 8125))
            collector.settimeout(10)
            client.sendto(b"hits:1|c\nhits:2|c", (root.partition("%")[0], 8125))
            assert collector.recv(100).strip() == b"hits:3|c"
    for agent in agents:
        agent.kill()


def test_a_routers_copy_into_another_vlan_is_a_stream_of_its_own(lab, sockets):
    group = "239.9.0.2"
    members, source = (
        sockets.members(group, RED_MEMBER, BLUE_MEMBER),
        sockets.senders(group, SOURCE),
    )
    with forwarding(lab, ROUTER_RED, ROUTER_BLUE, group):
        await_exact(source, members)
        assert terminals_by_root(lab)[f"{SOURCE}%vlan20"] == [BLUE_MEMBER]
        # Named in the original, the member must not get the router's copy too.
        [original] = (each for each in lab.client.requests() if each["root"] == SOURCE)
        lab.client.join(original["id"], BLUE_MEMBER)
        wait_until(lambda: terminals_by_root(lab).get(f"{SOURCE}%vlan20") == [], "one copy to go")
        await_exact(source, members)


def test_each_group_of_a_source_comes_through_its_own_router(lab, sockets):
    staying, moving = "239.9.0.3", "239.9.0.4"
    [steady], [member] = sockets.members(staying, H2), sockets.members(moving, H2)
    [first] = sockets.senders(staying, H1, source=REMOTE)
    for router in (H1, H3):
        [second] = sockets.senders(moving, router, source=REMOTE)

        def both_arrive(second=second):
            return [len(each) for each in arrivals([first, second], [steady, member])] == [10, 10]

        wait_until(both_arrive, f"a group through {router}")
        await_exact([first], [steady])


def test_a_bond_enters_on_all_its_ports_also_after_a_restart(lab, sockets):
    mac = lab.host(BOND[0]).MAC()
    for ip in BOND[1:]:
        lab.run(ip, "ip", "link", "set", card_name(lab, ip), "address", mac)
    request = tree(lab, BOND[0], H2, H3, meter=True)
    members = sockets.members(request["group"], H2, H3)
    senders = sockets.senders(request["group"], *BOND, source=BOND[0])
    await_exact(senders, members)
    request = lab.client.wait(request["id"], lambda r: not r["improving"])
    flows = len(flows_by_age(lab))
    lab.controller.kill()
    lab.controller.start()
    lab.wait_until_ready()
    assert lab.client.wait(request["id"])["repairs"] == request["repairs"]
    assert len(flows_by_age(lab)) == flows
    await_exact(senders, members)


def test_an_echo_of_a_trees_own_packets_is_dropped(lab, sockets):
    request = tree(lab, H1, H2, LOOP_IN)
    group = request["group"]
    members, sender = sockets.members(group, H2), sockets.senders(group, H1)

    def is_dropped():
        assert arrivals(sender, members, patience=3) == [list(range(PACKETS))]
        return any(group in flow and "actions=drop" in flow for flow in lab.fabric.flows(3))

    with forwarding(lab, LOOP_IN, LOOP_OUT, group, as_router=False):
        wait_until(is_dropped, "the switch to drop the echo")
        await_exact(sender, members)
    assert lab.client.request(request["id"])["repairs"] == 0


def test_a_guest_is_followed_from_bridge_to_bridge(lab, sockets):
    request = tree(lab, H1, GUEST)
    member, sender = sockets.members(request["group"], GUEST), sockets.senders(request["group"], H1)
    for bridge in ("b3", "b2"):
        migrate(lab, GUEST, bridge)
        await_exact(sender, member, timeout=5)


def test_a_card_without_an_address_is_a_member(lab, sockets):
    group, index, name = "239.9.0.5", lab.interface_index(BARE), card_name(lab, BARE)
    lab.run(BARE, "sh", "-c", f"ip -4 address flush {name}; ip address add 192.168.9.3/32 dev lo")
    lab.run(BARE, "sysctl", *(f"net.ipv4.conf.{each}.rp_filter=0" for each in ("all", name)))
    with closing(lab.socket(BARE)) as member:
        member.bind((group, appliances.PORT))
        wish = socket.inet_aton(group) + bytes(4) + struct.pack("i", index)
        member.setsockopt(socket.SOL_IP, socket.IP_ADD_MEMBERSHIP, wish)
        await_exact(sockets.senders(group, H1), [member])
        assert terminals_by_root(lab)[H1] == [f"0.0.0.0@{lab.host(BARE).MAC().replace(':', '-')}"]
