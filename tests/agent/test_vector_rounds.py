"""Timeouts, limits and bad input, in one agent and in the collector."""

import gc
import math
import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.agent_rig import make_task
from cvsap_ryu.agent.vectors import pieces, receipts, results, rounds, wire
from cvsap_ryu.agent.vectors.results import Assembler
from cvsap_ryu.agent.vectors.rounds import VectorFunction
from cvsap_ryu.agent.vectors.wire import terminal_packets
from cvsap_ryu.errors import InputError

A, B, C = 0x0A000001, 0x0A000002, 0x0A000003


def packet(number, *values):
    return terminal_packets(number, values)[0]


def merged(values, terminals, total, function="sum"):
    return packet(0, *values) + wire.write_trailer(terminals, wire.OPERATIONS[function].code, total)


def site(children=2, **fields):
    sent = []
    return VectorFunction(make_task("sum", children, **fields), sent.append), sent


def collected(packets, terminals=None, function="sum"):
    root = Assembler(function, terminals, timeout=5)
    for data, source in packets:
        root.add(data, source, 0)
    root.expire_one(5)
    (result,) = root.finished
    return result, root.counters


def test_the_bytes_are_as_documented():
    agent, sent = site(total_terminals=3)
    header = b"CVV\x01" + struct.pack("<IQQ", 2, 7, 0)
    agent.receive([(header + struct.pack("<2d", 1, 2), B), (packet(7, 10, 20), A)], 0)
    assert sent == [header + struct.pack("<2d2B2H2I", 11, 22, 1, 0, 3, 2, A, B)]


def test_a_round_times_out_as_partial_and_later_than_the_level_below():
    agent, sent = site(window=2, height=3)
    agent.receive([(packet(0, 5), A)], 10)
    agent.flush(15.9)
    assert (agent.deadline(), sent) == (16, [])
    agent.flush(16)
    agent.receive([(packet(0, 5), A), (packet(0, 6), B)], 17)
    assert agent.deadline() is None
    assert +agent.counters == {"timed_out": 1, "late": 2}
    result, _ = collected([(data, C) for data in sent])
    assert (result.complete, result.terminals, result.expected) == (False, 1, 2)


def test_a_collector_that_cannot_know_the_count_never_says_complete():
    result, _ = collected([(packet(0, 1), A), (packet(0, 2), B)])
    assert (result.complete, result.terminals, result.expected) == (False, 2, None)
    assert result.values.tolist() == [3]


def test_the_count_is_learnt_from_an_agent_and_the_highest_wins():
    parts = [(packet(0, 1), C), (merged([2], [A, B], 3), 9)]
    assert collected(parts)[0].complete
    assert not collected(parts, terminals=4)[0].complete
    assert not collected(parts[1:], terminals=2)[0].complete


def test_chunks_from_different_terminals_are_not_complete():
    first, second = terminal_packets(0, np.ones(200))
    result, _ = collected([(first, A), (second, B)], terminals=1)
    assert (result.complete, result.terminals) == (False, 0)


def test_a_partial_mean_is_over_those_who_came():
    first, _ = terminal_packets(0, np.full(200, 4))
    result, _ = collected([(first, A), (first, B)], terminals=3, function="mean")
    np.testing.assert_array_equal(result.values, [4] * 128 + [np.nan] * 72)


def test_another_length_or_function_is_not_merged():
    parts = [(packet(0, 1), A), (packet(0, 1, 2), B), (merged([9], [C], 3, "max"), 9)]
    result, counters = collected(parts, terminals=2)
    assert (result.complete, result.values.tolist(), counters["mismatched"]) == (False, [1], 2)
    agent, sent = site()
    agent.receive(parts, 0)
    agent.flush(math.inf)
    assert sent == [merged([1], [A], 2)]


def test_one_id_behind_two_children_counts_once():
    agent, sent = site(terminals=3)
    agent.receive([(merged([3], [1, 2], 3), A), (terminal_packets(0, [2], 2)[0], B)], 0)
    agent.flush(math.inf)
    assert (sent, agent.counters["duplicate"]) == ([merged([3], [1, 2], 3)], 1)


