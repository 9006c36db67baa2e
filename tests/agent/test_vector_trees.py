"""Random trees of vector functions, joined by a network that reorders, repeats and loses."""

import math
import random

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.agent_rig import make_task
from cvsap_ryu.agent import MAX_PAYLOAD
from cvsap_ryu.agent.vectors.results import Assembler
from cvsap_ryu.agent.vectors.rounds import VectorFunction
from cvsap_ryu.agent.vectors.wire import terminal_packets

DIRECT = {"sum": np.sum, "min": np.min, "max": np.max, "mean": np.mean}
FIRST_ADDRESS = 0x0A000001
ROOT = None

seeds = st.integers(0, 2**32)
functions = st.sampled_from(sorted(DIRECT))
terminal_counts = st.integers(1, 12)
lengths = st.sampled_from([1, 3, 128, 129, 300])


class Network:
    def __init__(self, seed, function, terminals, repeats=0.0, losses=0.0):
        self.random = random.Random(seed)
        self.function, self.terminals = function, terminals
        self.repeats, self.losses = repeats, losses
        self.root = Assembler(function, terminals, timeout=5)
        self.agents, self.sent_by, self.in_flight = [], [], []
        self.now = 0

    def grow_tree(self):
        """Add a random tree, and return where each terminal's packets enter it."""
        entries = {}
        self._attach(self.random.sample(range(self.terminals), self.terminals), ROOT, entries, 4)
        return entries

    def _split(self, terminals):
        ways = self.random.randint(1, min(4, len(terminals)))
        return [terminals[way::ways] for way in range(ways)]

    def _attach(self, terminals, parent, entries, height):
        if ((len(terminals) == 1 or parent is ROOT) and self.random.random() < 0.2) or height == 0:
            entries.update(dict.fromkeys(terminals, parent))
            return
        groups = self._split(terminals)
        if parent is ROOT and height == 4:
            for group in groups:
                self._attach(group, ROOT, entries, 3)
            return
        if height == 1:
            groups = [[terminal] for terminal in terminals]
        number, sent = len(self.agents), []

        def send(packet):
            assert len(packet) <= MAX_PAYLOAD
            sent.append(packet)
            self.post(parent, packet, 0x0B000000 + number)

        fields = {"terminals": len(terminals), "total_terminals": self.terminals, "height": height}
        agent = VectorFunction(make_task(self.function, len(groups), **fields), send)
        self.agents.append(agent)
        self.sent_by.append(sent)
        for group in groups:
            self._attach(group, agent, entries, height - 1)

    def post(self, target, packet, source):
        if self.random.random() >= self.losses:
            copies = 1 + (self.random.random() < self.repeats)
            self.in_flight += [(target, packet, source)] * copies

    def contribute(self, trees, number, vectors):
        """Send each packet into the trees that `trees()` picks for it."""
        for terminal, vector in enumerate(vectors):
            for packet in terminal_packets(number, vector):
                for tree in trees():
                    self.post(tree[terminal], packet, FIRST_ADDRESS + terminal)

    def deliver(self, early_timeouts=0.0):
        while self.in_flight:
            target = self.random.choice(self.in_flight)[0]
            self.random.shuffle(self.in_flight)
            taken, self.in_flight = self.in_flight[:20], self.in_flight[20:]
            self.in_flight += [entry for entry in taken if entry[0] is not target]
            batch = [entry[1:] for entry in taken if entry[0] is target]
            if target is ROOT:
                for packet, source in batch:
                    self.root.add(packet, source, self.now)
            else:
                target.receive(batch, self.now)
                if self.random.random() < early_timeouts:
                    target.flush(math.inf)

    def run_until(self, end):
        self.deliver()
        while due := [a.deadline() for a in self.agents if (a.deadline() or math.inf) <= end]:
            self.now = min(due)
            for agent in self.agents:
                agent.flush(self.now)
            self.deliver()
        self.now = end

    def finish(self):
        for agent in sorted(self.agents, key=lambda agent: agent.task.height):
            agent.flush(math.inf)
            self.deliver()
        while self.root.expire_one(math.inf):
            pass


def integer_rounds(seed, terminals, length, rounds=2):
    return np.random.default_rng(seed).integers(-(10**9), 10**9, (rounds, terminals, length))


