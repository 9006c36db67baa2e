"""Routers, loops, bonds and moving guests, for kernels that have none of their own.

`tests/kernel/lan_cases.py` has the real ones.
"""

import os
import socket
import threading
import time
from contextlib import contextmanager, suppress
from itertools import cycle

from cvsap_ryu.lab import wait_until
from cvsap_ryu.network.addresses import without_zone

PORT, PACKETS = 5000, 20
IP_TRANSPARENT = 19


def card_name(lab, host):
    with lab.on(host):
        return socket.if_indextoname(lab.interface_index(host))


def wire(lab, host, eth_type=0):
    endpoint = lab.socket(host, socket.AF_PACKET, socket.SOCK_RAW)
    endpoint.bind((card_name(lab, host), eth_type))
    return endpoint


def member(lab, host, group):
    endpoint, address = lab.socket(host), socket.inet_aton(without_zone(host))
    endpoint.bind((group, PORT))
    endpoint.setsockopt(socket.SOL_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(group) + address)
    return endpoint


def sender(lab, host, group, source=None, card=None):
    """It sends through the host's card, or another of its machine, and from any `source`."""
    endpoint, address = lab.socket(host), card or without_zone(host)
    endpoint.setsockopt(socket.SOL_IP, IP_TRANSPARENT, 1)
    endpoint.setsockopt(socket.SOL_IP, socket.IP_MULTICAST_TTL, 8)
    endpoint.setsockopt(socket.SOL_IP, socket.IP_MULTICAST_LOOP, 0)
    endpoint.setsockopt(socket.SOL_IP, socket.IP_MULTICAST_IF, socket.inet_aton(address))
    endpoint.bind((source or address, 0))
    endpoint.connect((group, PORT))
    return endpoint


def arrivals(senders, members, patience=0.3):
    """Sends numbered packets through the senders in turn. For each member, the numbers it got."""
    mark, got = os.urandom(8), [[] for _ in members]
    for number, endpoint in zip(range(PACKETS), cycle(senders)):
        endpoint.send(mark + bytes([number]))
        time.sleep(0.005)
    deadline, is_whole = time.monotonic() + patience, False
    while not is_whole and time.monotonic() < deadline:
        time.sleep(0.05)  # also for a second copy
        for numbers, endpoint in zip(got, members, strict=True):
            with suppress(BlockingIOError):
                while packet := endpoint.recv(100, socket.MSG_DONTWAIT):
                    numbers += packet[8:] * packet.startswith(mark)
        is_whole = all(len(numbers) >= PACKETS for numbers in got)
    return [sorted(numbers) for numbers in got]


def await_exact(senders, members, timeout=30):
    """Until all arrives once. It must then go on so."""
    exact = [list(range(PACKETS))] * len(members)
    wait_until(lambda: arrivals(senders, members) == exact, "every packet, once", timeout)
    assert arrivals(senders, members, patience=3) == exact


def _checksum(header):
    return (0xFFFF - int.from_bytes(header, "big") % 0xFFFF).to_bytes(2, "big")


@contextmanager
def forwarding(lab, inward, outward, group, as_router=True):
    """A machine passes a group from one of its cards to another. A loop changes no byte."""
    way_in, way_out, stop = wire(lab, inward, 0x800), wire(lab, outward), threading.Event()
    way_in.settimeout(0.05)

    def forward():
        while not stop.is_set():
            with suppress(TimeoutError):
                frame = bytearray(way_in.recv(2000))
                if frame[30:34] == socket.inet_aton(group) and frame[23] == socket.IPPROTO_UDP:
                    if as_router:
                        frame[6:12], frame[24:26] = way_out.getsockname()[4], bytes(2)
                        frame[22] -= 1
                        frame[24:26] = _checksum(frame[14:34])
                    way_out.send(frame)

    thread = threading.Thread(target=forward)
    with way_in, way_out, member(lab, inward, group):
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


def migrate(lab, guest, bridge):
    """To another bridge, so that no port of ours goes down. As QEMU does, RARP announces it."""
    lab.move_host(guest, bridge)
    with wire(lab, guest) as out:
        mac = out.getsockname()[4]
        question = bytes.fromhex("8035 0001 0800 0604 0003") + (mac + bytes(4)) * 2
        question += os.urandom(4)  # padding: the same bytes at a second port look like an echo
        for _ in range(3):
            out.send((b"\xff" * 6 + mac + question).ljust(60, b"\0"))
            time.sleep(0.05)
