"""What a LAN floods reaches every host once, by the switches alone, and what is built on it."""

import re
import signal
import socket
import struct
import sys
from contextlib import ExitStack, closing

import pytest

from cvsap_ryu.agent.udp import enlarge_buffer
from cvsap_ryu.lab import Bridge, Card, Layout, Machine, ipv6_address, wait_until
from cvsap_ryu.rules.flooding import MOST_PORTS_WITHOUT_GROUP
from tests.e2e.support import assert_all_exact, hosts

H1, H2, H3, H4, H5 = hosts(1, 2, 3, 4, 5)
ON_BRIDGE = "10.0.0.11"
EVERYBODY = [H1, H2, H3, H4, H5, ON_BRIDGE]
EVERY_TYPE, SOL_PACKET, PACKET_AUXDATA = socket.htons(3), 263, 8

# A ring with a doubled link, and switch 5 behind a plain bridge that has three uplinks.
# Switch 1 has so many ports that its flows share a group.
LAYOUT = Layout.of(
    [(1, 2), (1, 2), (2, 3), (3, 4), (4, 1)],
    bridges=[Bridge((2, 4, 5))],
    machines=[
        Machine((Card(f"{ON_BRIDGE}/8", bridge=1),)),
        Machine(tuple(Card(f"172.16.{n}.1/24", switch=1) for n in range(MOST_PORTS_WITHOUT_GROUP))),
    ],
)

ANNOUNCE = """
import socket, sys, time, zeroconf
mdns = zeroconf.Zeroconf(interfaces=[sys.argv[1]])
address = socket.inet_aton(sys.argv[1])
mdns.register_service(
    zeroconf.ServiceInfo("_ipp._tcp.local.", "Lobby._ipp._tcp.local.", 631, addresses=[address]),
    cooperating_responders=True,
)
time.sleep(300)
"""
BROWSE = """
import queue, sys, zeroconf
mdns, names = zeroconf.Zeroconf(interfaces=[sys.argv[1]]), queue.Queue()
zeroconf.ServiceBrowser(mdns, "_ipp._tcp.local.", [lambda name, **_: names.put(name)])
service = mdns.get_service_info("_ipp._tcp.local.", names.get(timeout=60))
print(service.name, *service.parsed_addresses(), service.port)
"""


@pytest.fixture(scope="module")
def lab_options():
    return {"layout": LAYOUT}


def stream_to_all(lab, sender, group):
    address = ipv6_address if ":" in group else str
    others = [address(host) for host in EVERYBODY if host != sender]
    return lab.stream(address(sender), group, others, ttl=1, rate=100)


def wait_until_switches_flood(lab):
    def lets_in(switch):
        return any("priority=18,ipv6,in_port=1," in flow for flow in lab.fabric.flows(switch))

    wait_until(lambda: all(map(lets_in, range(1, 6))), "the flood tree")


def assert_all_hear(lab, sender, group):
    with closing(stream_to_all(lab, sender, group)) as stream:
        assert_all_exact(stream.send(10))


def test_everybody_hears_once_while_the_controller_stops_and_starts(lab):
    wait_until_switches_flood(lab)
    assert len(lab.fabric.groups(1)) == 1
    with closing(stream_to_all(lab, H3, "224.0.0.18")) as stream:
        with stream:
            lab.controller.kill(signal.SIGKILL)
            for sender in (H1, H5, ON_BRIDGE):
                for group in ("224.0.0.251", "ff02::fb", "ff12::8384"):
                    assert_all_hear(lab, sender, group)
            assert_frames_arrive_once_and_in_their_vlan(lab)
            lab.controller.start()
            lab.wait_until_ready()
            stream.wait_for_delivery(packets=120)
        assert_all_exact(stream.receptions())


def test_everybody_hears_once_after_any_cut(lab):
    wait_until_switches_flood(lab)
    for ends in ((2, 3), (3, 4), (4, 1), ("b1", 2)):
        with closing(stream_to_all(lab, H1, "224.0.0.5")) as stream:
            with stream:
                lab.fabric.cut_link(*ends)
                stream.wait_for_delivery(packets=5)
                assert_all_hear(lab, H3, "ff02::5")
                lab.fabric.restore_link(*ends)
                lab.wait_until_ready()
            assert not any(got.duplicated for got in stream.receptions().values())


