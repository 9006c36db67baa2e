"""Real agents, nested on loopback."""

import contextlib
import os
import signal
import threading

import numpy as np
import pytest
import statsd

from benchmarks.agent_rig import LOOPBACK, PATIENCE, AgentProcess, free_port, make_task, port_of
from cvsap_ryu.agent.protocol import MAX_TASK_ID, Ask, Refusal, Report, Start, Stop
from cvsap_ryu.agent.vectors import Collector, DeliveryError, Sender
from tests.agent.support import NEVER, stop_leaves_first, two_levels

PLUG_INS = """
from cvsap_ryu.agent import WindowedFunction

class Longest(WindowedFunction):
    longest = b""

    def add(self, data, source):
        if data == b"raise":
            raise RuntimeError("bad luck")
        self.longest = max(self.longest, data, key=len)

    def emit(self):
        longest, self.longest = self.longest, b""
        if longest == b"exit":
            self.send(b"exiting")
            raise SystemExit
        self.send(longest)

class Stillborn(Longest):
    def __init__(self, task, send):
        raise RuntimeError("no licence")
"""


def send(port, terminal, number, vector):
    with Sender(LOOPBACK, port, terminal_id=terminal, packets_per_second=20_000) as sender:
        sender.send(number, vector)


@pytest.mark.parametrize("function", ["sum", "min", "max", "mean"])
def test_two_levels_give_the_direct_result_in_one_stream(agents, function):
    rounds = np.random.default_rng(1).integers(-1000, 1000, (3, 5, 5000))
    with Collector(function, 0, address=LOOPBACK, timeout=NEVER) as collector:
        _, entries = two_levels(agents, function, collector.port)
        for number, vectors in enumerate(rounds):
            for terminal in (0, 0, 1, 2, 3, 4, 2):
                send(entries[terminal], terminal, number, vectors[terminal])
            result = collector.receive(PATIENCE)
            assert (result.round, result.complete, result.terminals) == (number, True, 5)
            np.testing.assert_array_equal(result.values, getattr(np, function)(vectors, axis=0))
        assert collector.counters == {"received": 3 * 40}


def test_a_silent_terminal_makes_the_round_partial(agents):
    with Collector("sum", 0, address=LOOPBACK, timeout=0.05) as collector:
        _, entries = two_levels(agents, "sum", collector.port, window=0.4)
        for terminal in (0, 2, 3, 4):
            send(entries[terminal], terminal, 0, [10**terminal])
        result = collector.receive(PATIENCE)
    assert (result.complete, result.contributors, result.expected) == (False, (0, 2, 3, 4), 5)
    assert result.values.tolist() == [11101]


def test_a_round_survives_a_change_of_tree(agents):
    with Collector("sum", 0, address=LOOPBACK, timeout=NEVER) as collector:
        old_tasks, old = two_levels(agents, "sum", collector.port)
        new = agents[1].start("sum", collector.port, 4, total_terminals=5, window=0.3).port
        for terminal, port in enumerate([old[0], new, old[2], new, collector.port]):
            send(port, terminal, 0, [10**terminal])
        stop_leaves_first(agents, old_tasks)
        result = collector.receive(PATIENCE)
    assert (result.complete, result.values.tolist()) == (True, [11111])


def test_reliable_senders_need_no_threads_of_their_users(agents):
    with Collector("sum", 0, address=LOOPBACK) as collector:
        _, entries = two_levels(agents, "sum", collector.port)
        options = {"reliable": True, "packets_per_second": None}
        with contextlib.ExitStack() as stack:
            senders = [
                stack.enter_context(Sender(LOOPBACK, port, terminal_id=terminal, **options))
                for terminal, port in enumerate(entries)
            ]
            for number in range(300):
                for terminal, sender in enumerate(senders):
                    sender.send(number, [10**terminal] * 200)
        results = [collector.receive(0) for _ in range(300)]
    assert {(r.round, r.complete, *set(r.values)) for r in results} == {
        (number, True, 11111) for number in range(300)
    }
    assert "cvsap-vectors" not in [thread.name for thread in threading.enumerate()]


def test_a_closing_collector_still_gives_the_last_confirmation():
    collector = Collector("sum", 0, terminals=1, address=LOOPBACK)
    with Sender(LOOPBACK, collector.port, reliable=True, timeout=5) as sender:
        sender.send(1, [1])
        sender.flush()
        sender.send(2, [1])
        assert [collector.receive(PATIENCE).round for _ in range(2)] == [1, 2]
        collector.close()


def test_leaving_a_sender_raises_for_what_nobody_confirmed(root):
    sender = Sender(LOOPBACK, port_of(root), reliable=True, timeout=0.1)
    with pytest.raises(DeliveryError, match="round 4 in") as failure, sender:
        sender.send(4, [1])
    assert failure.value.rounds == (4,)


def test_counters_are_reported_when_asked(root, terminal):
    with AgentProcess() as agent:
        task = agent.start("statsd", port_of(root), window=0.01)
        terminal.sendto(b"a:1|c\n_sc|db|0", (LOOPBACK, task.port))
        root.recv(2048)
        agent.tell(Ask(agent.session))
        report = agent.hear(lambda message: isinstance(message, Report))
    assert report.tasks == ((task.id, {"received": 1, "sent": 1, "passed_on": 1}),)


