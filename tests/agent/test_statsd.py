import math
import random
from collections import Counter, defaultdict
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.agent_rig import make_task
from cvsap_ryu.agent import statsd
from cvsap_ryu.agent.statsd import Statsd


def through_agent(datagrams, flushes_after=lambda: False):
    sent = []
    agent = Statsd(make_task("statsd"), sent.append)
    for data in datagrams:
        agent.receive([(data, 1)], 0)
        if flushes_after():
            agent.flush(math.inf)
    agent.flush(math.inf)
    return sent


def collector_state(datagrams, has_deltas=True):
    """What a server holds after these datagrams, in exact arithmetic. DogStatsD has no deltas."""
    levels, members, others = defaultdict(Fraction), set(), Counter()
    for line in b"\n".join(datagrams).decode().split():
        head, kind, *fields = line.split("|")
        name, value = head.split(":")
        tags = tuple(field for field in fields if field[0] != "@")
        rate = next((Fraction(f[1:]) for f in fields if f[0] == "@"), 1)
        if kind == "c":
            levels[kind, name, tags] += Fraction(value) / rate
        elif kind == "g":
            base = levels.get((kind, name, tags), 1000) if has_deltas and value[0] in "+-" else 0
            levels[kind, name, tags] = base + Fraction(value)
        elif kind == "s":
            members.add((name, tags, value))
        else:
            others[line] += 1
    return levels, members, others


lines = st.tuples(
    st.sampled_from(["a:", "b,host=x:"]),
    st.sampled_from(["", "+", "-"]),
    st.sampled_from(["0", "1", "7", "0.1", "2.50", "1e-05", "9007199254740993"]),
    st.sampled_from(["|c", "|c|@0.1", "|c|@0.25", "|g", "|g", "|s", "|ms|@0.5", "|h", "|new"]),
    st.sampled_from(["", "", "|#x:1,y:2", "|#y:2,x:1", "|#x:2|c:83", "|T1700000000"]),
).map(lambda parts: "".join(parts).encode())


@given(st.lists(lines, min_size=10, max_size=40), st.integers(1, 3), st.integers())
def test_a_collector_cannot_tell_any_levels_and_windows_from_none(datagrams, levels, seed):
    chance = random.Random(seed)
    output = datagrams
    for _ in range(levels):
        output = through_agent(output, lambda: chance.random() < 0.2)
    assert collector_state(output) == collector_state(datagrams)


tagged_gauges = st.tuples(st.sampled_from(["", "+", "-"]), st.integers(0, 9), st.sampled_from("xy"))


@given(
    st.lists(tagged_gauges.map(lambda parts: "a:{}{}|g|#{}".format(*parts).encode()), max_size=9)
)
def test_tagged_gauges_end_the_same_on_either_kind_of_server(datagrams):
    output = through_agent(through_agent(datagrams))
    for has_deltas in (True, False):
        assert collector_state(output, has_deltas) == collector_state(datagrams, has_deltas)


@given(st.lists(lines.filter(lambda line: b"|g" not in line), max_size=30), st.integers())
def test_any_tree_and_order_give_the_same_totals(datagrams, seed):
    chance = random.Random(seed)
    streams = [[data] for data in datagrams] + [[]]
    while len(streams) > 1:
        chance.shuffle(streams)
        count = chance.randint(2, 4)
        merged = [data for stream in streams[:count] for data in stream]
        streams[:count] = [through_agent(chance.sample(merged, len(merged)))]
    assert collector_state(streams[0]) == collector_state(datagrams)