def assert_frames_arrive_once_and_in_their_vlan(lab):
    everybody, nobody = "ffffffffffff", "020000abcdef"
    broadcast = "0800 4500001c 00000000 40110000 0a000003 0affffff 19361936 00080000"
    copies = {
        (everybody, broadcast): 1,
        (everybody, "0842"): 1,  # wake-on-LAN
        (nobody, "0842"): 1,
        ("011b19000000", "88f7"): 1,  # PTP
        ("010ccd010001", "8100 8064 88b8"): 1,  # GOOSE in VLAN 100
        ("0180c2000002", "8809"): 0,  # LACP ends at the first switch
    }
    with ExitStack() as sockets:
        sender, *taps = (
            sockets.enter_context(lab.socket(ip, socket.AF_PACKET, socket.SOCK_RAW, EVERY_TYPE))
            for ip in (H3, H1, H5, ON_BRIDGE)
        )
        for tap in taps:
            tap.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
            enlarge_buffer(tap)
        for number, (mac, header) in enumerate([*copies, (everybody, "88b5")]):
            frame = bytes.fromhex(f"{mac} 000000000003 {header}").ljust(60, b"\0")
            sender.sendto(frame + b"no.%d" % number, ("h3-eth0", 0))
        expected = [(n, 100 * (n == 4)) for n, count in enumerate(copies.values()) if count]
        for tap in taps:
            assert list(numbers_and_vlans(tap, last=len(copies))) == expected


def numbers_and_vlans(tap, last):
    tap.settimeout(10)
    while True:
        frame, ((*_, details),), *_ = tap.recvmsg(2000, 64)
        if frame[-4:-1] == b"no.":
            if int(frame[-1:]) == last:
                return
            yield int(frame[-1:]), struct.unpack_from("H", details, 16)[0] & 0xFFF


def test_a_bridges_host_answers_a_broadcast_from_beyond_the_bridge(lab):
    """The broadcast teaches the bridge that its sender is behind a spare uplink."""
    wait_until_switches_flood(lab)
    lab.run(ON_BRIDGE, "sysctl", "-w", "net.ipv4.icmp_echo_ignore_broadcasts=0")
    answers = lab.run(H5, "ping", "-b", "-n", "-c3", "-i0.2", "-w10", "10.255.255.255")
    assert re.findall(rf"{ON_BRIDGE}: icmp_seq=(\d+)", answers) == list("123")


def test_vrrp_advertisements_arrive(lab):
    vrrp = {"kind": socket.SOCK_RAW, "protocol": 112}
    advertisement = bytes.fromhex("2101640100010000") + socket.inet_aton("10.0.0.254")
    with lab.socket(H2, **vrrp) as master, lab.socket(H4, **vrrp) as backup:
        backup.setsockopt(0, socket.IP_ADD_MEMBERSHIP, socket.inet_aton("224.0.0.18") + bytes(4))
        master.setsockopt(0, socket.IP_MULTICAST_TTL, 255)
        backup.setblocking(False)

        def heard():
            master.sendto(advertisement, ("224.0.0.18", 0))
            return next(iter(waiting(backup)), None)

        packet = wait_until(heard, "an advertisement")
    assert (packet[8], packet[20:]) == (255, advertisement)


def waiting(endpoint):
    try:
        return [endpoint.recv(1500)]
    except BlockingIOError:
        return []


def test_a_router_advertisement_gives_hosts_addresses(lab):
    prefix = struct.pack("!BBBBIII", 3, 4, 64, 0xC0, 600, 600, 0)
    prefix += socket.inet_pton(socket.AF_INET6, "2001:db8:7::")
    with lab.socket(H1, socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6) as router:
        router.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 255)

        def configured():
            everybody = ("ff02::1", 0, 0, lab.interface_index(H1))
            router.sendto(bytes([134]).ljust(16, b"\0") + prefix, everybody)
            return all("2001:db8:7:" in lab.run(host, "ip", "-6", "address") for host in (H3, H5))

        wait_until(configured, "addresses from the prefix")


def test_duplicate_address_detection_finds_a_duplicate_and_not_our_search(lab):
    """The request makes the controller ask for the address while its owner is checking it."""
    fresh, card = "fd00::abcd", lab.host(H3).defaultIntf().name
    body = {"mode": "multicast", "root": "fd00::1", "terminals": [fresh], "group": "ff15::9"}
    request = lab.client.create(body)
    for address in (fresh, ipv6_address(H5)):
        lab.run(H3, "ip", "address", "add", f"{address}/64", "dev", card)
    lab.client.wait(request["id"], lambda now: now["state"] == "active")
    failed = lab.run(H3, "ip", "-6", "address", "show", "dadfailed")
    assert (f"{ipv6_address(H5)}/" in failed, fresh in failed) == (True, False)


def test_zeroconf_finds_a_service(lab):
    printer = lab.start(H5, sys.executable, "-c", ANNOUNCE, H5)
    found = lab.run(H3, sys.executable, "-c", BROWSE, H3)
    printer.kill()
    assert found.split() == ["Lobby._ipp._tcp.local.", H5, "631"]