def test_real_statsd_clients_through_two_levels(agents, root):
    tasks, entries = two_levels(agents, "statsd", port_of(root))
    for number, port in enumerate(entries):
        with contextlib.closing(statsd.StatsClient(LOOPBACK, port)) as client:
            client.incr("hits", 10)
            client.decr("hits")
            client.gauge(f"level.{number}", -3)
            client.gauge(f"level.{number}", 1, delta=True)
            client.gauge("queue", 2, delta=True)
            with client.pipeline() as pipeline:
                pipeline.set("users", f"user{number % 2}")
                pipeline.timing("wait", number)
    stop_leaves_first(agents, tasks)
    expected = ["hits:45|c", "queue:+10|g", "users:user0|s", "users:user1|s"]
    for number in range(5):
        expected += [f"level.{number}:0|g", f"level.{number}:-2|g", f"wait:{number}.000000|ms"]
    data, source = root.recvfrom(2048)
    assert sorted(data.decode().split()) == sorted(expected)
    assert source == (LOOPBACK, tasks[0].port)


def test_stop_sends_all_that_was_queued_before_it_is_confirmed(agents, root, terminal):
    agent = agents[0]
    task = agent.start("statsd", port_of(root), window=NEVER)
    lines = [b"%s%d:1|c" % (b"n" * 500, n) for n in range(80)]
    agent.process.send_signal(signal.SIGSTOP)
    try:
        agent.tell(Stop(agent.session, task.id))
        for line in lines:
            terminal.sendto(line, (LOOPBACK, task.port))
    finally:
        agent.process.send_signal(signal.SIGCONT)
    agent.stop(task)
    root.setblocking(False)
    assert [line for _ in range(40) for line in root.recv(2048).split()] == lines
    assert f"task {task.id} stopped: received=80 sent=40" in agent.log


def test_refusals_name_their_cause(agents, root):
    for function, fields, cause in [
        ("median", {}, "'median' is not installed"),
        ("sum", {"port": port_of(root)}, f":{port_of(root)}: Address already in use"),
    ]:
        _, answer = agents[0].offer(function, port_of(root), **fields)
        assert isinstance(answer, Refusal)
        assert cause in answer.reason


def test_one_agent_serves_many_tasks_and_obeys_only_its_session(root, terminal):
    with AgentProcess() as agent:
        agent.hear()
        agent.control.sendto(b"noise", agent.address)
        agent.tell(Start(agent.session ^ 1, make_task("sum", id=999, port=free_port())))
        tasks = [agent.start("statsd", port_of(root), window=0.01) for _ in range(80)]
        agent.tell(Start(agent.session, tasks[0]))
        agent.tell(Stop(agent.session ^ 1, tasks[0].id))
        agent.tell(Stop(agent.session, 12345))
        agent.stop(tasks.pop())
        first, second = agent.hear(lambda page: page.first == 0), agent.hear()
        assert first.running + second.running == tuple(task.id for task in tasks)
        assert second.last == MAX_TASK_ID
        for task in tasks:
            terminal.sendto(b"a:1|c", (LOOPBACK, task.port))
        assert {root.recvfrom(2048)[1][1] for _ in tasks} == {task.port for task in tasks}


@pytest.mark.parametrize("controller_answers", [True, False])
def test_sigterm_keeps_serving_then_flushes(root, terminal, controller_answers):
    with AgentProcess() as agent:
        task = agent.start("statsd", port_of(root), window=NEVER)
        terminal.sendto(b"a:1|c", (LOOPBACK, task.port))
        agent.process.send_signal(signal.SIGUSR1)
        agent.process.terminate()
        assert agent.hear(lambda beat: beat.leaving).running == (task.id,)
        terminal.sendto(b"a:2|c", (LOOPBACK, task.port))
        if controller_answers:
            agent.stop(task)
        assert agent.process.wait(PATIENCE) == 0
        assert root.recv(2048) == b"a:3|c"
        assert "control: malformed=0" in agent.log


def test_plug_ins_run_and_cannot_stop_the_agent(tmp_path, root, terminal):
    (tmp_path / "extras.py").write_text(PLUG_INS)
    metadata = tmp_path / "extras-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: extras\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text(
        "[cvsap_ryu.functions]\nlongest = extras:Longest\nstillborn = extras:Stillborn\n"
        "absent = extras:Absent\nplain = builtins:int\nsum = extras:Stillborn\n"
    )
    with AgentProcess(env=os.environ | {"PYTHONPATH": str(tmp_path)}) as agent:
        for name, cause in [("stillborn", "licence"), ("absent", "Absent"), ("plain", "subclass")]:
            assert cause in agent.offer(name, port_of(root))[1].reason
        agent.start("sum", port_of(root))

        task = agent.start("longest", port_of(root), window=0.01)
        for data, answer in [(b"exit", b"exiting"), (b"still here", b"still here")]:
            terminal.sendto(data, (LOOPBACK, task.port))
            assert root.recv(2048) == answer

        task = agent.start("longest", port_of(root), window=NEVER)
        for data in (b"ab", b"raise", b"abc", b"a"):
            terminal.sendto(data, (LOOPBACK, task.port))
        agent.stop(task)
        assert root.recv(2048) == b"abc"
        assert "RuntimeError: bad luck" in agent.log
        assert "received=4 sent=1 errors=1" in agent.log
