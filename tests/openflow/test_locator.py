"""Which evidence places and moves a host."""

import socket
import struct
from ipaddress import IPv4Address, IPv4Interface
from types import SimpleNamespace

import pytest
from ryu.ofproto import ofproto_v1_3, ofproto_v1_3_parser

from cvsap_ryu.network.topology import Host, Port
from cvsap_ryu.openflow.hosts.presence import Presence
from cvsap_ryu.openflow.hosts.probes import SEARCHER, neighbour
from cvsap_ryu.openflow.packets.frames import parse_arp, parse_frame, retag
from cvsap_ryu.rules.entries import CONTROLLER_MAC
from tests.support.packet_rig import make_rig

IP = "10.0.0.7"
HOME, OTHER = Host(IP, 0x020000000001, Port(1, 1)), Host(IP, 0x020000000002, Port(2, 1))


def frame_from(card, kind, payload, destination=b"\xff" * 6):
    header = destination + card.mac.to_bytes(6, "big") + struct.pack("!H", kind)
    return retag(header + payload, card.vlan)


def arp_from(card, operation, target):
    sender = card.mac.to_bytes(6, "big") + socket.inet_aton(card.ip)
    body = struct.pack("!HHBBH", 1, 0x0800, 6, 4, operation) + sender + bytes(6)
    to = CONTROLLER_MAC.to_bytes(6, "big") if target == SEARCHER else b"\xff" * 6
    return frame_from(card, 0x0806, body + socket.inet_aton(target), to)


def packet_from(card, destination):
    addresses = socket.inet_aton(card.ip) + socket.inet_aton(destination)
    header = struct.pack("!BBHIBBH", 0x45, 0, 28, 0, 9, 17, 0) + addresses
    return frame_from(card, 0x0800, header + struct.pack("!4H", 1, 2, 8, 0), b"\2\0\0\0\0\x09")


def run(rig, seconds, answers, deaf_to_probes=()):
    """`answers` says, for each card that is there, whether it answers ARP for an address."""
    for _ in range(int(seconds * 100)):
        rig.clock.run(0.01)
        sent, rig.sent = rig.sent, []
        for port, data in sent:
            frame = parse_frame(data)
            arp = parse_arp(frame.payload) if frame.eth_type == 0x0806 else None
            for card, answer in answers.items() if arp and arp.is_request else ():
                is_deaf = arp.sender == "0.0.0.0" and card in deaf_to_probes
                is_reached = (card.port, card.vlan) == (port, frame.vlan)
                if is_reached and not is_deaf and answer(arp.target):
                    rig.fabric.packet_in(
                        port, arp_from(card._replace(ip=arp.target), 2, arp.sender)
                    )


def placed_at_home():
    rig = make_rig()
    rig.fabric.packet_in(HOME.port, arp_from(HOME, 1, IP))
    run(rig, 1, {})
    return rig


def test_a_routed_packet_neither_places_nor_moves_its_source():
    rig = placed_at_home()
    for source in (IP, "192.168.0.1"):
        rig.fabric.packet_in(OTHER.port, packet_from(OTHER._replace(ip=source), "10.0.1.3"))
    run(rig, 2, {})
    assert rig.topology.hosts == {IP: HOME}


@pytest.mark.parametrize(("answers", "place"), [({HOME: IP.__eq__}, HOME), ({}, OTHER)])
def test_another_card_takes_an_address_only_if_the_first_has_let_it_go(answers, place):
    rig = placed_at_home()
    rig.fabric.packet_in(OTHER.port, arp_from(OTHER, 1, IP))
    run(rig, 1, answers)
    assert rig.topology.hosts[IP] == place


@pytest.mark.parametrize(
    ("answers", "is_placed"),
    [(lambda ip: True, False), (lambda ip: ip != "10.0.0.251", True)],
    ids=["a proxy", "a host with many addresses"],
)
def test_a_proxy_is_never_taken_for_the_host(answers, is_placed):
    rig, events = make_rig(), []
    rig.topology.subscribe(events.append)
    rig.fabric.find_host(IP, lambda ip: True)
    run(rig, 1, {OTHER: answers})
    assert len(events) == (IP in rig.topology.hosts) == is_placed


def in_subnet(ip):
    return ip.startswith("10.0.0.")


def test_a_proxy_for_one_subnet_is_not_the_host():
    rig, events = make_rig(), []
    rig.topology.subscribe(events.append)
    rig.fabric.find_host(IP, lambda ip: True)
    run(rig, 3, {OTHER: in_subnet}, deaf_to_probes=[OTHER])
    assert not events


@pytest.mark.parametrize("deaf_to_probes", [[OTHER], []])
@pytest.mark.parametrize("is_asked_late", [False, True])
def test_no_proxy_keeps_a_host_that_is_on_the_fabric(deaf_to_probes, is_asked_late):
    rig = make_rig()
    if is_asked_late:
        rig.topology.learn_host(HOME._replace(ip="10.1.0.1"))
    rig.fabric.find_host(IP, lambda ip: True)
    run(rig, 2, {OTHER: in_subnet, HOME: IP.__eq__}, deaf_to_probes)
    assert rig.topology.hosts[IP] == HOME
    rig.fabric.packet_in(OTHER.port, arp_from(OTHER, 2, "10.0.0.9"))
    run(rig, 2, {OTHER: in_subnet, HOME: IP.__eq__}, deaf_to_probes)
    assert rig.topology.hosts[IP] == HOME


