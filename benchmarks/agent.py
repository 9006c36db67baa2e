"""The agent's packets a second beside a bare receive loop, and the delay that each level adds."""

import argparse
import contextlib
import itertools
import socket
import statistics
import time

import numpy as np

from benchmarks.agent_rig import LOOPBACK, AgentProcess, bound_socket, make_task, port_of
from cvsap_ryu.agent.udp import Batch, listen
from cvsap_ryu.agent.vectors import Collector, wire
from cvsap_ryu.agent.worker import Worker

# An upper bound on what the kernel charges a socket's buffer for one datagram.
BUFFER_BYTES_PER_PACKET = 4096
VECTOR_CASES = [
    # children, values in a vector, terminals below each child
    (2, 128, 1),
    (4, 128, 1),
    (8, 8, 1),
    (8, 128, 1),
    (8, 4096, 1),
    (8, 128, 8),
    (32, 128, 1),
]


def vector_traffic(children, length, below):
    """Endless rounds, each a list of (child, packet)."""
    trailers = [
        wire.write_trailer(
            range(child * below, (child + 1) * below), wire.OPERATIONS["sum"].code, children * below
        )
        if below > 1
        else b""
        for child in range(children)
    ]
    for number in itertools.count():
        packets = wire.terminal_packets(number, np.ones(length))
        yield [(child, p + trailers[child]) for child in range(children) for p in packets]


def statsd_traffic(children):
    lines = [b"api.hits.%d:1|c", b"api.load.%d:7|g", b"api.time.%d:3.5|ms", b"api.users.%d:ann|s"]
    for number in itertools.count():
        yield [(child, lines[child % 4] % (number % 100)) for child in range(children)]


def time_bare_loop(sock, count):
    """The least that Python can do for a packet: it neither keeps it nor asks who sent it."""
    receive, buffer = sock.recv_into, bytearray(2048)
    start = time.perf_counter()
    for _ in range(count):
        receive(buffer)
    return time.perf_counter() - start


def time_agent(worker):
    start = time.perf_counter()
    while worker.read(time.monotonic()):
        pass
    return time.perf_counter() - start


def throughput(function, children, below, traffic, repeats):
    """Median packets a second of the agent and of the bare loop, which take turns.

    Each empties a queue that was filled beforehand. A live sender would be slower than either,
    and would make them look equal.
    """
    reader = Batch()
    with contextlib.ExitStack() as stack:
        sink, bare = (stack.enter_context(listen(LOOPBACK, 0)) for _ in range(2))
        senders = [stack.enter_context(listen(f"127.0.1.{n + 1}", 0)) for n in range(children)]
        task = make_task(
            function, children, terminals=children * below, port=0, root_port=port_of(sink)
        )
        worker = Worker(task, LOOPBACK, reader)
        stack.callback(worker.close)
        room = bare.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // BUFFER_BYTES_PER_PACKET
        packets = itertools.chain.from_iterable(traffic)
        size = min(room, 2048)
        agent_rates, bare_rates = [], []
        for _ in range(repeats):
            burst = list(itertools.islice(packets, size))
            for target in (bare, worker.socket):
                address = target.getsockname()
                for child, packet in burst:
                    senders[child].sendto(packet, address)
                if target is bare:
                    bare_rates.append(size / time_bare_loop(bare, size))
                else:
                    agent_rates.append(size / time_agent(worker))
            while reader.read(sink):
                pass
        counters = worker.counters
    assert counters.keys() <= {"received", "sent"}, counters
    assert counters["received"] == size * repeats, counters
    if function == "sum":
        assert counters["received"] // children - counters["sent"] <= 32, counters
    return statistics.median(agent_rates), statistics.median(bare_rates)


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
    repeats, rounds = (5, 100) if parser.parse_args().quick else (41, 500)

    print("| Input | Agent, packets/s | Bare loop, packets/s | Ratio |\n|---|---|---|---|")
    cases = [
        (
            f"`sum`, {children} {'agents' if below > 1 else 'terminals'}, {length:,} values",
            ("sum", children, below, vector_traffic(children, length, below)),
        )
        for children, length, below in VECTOR_CASES
    ]
    cases.append(("`statsd`, one line a packet", ("statsd", 8, 1, statsd_traffic(8))))
    for name, case in cases:
        agent, bare = throughput(*case, repeats)
        print(f"| {name} | {round(agent, -3):,.0f} | {round(bare, -3):,.0f} | {agent / bare:.2f} |")

    print("\n| Levels of agents | Median, ms | p99, ms | Added by each level, ms |")
    print("|---|---|---|---|")
    with AgentProcess() as first, AgentProcess() as second, AgentProcess() as third:
        agents = [first, second, third]
        for agent in agents:
            agent.hear()
        direct, tail = delays([], rounds)
        print(f"| 0 | {direct:.2f} | {tail:.2f} | |")
        for levels in (1, 2, 3):
            median, tail = delays(agents[:levels], rounds)
            print(f"| {levels} | {median:.2f} | {tail:.2f} | {(median - direct) / levels:.2f} |")


if __name__ == "__main__":
    main()
