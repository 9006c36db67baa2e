"""The agent beside bare loops and other StatsD servers, reliable senders beside plain ones, and
the delay that each level of agents adds."""

import argparse
import multiprocessing
import statistics
import time

import numpy as np

from benchmarks.agent_rates import print_rates
from benchmarks.agent_rig import LOOPBACK, PATIENCE, AgentProcess, bound_socket, free_port
from cvsap_ryu.agent.vectors import Collector, Sender, wire

STREAM_CASES = [(2, 128), (8, 128), (2, 4096)]  # terminals, values in a vector
STREAM_PACKETS = 12_000


def send_rounds(port, terminal, rounds, length, reliable, start):
    vector = np.ones(length)
    options = {"terminal_id": terminal, "packets_per_second": None, "reliable": reliable}
    with Sender(LOOPBACK, port, **options) as sender:
        start.wait()
        for number in range(rounds):
            sender.send(number, vector)


def stream(agent, terminals, length, reliable):
    """Complete rounds a second, from a process for each terminal through the agent to the root."""
    rounds = STREAM_PACKETS // terminals // wire.chunk_count(length)
    task = agent.start("sum", free_port(), terminals, window=PATIENCE)
    forks = multiprocessing.get_context("fork")
    start = forks.Barrier(terminals + 1)
    senders = [
        forks.Process(target=send_rounds, args=(task.port, n, rounds, length, reliable, start))
        for n in range(terminals)
    ]
    for sender in senders:
        sender.start()
    with Collector("sum", task.root_port, address=LOOPBACK) as collector:
        start.wait()
        began = ended = time.perf_counter()
        complete = 0
        while complete < rounds and (result := collector.receive(2)):
            assert result.complete
            assert result.values[-1] == terminals
            complete, ended = complete + 1, time.perf_counter()
    for sender in senders:
        sender.join()
    agent.stop(task)
    # Plain senders can overrun the buffers that a user other than root gets.
    assert complete == rounds or not reliable
    return complete / (ended - began) if complete else 0


def print_streams(agent, turns):
    print("\n| Rounds a second | Plain | Reliable | Ratio |\n|---|---|---|---|")
    for terminals, length in STREAM_CASES:
        pairs = [
            [stream(agent, terminals, length, way) for way in (False, True)] for _ in range(turns)
        ]
        plain, reliable = map(statistics.median, zip(*pairs, strict=True))
        cells = f"{plain:,.0f} | {reliable:,.0f} | {reliable / plain if plain else np.inf:.2f}"
        print(f"| {terminals} terminals, {length:,} values | {cells} |", flush=True)


def delays(agents, rounds):
    """Milliseconds from the last terminal's packet to the result, through a chain of agents."""
    terminals = len(agents) + 1
    with (
        Collector("sum", 0, terminals=terminals, address=LOOPBACK) as collector,
        bound_socket() as sock,
    ):
        # Each level has a terminal of its own, and the lowest has two.
        ports = [collector.port]
        for height, agent in zip(range(len(agents), 0, -1), agents, strict=True):
            fields = {"terminals": height + 1, "total_terminals": terminals, "height": height}
            ports.append(agent.start("sum", ports[-1], 2, **fields).port)
        ports = [*ports[1:], ports[-1]]
        samples = []
        for number in range(rounds):
            *early, last = (
                (wire.terminal_packets(number, np.ones(128), terminal)[0], (LOOPBACK, port))
                for terminal, port in enumerate(ports)
            )
            for packet in early:
                sock.sendto(*packet)
            # Let the agents fall idle, so that waking them is counted.
            time.sleep(0.002)
            start = time.perf_counter()
            sock.sendto(*last)
            result = collector.receive(5)
            samples.append(1000 * (time.perf_counter() - start))
            assert result.complete
            assert (result.values == terminals).all()
    return np.percentile(samples, [50, 99])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer repeats")
    turns, rounds = (6, 100) if parser.parse_args().quick else (42, 500)

    print_rates(turns)
    with AgentProcess() as first, AgentProcess() as second, AgentProcess() as third:
        agents = [first, second, third]
        for agent in agents:
            agent.hear()
        print_streams(first, turns // 6)
        print("\n| Levels of agents | Median, ms | p99, ms | Added by each level, ms |")
        print("|---|---|---|---|")
        direct, tail = delays([], rounds)
        print(f"| 0 | {direct:.2f} | {tail:.2f} | |")
        for levels in (1, 2, 3):
            median, tail = delays(agents[:levels], rounds)
            print(f"| {levels} | {median:.2f} | {tail:.2f} | {(median - direct) / levels:.2f} |")


if __name__ == "__main__":
    main()
