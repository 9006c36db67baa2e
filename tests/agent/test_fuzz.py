"""Seeded damage for the compiled parsers, each beside a model in Python. CI repeats these tests
under the sanitisers."""

import contextlib
import ctypes
import math
import random
import re
from collections import Counter
from fractions import Fraction

import pytest

from benchmarks.agent_rig import make_task, port_of
from cvsap_ryu.agent import statsd
from cvsap_ryu.agent.udp import Batch
from cvsap_ryu.agent.vectors import polls, rounds, wire
from cvsap_ryu.agent.vectors.once import DisjointParts
from cvsap_ryu.agent.vectors.rounds import VectorFunction

pytestmark = [pytest.mark.native, pytest.mark.parametrize("seed", range(3))]

CASES = 6000
LINES = [
    b"hits:1|c",
    b"hits:-12.5e-3|c|@0.25|#env:prod,z\xc3\xbcrich|c:83c0|e:it-false|card:low",
    b"hits:170141183460469231731.687303715884105727|c",
    b"hits:-170141183460469231731.687303715884105727:1|c|@0.000000000000000001",
    b"level:1:+2:-9e19|g\r\nlevel:-3|g|T1700000000",
    b"users:\xf0\x9f\x90\x95:ann|s|#a",
    b"wait:1:2|ms|@0.1\n_e{1,1}:a|b\n_sc|db|0",
    b"n" * 590 + b":-1|g",
]
NUMBER = rb"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d\d?)?"
COUNTER = re.compile(rb"([^:|]+):(%s(?::%s)*)\|c\r*" % (NUMBER, NUMBER))

libc = ctypes.CDLL(None)
libc.malloc.restype = ctypes.c_void_p


@contextlib.contextmanager
def fenced(data):
    """A copy with not a byte to spare, so that the sanitiser sees any read past its end."""
    address = libc.malloc(len(data))
    ctypes.memmove(address, data, len(data))
    yield (ctypes.c_char * len(data)).from_address(address)
    libc.free(ctypes.c_void_p(address))


def damaged(chance, samples, alphabet):
    data = bytearray(chance.choice(samples))
    for _ in range(chance.randrange(4)):
        at, other = chance.randint(0, len(data)), chance.choice(samples)
        match chance.randrange(5):
            case 0:
                del data[at:]
            case 1:
                data[at:at] = other[chance.randint(0, len(other)) :]
            case 2:
                data[at : at + 1] = chance.randbytes(1)
            case _:
                data[at : at + chance.randrange(2)] = chance.choices(
                    alphabet, k=chance.randrange(3)
                )
    return bytes(data)


def plain_totals(datagrams):
    totals = Counter()
    for line in b"\n".join(datagrams).split(b"\n"):
        if match := COUNTER.fullmatch(line):
            totals[match[1]] += sum(map(Fraction, match[2].decode().split(":")))
    return totals


def test_damaged_statsd_lines_keep_their_totals(seed, monkeypatch):
    monkeypatch.setattr(statsd, "MAX_SERIES", 200)
    chance, sent, given = random.Random(seed), [], []
    agent = statsd.Statsd(make_task("statsd"), sent.append)
    for _ in range(CASES):
        data = damaged(chance, LINES, b":|@#.+-e0159cgs\n\r\x80\xed")
        # A sample rate moves a line into the plain total, which the model does not follow.
        given.append(b"\n".join(b"r" * (b"@" in line) + line for line in data.split(b"\n")))
        with fenced(given[-1]) as copy:
            agent.add(copy, 1)
    agent.emit()
    expected, found = plain_totals(given), plain_totals(sent)
    unsampled = [name for name in expected | found if not name.startswith(b"r")]
    assert len(unsampled) > 10
    assert {name: found[name] for name in unsampled} == {name: expected[name] for name in unsampled}
    assert min(agent.counters[name] for name in ("malformed", "passed_on", "evicted")) > 0


def verdict_of_the_collector(data):
    try:
        end = wire.read_header(data)[3]
        if len(data) > end:
            terminals = wire.read_trailer(data[end:], wire.OPERATIONS["max"]).terminals
            return data.startswith(wire.MAGIC) or len(terminals) == 1
    except wire.PacketError:
        return False
    return True


def test_agent_and_collector_refuse_the_same_vector_packets(seed, monkeypatch):
    monkeypatch.setattr(rounds, "MAX_OPEN_CHUNKS", 30)
    chance, sent = random.Random(seed), []
    agent = VectorFunction(make_task("max", 3, terminals=9, height=2), sent.append)
    poll = polls.write_poll(polls.Poll(0, 0, 9, 30, 1, 2, 3, [(4, 1), (2**64 - 1, 1)]))
    for case in range(CASES):
        number = case // 8 if chance.random() < 0.9 else chance.choice([2**64 - 1, 3 * case])
        packet = wire.terminal_packets(number, [1] * (129 + number % 2))[-1]
        trailer = wire.write_trailer(chance.sample(range(9), chance.randint(1, 4)), 3, 9, case % 3)
        samples = [packet, packet + trailer, wire.as_repeat(packet + trailer, case % 2), poll]
        data = damaged(chance, samples, b"\0\1\2\x7f\x80\xffVRUQ")
        before = agent.counters["malformed"] + agent.counters["mismatched"]
        with fenced(data) as copy:
            is_piece = not agent._chunks.receive(copy, case % 9, case / 100)
        is_taken = agent.counters["malformed"] + agent.counters["mismatched"] == before
        if not is_piece and not data.startswith(polls.POLL_MAGIC):
            assert is_taken == verdict_of_the_collector(data), data
        agent.flush(case / 100)
    agent.flush(math.inf)
    chunks = [data for data in sent if not data.startswith(polls.POLL_MAGIC)]
    assert len(chunks) > CASES / 10
    assert all(map(verdict_of_the_collector, chunks))


def test_agent_and_collector_keep_the_same_of_overlapping_parts(seed):
    chance, sent = random.Random(seed), []
    agent = VectorFunction(make_task("sum", 99), sent.append)
    for number in range(500):
        model = DisjointParts()
        for _ in range(8):
            terminals = chance.sample(range(8), chance.choice([1, 1, 2, 3, 6]))
            value = chance.random()
            model.add(frozenset(terminals), value)
            packet = wire.terminal_packets(number, [value])[0]
            agent.receive([(packet + wire.write_trailer(terminals, 1, 99), 0)], 0)
        agent.flush(math.inf)
        total = 0
        for value in model.in_order():
            total += value
        packet = wire.terminal_packets(number, [total])[0]
        assert sent.pop() == packet + wire.write_trailer(model.terminals, 1, 99)


def test_a_batch_is_read_in_place_as_its_datagrams_are_one_by_one(seed, root, terminal):
    chance, batch, outputs = random.Random(seed), Batch(), ([], [])
    for data in [b"", *(damaged(chance, LINES, b":|") for _ in range(100))]:
        terminal.sendto(data, ("127.0.0.1", port_of(root)))
    root.setblocking(False)
    assert batch.read(root) == 101
    in_place, singly = (statsd.Statsd(make_task("statsd"), out.append) for out in outputs)
    in_place._receive_batch(batch, 0, lambda train, size: False)
    singly.receive(batch.packets(), 0)
    in_place.emit()
    singly.emit()
    assert outputs[0] == outputs[1] != []
