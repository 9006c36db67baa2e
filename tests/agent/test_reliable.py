"""Reliable senders, agents and a collector in simulated time, on a network that does its worst."""

import heapq
import itertools
import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.agent_rig import make_task
from cvsap_ryu.agent.vectors import delivery, polls, results, wire
from cvsap_ryu.agent.vectors.delivery import Delivery, name_rounds
from cvsap_ryu.agent.vectors.results import Assembler
from cvsap_ryu.agent.vectors.rounds import VectorFunction

FIRST_ADDRESS, SENDER_PORT = 0x0A000001, 4000
TERMINALS = 5


class World:
    """Terminal `n` sends 16**n times the round's number, so a sum shows how often it counted."""

    def __init__(self, seed=0, loss=0.0, repeats=0.0, jitter=0.0, timeout=30, terminals=None):
        self.random = random.Random(seed)
        self.loss, self.repeats, self.jitter = loss, repeats, jitter
        self.now, self.events, self.order = 0.0, [], itertools.count()
        self.root = Assembler("sum", terminals, timeout=5)
        self.results, self.agents, self.is_taking = [], [], True
        self.senders = [
            Delivery(lambda data, n=n: self.post_from(n, data), None, timeout)
            for n in range(TERMINALS)
        ]
        self.grow_tree()

    def grow_tree(self):
        top = self.add_agent(self.at_root, children=3, terminals=5, height=2)
        left, right = self.add_agent(top, 2), self.add_agent(top, 2)
        self.entries = self.random.sample([left, left, right, right, top], TERMINALS)

    def add_agent(self, parent, children, **fields):
        task = make_task("sum", children, total_terminals=TERMINALS, **fields)
        agent = VectorFunction(task, lambda data: self.post(parent, data, 9, 9))
        self.agents.append(agent)

        def arrive(data, source, port):
            if agent in self.agents:
                agent._chunks.receive(data, source, self.now, port)

        return arrive

    def at_root(self, data, source, port):
        if data.startswith(polls.POLL_MAGIC):
            poll = polls.read_poll(data, source, port)
            assert poll.port == SENDER_PORT
            sender = self.senders[poll.address - FIRST_ADDRESS]
            answer = polls.write_answer(self.root.answer(poll, self.now))
            self.post(lambda: sender.hear(answer, self.now))
        else:
            self.root.add(data, source, self.now)

    def post_from(self, terminal, data):
        self.post(self.entries[terminal], data, FIRST_ADDRESS + terminal, SENDER_PORT)

    def post(self, target, *arguments):
        for _ in range(1 + (self.random.random() < self.repeats)):
            if self.random.random() >= self.loss:
                self.later(0.0002 + self.jitter * self.random.random() ** 4, target, *arguments)

    def later(self, delay, action, *arguments):
        heapq.heappush(self.events, (self.now + delay, next(self.order), action, arguments))

    def send(self, rounds, length=1, terminals=range(TERMINALS), plain=()):
        for number, terminal in itertools.product(rounds, terminals):
            packets = wire.terminal_packets(number, [number * 16**terminal] * length)
            for index, packet in enumerate(packets):
                if terminal in plain:
                    self.post_from(terminal, packet)
                else:
                    self.senders[terminal].add((number, index), packet, self.now)

    def run(self, seconds=math.inf):
        end = self.now + seconds
        while True:
            due = min(
                self.events[0][0] if self.events else math.inf,
                self.root.deadline(),
                *(agent.deadline() or math.inf for agent in self.agents),
                *(sender.deadline() for sender in self.senders),
            )
            if due >= end:
                return
            self.now = max(self.now, due)
            while self.events and self.events[0][0] <= self.now:
                _, _, action, arguments = heapq.heappop(self.events)
                action(*arguments)
            for agent in self.agents:
                if (agent.deadline() or math.inf) <= self.now:
                    agent.flush(self.now)
            for sender in self.senders:
                sender.tick(self.now)
            self.root.expire_one(self.now)
            while self.is_taking and self.root.finished:
                self.results.append(self.root.take())

    def assert_exact(self, rounds):
        assert sorted(result.round for result in self.results) == list(rounds)
        for result in self.results:
            assert result.complete
            np.testing.assert_array_equal(result.values, result.round * 0x11111)
        assert [sender.take_error() for sender in self.senders] == [None] * TERMINALS


@settings(max_examples=25)
@given(
    st.integers(0, 2**32),
    st.sampled_from([0, 0.03, 0.2]),
    st.sampled_from([0, 0.02, 1.5]),
    st.sampled_from([1, 300]),
    st.lists(st.tuples(st.floats(0, 0.1), st.booleans()), max_size=3),
)
def test_each_round_counts_once_whatever_happens(seed, loss, jitter, length, changes):
    world = World(seed, loss, repeats=0.1, jitter=jitter)

    def kill_an_agent():
        world.agents.remove(world.random.choice(world.agents))
        world.later(2.5, world.grow_tree)

    for moment, is_death in changes:
        world.later(moment, kill_an_agent if is_death else world.grow_tree)
    for number in range(1, 21):
        world.later(0.004 * number, world.send, [number], length)
    world.run()
    world.assert_exact(range(1, 21))