def test_a_card_with_a_thousand_addresses_is_found_and_not_muted():
    rig, owned = make_rig(), {str(IPv4Address("10.0.1.0") + n) for n in range(1000)}
    for ip in sorted(owned):
        rig.fabric.find_host(ip, lambda ip: True)
    run(rig, 0.5, {HOME: owned.__contains__})
    assert rig.topology.hosts == {ip: HOME._replace(ip=ip) for ip in owned}
    assert rig.fabric.limits.dropped["too_many"] == 0


def test_more_answers_than_questions_cost_the_ports_budget():
    rig = make_rig()
    rig.fabric.find_host(IP, lambda ip: True)
    run(rig, 0.1, {})
    rig.fabric.switches.connections[1].datapath = SimpleNamespace(
        ofproto=ofproto_v1_3, ofproto_parser=ofproto_v1_3_parser
    )
    for _ in range(2000):
        rig.fabric.packet_in(HOME.port, arp_from(HOME, 2, "169.254.255.197"))
    assert rig.fabric.limits.dropped["too_many"] > 400


@pytest.mark.parametrize("vlan", [2, 100, 4094])
def test_a_silent_host_is_found_in_any_vlan_within_the_roots_wait(vlan):
    rig, card = make_rig(), HOME._replace(vlan=vlan)
    rig.fabric.find_host(IP, lambda ip: True)
    run(rig, 4, {card: IP.__eq__})
    assert rig.topology.names.named[IP] == card


def test_a_lost_answer_in_an_unknown_vlan_does_not_cost_five_minutes():
    rig, card, answers = make_rig(), HOME._replace(vlan=2), iter([False, True])
    rig.fabric.find_host(IP, lambda ip: True)
    run(rig, 7.5, {card: lambda ip: ip == IP and next(answers, True)})
    assert rig.topology.names.named[IP] == card


def test_an_address_in_a_second_vlan_is_a_twin_only_while_the_first_answers():
    twin = OTHER._replace(vlan=20)
    for answers, plain, names in (
        ({HOME: IP.__eq__}, HOME, {f"{IP}%vlan0", f"{IP}%vlan20"}),
        ({}, twin, {IP}),
    ):
        rig = placed_at_home()
        rig.fabric.packet_in(twin.port, arp_from(twin, 1, IP))
        run(rig, 2, answers)
        assert set(map(rig.topology.names.written, rig.topology.hosts)) == names
        assert rig.topology.names.named[IP] == plain


def test_the_plain_address_does_not_pass_to_a_twin_when_its_host_is_unplugged():
    rig, twin = placed_at_home(), OTHER._replace(vlan=20)
    rig.fabric.packet_in(twin.port, arp_from(twin, 1, IP))
    run(rig, 2, {HOME: IP.__eq__})
    rig.topology.set_port(HOME.port, up=False)
    assert set(rig.topology.names.named) == {f"{IP}%vlan20"}


def test_rarp_moves_every_address_of_a_card_at_once():
    rig, second = placed_at_home(), HOME._replace(ip="10.0.0.8")
    rig.topology.learn_host(second)
    rig.fabric.packet_in(OTHER.port, frame_from(HOME, 0x8035, bytes(28)))
    assert [host.port for host in rig.topology.hosts.values()] == [OTHER.port] * 2
    rig.fabric.packet_in(HOME.port, frame_from(HOME, 0x8035, bytes(28)))
    run(rig, 0.6, {})
    assert rig.topology.hosts[IP] == HOME


@pytest.mark.parametrize(("answers", "port"), [({HOME: IP.__eq__}, HOME.port), ({}, OTHER.port)])
def test_any_frame_moves_a_card_that_no_longer_hears_at_its_old_port(answers, port):
    rig = placed_at_home()
    rig.fabric.packet_in(OTHER.port, packet_from(HOME._replace(ip="192.168.0.1"), "10.0.1.3"))
    run(rig, 1, answers)
    assert rig.topology.hosts[IP].port == port


def test_a_bond_that_speaks_on_both_ports_comes_to_rest():
    rig, ports = placed_at_home(), (OTHER.port, HOME.port)
    bond, moves = {HOME._replace(port=port): IP.__eq__ for port in ports}, []
    rig.topology.subscribe(moves.append)
    for port in ports * 5:
        rig.fabric.packet_in(port, arp_from(HOME, 1, "10.0.0.9"))
        run(rig, 0.6, bond)
    assert len(moves) == 1


@pytest.mark.parametrize("has_answered", [True, False])
def test_a_receiver_that_stops_answering_is_forgotten(has_answered):
    rig = placed_at_home()
    Presence(rig.clock, rig.topology, rig.fabric.locator, lambda: [IP])
    run(rig, 28, {HOME: IP.__eq__} if has_answered else {})
    assert IP in rig.topology.hosts
    run(rig, 10, {})
    assert (IP in rig.topology.hosts) != has_answered


def test_the_first_address_that_we_ping_from_is_another_host_of_the_subnet():
    for length in (24, 29, 30):
        network = IPv4Interface(f"10.0.0.64/{length}").network
        hosts = {str(host) for host in network.hosts()}
        assert all(neighbour(host) in hosts - {host} for host in hosts)