GOOD = merged([1, 2], [A, B], 2)
DAMAGED_PIECE = pieces.split(GOOD)[0][:-1] + b"x"


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"hits:1|c",
        GOOD[:30],
        GOOD[:43],
        GOOD[:-4],
        GOOD + b"\0",
        GOOD[:-4] + GOOD[-8:-4],
        b"CVV\x02" + GOOD[4:],
        wire.HEADER.pack(wire.MAGIC, 0, 0, 0),
        wire.HEADER.pack(wire.MAGIC, 1, 0, 1) + bytes(8),
        wire.HEADER.pack(wire.MAGIC, 2**31, 0, 0) + bytes(1024),
        pieces.MAGIC,
        DAMAGED_PIECE,
    ],
)
def test_a_malformed_packet_is_counted_and_spoils_nothing(data):
    parts = [(data, A), (packet(0, 1, 2), A), (data, B), (packet(0, 1, 2), B)]
    agent, sent = site()
    agent.receive(parts, 0)
    assert (sent, +agent.counters) == ([merged([2, 4], [A, B], 2)], {"malformed": 2})
    result, counters = collected(parts, terminals=2)
    assert (result.values.tolist(), counters["malformed"]) == ([2, 4], 2)


@given(st.lists(st.tuples(st.integers(0, len(GOOD)), st.binary(max_size=2)), max_size=8))
def test_damage_never_disturbs_another_round(damages):
    agent, sent = site()
    root = Assembler("sum", None, 5)
    noise = [(GOOD[:at] + junk + GOOD[at + 1 :], C) for at, junk in damages]
    agent.receive([*noise, (packet(2**63 + 999_999, 1), A), (packet(2**63 + 999_999, 2), B)], 0)
    for data in [data for data, _ in noise] + sent:
        root.add(data, C, 0)
    assert [r.values.tolist() for r in root.finished if r.round == 2**63 + 999_999] == [[3]]


def test_endless_rounds_take_bounded_memory_and_evicted_ones_stay_closed(monkeypatch):
    monkeypatch.setattr(rounds, "MAX_OPEN_CHUNKS", 20)
    monkeypatch.setattr(results, "MAX_HELD_BYTES", 20_000)
    monkeypatch.setattr(receipts, "MAX_RECEIPTS", 20)
    monkeypatch.setattr(pieces, "MAX_HELD", 20)
    monkeypatch.setattr("cvsap_ryu.agent.vectors.once.MAX_RANGES", 20)
    root = Assembler("sum", None, 5)
    agent = VectorFunction(make_task("sum", 2), lambda data: root.add(data, C, 0))

    def run(numbers):
        for number in numbers:
            data = terminal_packets(2 * number, [1], terminal_id=number)[0]
            agent.receive([(data, A), (pieces.split(data + bytes(2000))[0], A)], 0)
            root.finished.clear()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        warm, later = run(range(200)), run(range(200, 800))
    finally:
        tracemalloc.stop()
    assert later - warm < 15_000
    agent.receive([(packet(0, 1), A), (packet(1000, 1), B)], 0)
    root.add(packet(0, 1), A, 0)
    assert (agent.counters["late"], root.counters["late"]) == (2, 1)


def test_what_is_held_leaves_at_the_byte_limit_and_very_old_gaps_count_as_late(monkeypatch):
    monkeypatch.setattr(rounds, "MAX_HELD_BYTES", 100_000)
    agent, sent = site()
    agent.receive([(packet(2 * number, *[1] * 128), A) for number in range(5000)], 0)
    assert 4900 < len(sent) == agent.counters["evicted"] < 5000
    agent.receive([(packet(1, 1), A), (packet(9997, 1), A)], 0)
    assert agent.counters["late"] == 1


def test_output_goes_in_pieces_that_fit_a_small_mtu(monkeypatch):
    monkeypatch.setattr("cvsap_ryu.agent.udp.Route.payload", lambda route, now: 548)
    agent, sent = site()
    agent.receive([(packet(0, *[1] * 128), A), (packet(0, *[2] * 128), B)], 0)
    assert max(map(len, sent)) == 548
    assert collected([(data, C) for data in sent])[0].values.tolist() == [3] * 128


@pytest.mark.parametrize(
    ("number", "values", "cause"),
    [
        (-1, [1], "the round"),
        (1.5, [1], "the round"),
        (0, [], "hold 1 to"),
        (0, [[1, 2]], "flat"),
        (0, np.zeros(wire.MAX_LENGTH + 1), "hold 1 to"),
        (0, ["1"], "real numbers"),
        (0, [1j], "real numbers"),
        (0, [[1], [1, 2]], "real numbers"),
        (0, [1, math.nan], "value 2"),
        (0, [None], "value 1"),
    ],
)
def test_a_bad_vector_is_refused_with_its_cause(number, values, cause):
    with pytest.raises(InputError, match=cause):
        terminal_packets(number, values)
