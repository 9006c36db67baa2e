import contextlib
import itertools
import json
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.agent_rig import make_task
from cvsap_ryu.agent.protocol import (
    MAX_REASON,
    MAX_TASK_ID,
    REPORTED,
    Ask,
    Heartbeat,
    ProtocolError,
    Refusal,
    Report,
    Start,
    Stop,
    decode,
    encode,
    heartbeats,
    reports,
)

MESSAGES = [
    Heartbeat(7, 0, MAX_TASK_ID, (1, 5), leaving=True),
    Refusal(7, 5, "\0" * MAX_REASON),
    Start(2**64 - 1, make_task("sum", 3, window=0.25)),
    Start(0, make_task("größe")),
    Stop(7, MAX_TASK_ID - 1),
    Ask(7),
    Report(7, ((5, {"received": 2**40}), (6, {}))),
]
PREFIX = b"CVSAP\x01"


@pytest.mark.parametrize("message", MESSAGES)
def test_a_message_survives_the_wire(message):
    assert decode(encode(message)) == message


@given(st.integers(0, 400), st.integers(1, 10**9))
def test_pages_fit_and_cover_every_id(count, step):
    running = sorted(MAX_TASK_ID - 1 - step * n for n in range(count))
    datagrams = [encode(page) for page in heartbeats(2**64 - 1, running)]
    pages = list(map(decode, datagrams))
    assert max(map(len, datagrams)) < 1400
    assert (pages[0].first, pages[-1].last) == (0, MAX_TASK_ID)
    assert all(low.last + 1 == high.first for low, high in itertools.pairwise(pages))
    assert [task for page in pages for task in page.running] == running


@given(st.integers(0, 200), st.dictionaries(st.sampled_from(REPORTED), st.integers(1, 2**63 - 1)))
def test_reports_fit_and_hold_every_task(count, counters):
    ids = range(MAX_TASK_ID - count, MAX_TASK_ID)
    pages = reports(2**64 - 1, [(task, counters | {"a plug-in's own": 1}) for task in ids])
    entries = [entry for page in pages for entry in decode(encode(page)).tasks]
    assert entries == [(task, counters) for task in ids]


@pytest.mark.parametrize("message", MESSAGES)
@pytest.mark.parametrize("wrong", [-1, 2**64, [[]], {}, float("nan")])
def test_a_wrong_value_in_any_field_is_refused(message, wrong):
    fields = json.loads(encode(message).removeprefix(PREFIX))
    variants = [fields | {name: wrong} for name in fields]
    if isinstance(message, Start):
        variants += [fields | {"task": fields["task"] | {name: wrong}} for name in fields["task"]]
    for variant in variants:
        with pytest.raises(ProtocolError):
            decode(PREFIX + json.dumps(variant).encode())


@pytest.mark.parametrize("body", [b"", b"[]", b"1", b"{}", b"[" * 1300, b"\xff", b'"kind"'])
def test_a_malformed_body_is_refused(body):
    with pytest.raises(ProtocolError):
        decode(PREFIX + body)


def test_another_version_is_named():
    with pytest.raises(ProtocolError, match="version 2"):
        decode(encode(MESSAGES[0]).replace(PREFIX, b"CVSAP\x02"))


@given(st.sampled_from(MESSAGES), st.integers(0, 200), st.binary(max_size=3))
def test_a_damaged_message_is_refused_or_sound(message, at, noise):
    data = encode(message)
    with contextlib.suppress(ProtocolError):
        decoded = decode(data[:at] + noise + data[at + 1 :])
        assert decode(encode(decoded)) == decoded


def test_the_controller_can_list_functions_without_numpy():
    code = (
        "import sys, cvsap_ryu.agent as agent; "
        "print(sorted(agent.function_names()), 'numpy' in sys.modules)"
    )
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert output == "['max', 'mean', 'min', 'statsd', 'sum'] False\n"