@pytest.mark.parametrize(
    ("given_lines", "expected"),
    [
        ("a:1|c a:2|c|@0.1 a:-1|c", "a:20|c"),
        ("a:0.1|c a:0.2|c", "a:0.3|c"),
        ("a:1|c|#y,x a:1|c|#x,y a:1|c|#y,x a:1|c", "a:2|c|#y,x a:1|c|#x,y a:1|c"),
        ("a:1|c|#e:p|c:83 a:1|c|@0.5|#e:p|c:83 a:1|c|#e:p|c:84", "a:3|c|#e:p|c:83 a:1|c|#e:p|c:84"),
        ("a:1|c|e:it-false|card:low a:2|c|e:it-false|card:low", "a:3|c|e:it-false|card:low"),
        ("a:1|g|c:83 a:2|g|c:83 a:x|s|card:low a:x|s|card:low", "a:2|g|c:83 a:x|s|card:low"),
        ("a:1:2:3|c|@0.5|#x a:1|c|#x b:1:7|g t:1:2|d", "t:1:2|d a:13|c|#x b:7|g"),
        ("a:1:2|s a:1|s a:1:2|s", "a:1:2|s a:1|s"),
        ("a:1|c|#x|@0.5 a:1|c|#x|@0.5 a:1|c|@1e-2 a:1|c|@1e-2", "a:2|c|#x|@0.5 a:2|c|@1e-2"),
        ("a:1|c|@0.5|c:83 a:1|c|@0.5|c:83", "a:2|c|@0.5|c:83"),
        ("a:1|c|@0.3 a:1e-18|c a:-.5E1|c", "a:-1.666666666666666666|c"),
        ("a:1|g|#x a:-5|g|#x a:-5|g|#x", "a:1|g|#x a:-5|g|#x a:-5|g|#x"),
        ("a:1|g|#x a:+5|g|#x a:+5|g|#x", "a:1|g|#x a:+5|g|#x a:+5|g|#x"),
        ("a:1:+5|g|c:83 a:2|g|c:83", "a:1:+5|g|c:83 a:2|g|c:83"),
        ("a:1|g|#x,y a:2|g|#y,x a:3|g|#x,y", "a:2|g|#y,x a:3|g|#x,y"),
        (
            "a:1|c|T17 a:1|c|T17 _e{1,1}:5|c _e{1,1}:5|c",
            "a:1|c|T17 a:1|c|T17 _e{1,1}:5|c _e{1,1}:5|c",
        ),
        (
            "a:1e20|c a:1e20|c a:1e21|c a:1e-19|c",
            "a:1e20|c a:1e21|c a:1e-19|c a:100000000000000000000|c",
        ),
        ("a:1::2|c a:1:|c a:|c :1|c a:.|c a:1e|c", "a:1::2|c a:1:|c a:|c :1|c a:.|c a:1e|c"),
        ("a:+1|g a:5|g a:+2|g", "a:7|g"),
        ("a:+1|g a:-1|g", "a:+0|g"),
        ("a:1|g a:-3|g", "a:0|g a:-2|g"),
        ("a:x|s a:y|s a:x|s", "a:x|s a:y|s"),
        ("a:1|ms a:1|ms|@0.5", "a:1|ms a:1|ms|@0.5"),
        ("a:1|c\r a:1|c\r", "a:2|c"),
        ("a:3|g a:1|g:+2|g a:+5|g", "a:3|g a:1|g:+2|g a:+5|g"),
        ("a:nan|c a:1|c|@0 a:1_0|c _sc|db|0", "a:nan|c a:1|c|@0 a:1_0|c _sc|db|0"),
    ],
)
def test_a_window_leaves_as_one_datagram(given_lines, expected):
    assert through_agent(given_lines.encode().split(b" ")) == [expected.replace(" ", "\n").encode()]


def test_the_window_runs_from_its_first_packet():
    sent = []
    agent = Statsd(make_task("statsd"), sent.append)
    assert agent.deadline() is None
    agent.receive([(b"a:1|c", 1)], 5)
    agent.flush(5.9)
    agent.receive([(b"a:1|c", 2)], 5.9)
    agent.flush(6)
    assert (sent, agent.deadline()) == ([b"a:2|c"], None)


def test_bytes_that_are_not_text_travel_apart():
    assert through_agent([b"a:1|c\n\xff\xfe", b"a:1|c"]) == [b"\xff\xfe", b"a:2|c"]


@given(
    st.lists(st.sampled_from(b"\x7f\x80\x90\xa0\xbf\xc1\xc2\xe0\xed\xf0\xf4\xf5"), max_size=4).map(
        bytes
    )
)
def test_text_is_what_python_calls_utf_8(name):
    line = b"a%s:1|c" % name
    is_text = line.decode(errors="ignore").encode() == line
    assert through_agent([line, line]) == ([b"a%s:2|c" % name] if is_text else [line, line])


def test_output_fits_the_mtu_and_keeps_a_negative_gauge_together():
    sent = through_agent([b"%s%d:1|g\n%s%d:-9|g" % ((b"n" * n, n) * 2) for n in range(0, 590, 7)])
    assert max(map(len, sent)) <= 1280 - 28
    assert all(data.count(b":0|g") == data.count(b":-8|g") > 0 for data in sent)


@pytest.mark.parametrize(("limit", "value"), [("MAX_SERIES", 100), ("MAX_SERIES_BYTES", 1000)])
@pytest.mark.parametrize("shape", [b"n%d:1|c", b"n:1|g|#%d", b"n:%d|s", b"n:%d|ms", b"n:%d|new"])
def test_endless_series_leave_early_and_whole(monkeypatch, limit, value, shape):
    monkeypatch.setattr(statsd, limit, value)
    sent = []
    agent = Statsd(make_task("statsd"), sent.append)
    datagrams = [shape % n for n in range(1000)]
    agent.receive([(data, 1) for data in datagrams], 0)
    assert len(b"\n".join(sent).split()) > 700
    agent.flush(math.inf)
    assert sorted(b"\n".join(sent).split()) == sorted(datagrams)


@given(st.lists(st.text(":|@#,.+-e019cgsm\n\r", max_size=12).map(str.encode), max_size=10))
def test_no_line_is_an_error(datagrams):
    agent = Statsd(make_task("statsd"), lambda data: None)
    agent.receive([(b"a:" + data, 1) for data in datagrams], 0)
    agent.flush(math.inf)
    assert "errors" not in agent.counters
