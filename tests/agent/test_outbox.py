import errno
import math

import pytest

from cvsap_ryu.agent import MAX_PAYLOAD
from cvsap_ryu.agent.outbox import BURST, MAX_BACKLOG, Outbox


class FakeSocket:
    """Refuses trains as an older kernel does, and has room for `room` datagrams."""

    def __init__(self, room=math.inf, error=BlockingIOError):
        self.sent, self.room, self.error = [], room, error

    def getsockopt(self, *_):
        return 0

    def sendmsg(self, *_):
        raise OSError(errno.EIO, "no checksum offload")

    def sendto(self, data, _):
        if len(self.sent) >= self.room:
            raise self.error
        self.sent.append(data)


def filled(sock, count, packets_per_second=None, destination=None):
    outbox = Outbox(sock, destination, packets_per_second)
    datagrams = [b"%05d" % n for n in range(count)]
    for data in datagrams:
        outbox.put(data)
    return outbox, datagrams


def test_a_train_arrives_as_separate_datagrams(root, terminal):
    outbox, datagrams = filled(terminal, 70, destination=root.getsockname())
    outbox.flush(0)
    assert [root.recv(2048) for _ in datagrams] == datagrams


def test_a_full_socket_delays_output_and_loses_none():
    sock = FakeSocket(room=10)
    outbox, datagrams = filled(sock, 50)
    outbox.flush(0)
    sock.room = math.inf
    assert 0 < outbox.deadline() < math.inf
    outbox.flush(outbox.deadline())
    assert (sock.sent, outbox.deadline()) == (datagrams, math.inf)


def test_a_paced_burst_is_spread_out():
    sock = FakeSocket()
    outbox, _ = filled(sock, 100, packets_per_second=1000)
    outbox.flush(0)
    assert (len(sock.sent), outbox.deadline()) == (BURST, pytest.approx(BURST / 1000))


def test_what_cannot_be_sent_is_counted():
    outbox, _ = filled(FakeSocket(room=0), MAX_BACKLOG + 5)
    outbox.put(bytes(MAX_PAYLOAD + 1))
    assert outbox.counters == {"unsent": 5, "oversized": 1}
    outbox, _ = filled(FakeSocket(room=1, error=OSError(errno.ENETUNREACH, "no route")), 3)
    outbox.flush(0)
    assert (outbox.counters, outbox.deadline()) == ({"sent": 1, "unsent": 2}, math.inf)
