"""The outbox on Ryu's real send queue, and a socket that takes only a little at a time."""

import random
import socket
from unittest.mock import Mock

import eventlet
from eventlet.green import socket as green
from ryu.base.app_manager import Datapath  # its own module cannot be imported first
from ryu.lib import hub

from cvsap_ryu.openflow.channel.outbox import Outbox


def test_messages_stay_whole_and_in_order_beside_those_of_another_app(monkeypatch):
    monkeypatch.setattr("ryu.base.app_manager.lookup_service_brick", lambda name: Mock())
    with green.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        listener.listen()
        near = eventlet.connect(listener.getsockname())
        far, address = listener.accept()
    near.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
    datapath = Datapath(near, address)
    outbox, chance = Outbox(datapath), random.Random(1)
    ours = [b"%d %s\n" % (n, b"a" * chance.choice([5, 5, 500, 200_000])) for n in range(200)]
    theirs = [b"theirs %d\n" % number for number in range(2000)]

    def send_in_bursts(send, messages, burst):
        for message in messages:
            send(message)
            if chance.random() < 1 / burst:
                hub.sleep(chance.choice([0, 0.002]))

    threads = [
        hub.spawn(datapath._send_loop),
        hub.spawn(send_in_bursts, outbox.post, ours, 2),
        hub.spawn(send_in_bursts, datapath.send, theirs, 30),
    ]
    with near, far, far.makefile("rb") as lines, eventlet.Timeout(60):
        heard = [lines.readline() for _ in ours + theirs]
        list(map(hub.kill, threads))
    assert [line for line in heard if line.startswith(b"theirs")] == theirs
    assert [line for line in heard if not line.startswith(b"theirs")] == ours
