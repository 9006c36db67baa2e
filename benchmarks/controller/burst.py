"""Hundreds of groups start at once, as when a lighting desk is switched on."""

import selectors
import socket
import threading
import time
from contextlib import ExitStack

from benchmarks.controller.tools import report
from cvsap_ryu.lab import Lab, Layout

GROUPS, PORT = 512, 5568
GROUPS_A_SOCKET = 16
"""Linux lets one socket join 20."""
SETTLING_SECONDS, PATIENCE_SECONDS = 3, 30


def seconds_until_all_arrive(lab, groups, rate):
    sender, receiver = lab.layout.addresses
    with ExitStack() as sockets, selectors.DefaultSelector() as selector:
        for first in range(0, len(groups), GROUPS_A_SOCKET):
            member = sockets.enter_context(lab.socket(receiver))
            member.bind(("", PORT + first))
            for group in groups[first : first + GROUPS_A_SOCKET]:
                member.setsockopt(0, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(group) + bytes(4))
            selector.register(member, selectors.EVENT_READ)
        desk, done = sockets.enter_context(lab.socket(sender)), threading.Event()

        def send():
            while not done.wait(-(time.monotonic() - began) % (1 / rate)):
                for number, group in enumerate(groups):
                    desk.sendto(group.encode(), (group, PORT + number - number % GROUPS_A_SOCKET))

        time.sleep(SETTLING_SECONDS)
        thread, missing, began = threading.Thread(target=send), set(groups), time.monotonic()
        thread.start()
        while missing and time.monotonic() < began + PATIENCE_SECONDS:
            missing.difference_update(
                key.fileobj.recv(99).decode() for key, _ in selector.select(1)
            )
        seconds = time.monotonic() - began
        done.set()
        thread.join()
    return f"{len(missing)} never arrived" if missing else f"{seconds:.2f} s"


def run(quick):
    for rate in (10,) if quick else (10, 44):
        compare(GROUPS // 10 if quick else GROUPS, rate)


def compare(count, rate):
    groups = [f"239.255.{n // 256}.{n % 256}" for n in range(count)]
    with Lab(Layout.of([(1, 2)]), settings={"igmp_groups": "239.255.0.0/16"}) as lab:
        ours = seconds_until_all_arrive(lab, groups, rate)
        lab.controller.kill()
        for switch in ("s1", "s2"):
            lab.sandbox.run("ovs-vsctl", "del-controller", switch)
            lab.sandbox.run("ovs-vsctl", "set", "bridge", switch, "mcast_snooping_enable=true")
            lab.sandbox.run("ovs-ofctl", "-O", "OpenFlow13", "del-flows", switch)
            lab.sandbox.run("ovs-ofctl", "-O", "OpenFlow13", "add-flow", switch, "actions=normal")
        plain = seconds_until_all_arrive(lab, groups, rate)
    report(
        f"{count} new groups of {rate} packets a second have all arrived",
        ours,
        f"plain switches {plain}",
    )
