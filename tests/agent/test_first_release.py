"""Senders, agents and collectors of the first release, beside today's."""

import json
import math
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.agent_peers import running
from benchmarks.agent_rig import (
    FIRST_RELEASE,
    LOOPBACK,
    PATIENCE,
    AgentProcess,
    make_task,
    unpack_release,
)
from cvsap_ryu.agent import protocol
from cvsap_ryu.agent.vectors import Collector, DeliveryError, Sender, wire
from cvsap_ryu.agent.vectors.results import Assembler
from cvsap_ryu.agent.vectors.rounds import VectorFunction
from tests.agent.support import NEVER

RECORDED = {
    name: [bytes.fromhex(data) for data in datagrams]
    for name, datagrams in json.loads(
        Path(__file__).with_name("first_release.json").read_text()
    ).items()
}
ADDRESS = 0x0A000001
OLD_PROGRAM = """
import sys
from cvsap_ryu.agent import vectors
assert not hasattr(vectors, "DeliveryError")
with vectors.Collector("sum", 0, address="127.0.0.1") as collector:
    print(collector.port, flush=True)
    for line in sys.stdin:
        if line.strip():
            port, terminal = map(int, line.split())
            with vectors.Sender("127.0.0.1", port, terminal_id=terminal) as sender:
                sender.send(1, [10**terminal] * 200)
        else:
            result = collector.receive(20)
            print(result.complete, *set(result.values.tolist()), flush=True)
"""


def test_recorded_packets_are_written_and_read_as_they_were():
    plain, with_id = RECORDED["terminals"]
    assert wire.terminal_packets(7, [1.5, -2]) == [plain]
    assert wire.terminal_packets(7, [10, 20], terminal_id=3) == [with_id]
    sent = []
    agent = VectorFunction(make_task("sum", 2, total_terminals=402), sent.append)
    agent.receive([(plain, ADDRESS), (with_id, ADDRESS)], 0)
    assert sent == RECORDED["merged"]

    sent.clear()
    agent = VectorFunction(make_task("sum", 400, total_terminals=402), sent.append)
    agent.receive([(wire.terminal_packets(7, [1, 1], n)[0], 0) for n in range(100, 500)], 0)
    assert sent == RECORDED["pieces"]

    root = Assembler("sum", None, 5)
    for data in RECORDED["merged"] + RECORDED["pieces"]:
        root.add(data, ADDRESS, 0)
    assert (root.deadline(), root.take().values.tolist()) == (math.inf, [411.5, 418])


def test_recorded_control_messages_are_written_and_read_as_they_were():
    messages = [
        protocol.Heartbeat(7, 0, protocol.MAX_TASK_ID, (1, 5)),
        protocol.Refusal(7, 5, "busy"),
        protocol.Start(7, make_task("sum", 2)),
        protocol.Stop(7, 5),
    ]
    assert list(map(protocol.encode, messages)) == RECORDED["control"]
    assert list(map(protocol.decode, RECORDED["control"])) == messages


@pytest.fixture(scope="module")
def old_code(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first-release")
    if not unpack_release(FIRST_RELEASE, folder):
        pytest.skip("the git history is not here")
    return folder


@pytest.fixture(scope="module")
def old_agent(old_code):
    with AgentProcess(cwd=old_code) as agent:
        yield agent


@pytest.fixture
def old_program(old_code):
    """Its collector's port, and a way to give it a line: "PORT TERMINAL" sends, "" collects."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with running([sys.executable, "-c", OLD_PROGRAM], cwd=old_code, **pipes) as process:

        def order(*words):
            print(*words, file=process.stdin)
            return None if words else process.stdout.readline().strip()

        yield int(process.stdout.readline()), order


def send(port, terminal, **options):
    with Sender(LOOPBACK, port, terminal_id=terminal, **options) as sender:
        sender.send(1, [10**terminal] * 200)


def test_a_reliable_sender_shares_a_round_with_an_old_branch(agents, old_agent, old_program):
    _, order = old_program
    shared = {"total_terminals": 4, "window": NEVER}
    with Collector("sum", 0, address=LOOPBACK, timeout=NEVER) as collector:
        top = agents[0].start("sum", collector.port, 3, terminals=4, height=2, **shared)
        low = old_agent.start("sum", top.port, 2, **shared)
        old_agent.tell(protocol.Ask(old_agent.session))
        order(low.port, 0)
        send(low.port, 1)
        order(top.port, 2)
        send(top.port, 3, reliable=True)
        result = collector.receive(PATIENCE)
    assert (result.complete, set(result.values)) == (True, {1111})


def test_an_old_agent_and_collector_count_a_reliable_sender_once(agents, old_agent, old_program):
    root_port, order = old_program
    shared = {"total_terminals": 3, "window": NEVER}
    top = old_agent.start("sum", root_port, 2, terminals=3, height=2, **shared)
    low = agents[0].start("sum", top.port, 2, **shared)
    order(low.port, 0)
    send(top.port, 1)
    with pytest.raises(DeliveryError, match="too old for reliable senders"):
        send(low.port, 2, reliable=True, timeout=0.2)
    assert order() == "True 111.0"