def test_without_loss_nothing_is_repeated_and_the_root_gets_one_stream():
    world = World()
    world.send(range(1000))
    world.run()
    world.assert_exact(range(1000))
    assert world.root.counters == {"received": 1000}
    assert not any(agent.counters["repeated"] for agent in world.agents)


def test_waiting_for_a_straggler_sends_the_root_nothing_twice():
    world = World()
    world.send([1], terminals=range(4))
    world.later(0.4, world.send, [1], 1, [4])
    world.run()
    world.assert_exact([1])
    assert world.root.counters == {"received": 1}
    assert not any(agent.counters["repeated"] for agent in world.agents)


def test_a_chunk_that_is_lost_on_the_way_to_its_agent_is_still_merged_there():
    world = World()
    world.send([1], terminals=range(4))
    world.loss = 1
    world.send([1], terminals=[4])
    world.loss = 0
    world.run(0.1)
    world.assert_exact([1])
    assert world.root.counters == {"received": 1}


def test_no_sender_takes_more_than_its_share_of_an_agents_buffer(monkeypatch):
    monkeypatch.setattr("cvsap_ryu.agent.vectors.rounds.buffer_room", lambda: 100)
    world = World()
    world.send(range(200))
    world.run()
    world.send(range(200, 400), terminals=[0])
    world.run(0.4)
    assert len(world.senders[0]._under_way) == 100 // TERMINALS


def test_plain_and_reliable_senders_share_a_round():
    world = World()
    world.send(range(20), terminals=[1, 3], plain=[1, 3])
    world.run(0.01)
    world.loss = 1
    world.send(range(20), terminals=[0, 2, 4])
    world.loss = 0
    world.run()
    world.assert_exact(range(20))


def test_terminals_may_send_one_after_the_other():
    world = World()
    for terminal, sender in enumerate(world.senders):
        sender.is_flushing = True
        world.send([1], 30_000, [terminal])
        world.run(1)
        assert sender.is_done
    world.assert_exact([1])


def test_rounds_outwait_an_outage_that_is_longer_than_the_collectors_timeout():
    world = World()
    world.send([1])
    world.run()
    world.entries[0] = lambda *_: None
    world.send([2])
    world.later(20, world.grow_tree)
    world.run()
    world.assert_exact([1, 2])


def test_a_fast_sender_waits_for_the_slow_and_evicts_nothing(monkeypatch):
    monkeypatch.setattr(results, "MAX_OPEN_ROUNDS", 200)
    monkeypatch.setattr(delivery, "MOST_WINDOW", 32)
    world = World()
    world.send([0])
    world.send(range(1, 400), terminals=[0])
    world.later(15, world.send, range(1, 400), 1, range(1, 5))
    world.run()
    world.assert_exact(range(400))


def test_senders_pause_while_nobody_takes_the_results(monkeypatch):
    monkeypatch.setattr(results, "MAX_FINISHED_BYTES", 200_000)
    world = World()
    world.is_taking = False
    world.send(range(500))
    world.run(5)
    assert 0 < len(world.root.finished) < 200
    world.is_taking = True
    world.run()
    world.assert_exact(range(500))


def test_a_round_that_was_closed_without_the_sender_is_named():
    world = World()
    world.send([7], terminals=range(4))
    world.later(10, world.send, [7, 8], 1, [4])
    world.run()
    error = world.senders[4].take_error()
    assert (error.rounds, world.senders[0].take_error()) == ((7,), None)
    assert "closed round 7" in str(error)
    assert (world.results[0].complete, world.results[0].terminals) == (False, 4)


def test_a_sender_that_has_closed_holds_up_no_round():
    world = World()
    world.send([1])
    world.run()
    world.senders[4].say_goodbye()
    world.send([2], terminals=range(4))
    world.run(7)
    assert [result.terminals for result in world.results] == [5, 4]


def test_silence_ends_in_an_error_and_only_a_window_is_sent():
    sent = []
    sender = Delivery(sent.append, None, timeout=2)
    for number in range(100):
        sender.add((number, 0), wire.terminal_packets(number, [1])[0], 0)
    while not sender.is_done:
        sender.tick(max(sender.deadline(), 0))
    error = sender.take_error()
    assert error.rounds == tuple(range(100))
    assert "rounds 0 to 99 in 2 s; no collector has answered" in str(error)
    assert sum(data.startswith(wire.MAGIC) for data in sent) == delivery.LEAST_WINDOW


def test_only_an_answer_to_this_sender_confirms():
    sent = []
    sender = Delivery(sent.append, None, timeout=2)
    sender.add((1, 0), b"", 0)
    sender.tick(0)
    poll = polls.read_poll(sent[-1], 1, 1)
    answer = polls.Answer(poll.session, poll.serial, 9, bytes([polls.HELD]))
    for wrong in ({"session": poll.session ^ 1}, {"serial": poll.serial + 1}):
        sender.hear(polls.write_answer(answer._replace(**wrong)), 0)
    sender.hear(b"CVA", 0)
    assert not sender.is_done
    sender.hear(polls.write_answer(answer), 0)
    assert sender.is_done


@pytest.mark.parametrize(
    ("rounds", "text"),
    [([3], "round 3"), ([9, 3, 7, 8], "rounds 3, 7 to 9"), (range(0, 50, 2), "36, 38, and 5 more")],
)
def test_rounds_are_named_briefly(rounds, text):
    assert name_rounds(rounds).endswith(text)