def assert_exact(network, rounds):
    results = sorted(network.root.finished, key=lambda result: result.round)
    assert [result.round for result in results] == list(range(len(rounds)))
    for result, vectors in zip(results, rounds, strict=True):
        assert result.complete
        assert result.terminals == result.expected == len(vectors)
        np.testing.assert_array_equal(result.values, DIRECT[network.function](vectors, axis=0))


@given(seeds, functions, terminal_counts, lengths)
def test_any_tree_and_order_give_the_direct_result_at_once(seed, function, terminals, length):
    network = Network(seed, function, terminals, repeats=0.3)
    tree = network.grow_tree()
    rounds = integer_rounds(seed, terminals, length)
    for number, vectors in enumerate(rounds):
        network.contribute(lambda: [tree], number, vectors)
    network.deliver()
    assert_exact(network, rounds)
    network.finish()
    assert all(len(sent) == len(rounds) * math.ceil(length / 128) for sent in network.sent_by)


@given(seeds, functions, terminal_counts, lengths)
def test_a_round_split_between_two_trees_is_exact(seed, function, terminals, length):
    network = Network(seed, function, terminals, repeats=0.3)
    trees = [network.grow_tree(), network.grow_tree()]
    rounds = integer_rounds(seed, terminals, length)
    for number, vectors in enumerate(rounds):
        network.contribute(lambda: [network.random.choice(trees)], number, vectors)
    network.deliver()
    network.finish()
    assert_exact(network, rounds)


@given(seeds, st.integers(8, 30))
def test_timeouts_lose_no_terminal_that_sent_within_a_window(seed, terminals):
    network = Network(seed, "sum", terminals)
    trees = [network.grow_tree(), network.grow_tree()]
    rounds = integer_rounds(seed, terminals, 1, rounds=1)
    for terminal, vector in enumerate(rounds[0]):
        entry = network.random.choice(trees)[terminal]
        network.post(entry, terminal_packets(0, vector)[0], FIRST_ADDRESS + terminal)
        network.run_until((terminal + 1) / terminals)
    network.run_until(1 + 3)
    assert_exact(network, rounds)


@given(seeds, terminal_counts, lengths, st.sampled_from([0, 0.03, 0.3]))
def test_nothing_counts_twice_and_partial_never_looks_complete(seed, terminals, length, faults):
    network = Network(seed, "sum", terminals, repeats=0.5, losses=faults)
    trees = [network.grow_tree(), network.grow_tree()]
    # Each terminal has a hexadecimal digit of the sum, which shows how often it was counted.
    vectors = [[16**terminal] * length for terminal in range(terminals)]
    for _ in range(2):
        network.contribute(lambda: network.random.choices(trees, k=2), 0, vectors)
        network.deliver(early_timeouts=faults)
        network.finish()
    assert len(network.root.finished) <= 1
    for result in network.root.finished:
        digits = np.nan_to_num(result.values).astype(int)[:, None] >> 4 * np.arange(terminals) & 15
        assert digits.max() == 1
        np.testing.assert_array_equal(result.counts, digits.sum(axis=1))
        everywhere = np.flatnonzero(digits.all(axis=0))
        assert result.contributors == tuple(f"10.0.0.{n + 1}" for n in everywhere)
        assert result.complete == digits.all()


@settings(max_examples=30)
@given(seeds, seeds, lengths)
def test_fractions_do_not_depend_on_the_order_of_arrival(shape, order, length):
    vectors = np.random.default_rng(shape).normal(size=(12, length))
    values = []
    for seed in (order, order + 1):
        network = Network(shape, "sum", 12)
        tree = network.grow_tree()
        network.random.seed(seed)
        network.contribute(lambda tree=tree: [tree], 0, vectors)
        network.deliver()
        values.append(network.root.finished[0].values)
    np.testing.assert_array_equal(*values)
    np.testing.assert_allclose(values[0], vectors.sum(axis=0), rtol=0, atol=1e-13)


def test_more_terminals_than_one_datagram_can_list():
    network = Network(0, "mean", 700, repeats=0.1)
    tree = network.grow_tree()
    rounds = integer_rounds(0, 700, 128, rounds=1)
    network.contribute(lambda: [tree], 0, rounds[0])
    network.in_flight, waiting = [], network.in_flight
    for start in range(0, len(waiting), 10):
        network.in_flight += waiting[start : start + 10]
        network.deliver()
    assert any(len(sent) > 1 for sent in network.sent_by)
    assert_exact(network, rounds)
