"""Packets for each second of CPU time: the agent, bare loops and other servers, alike.

Each is a real process. It is stopped, its socket is filled, and it is let go until it has emptied
the socket and fallen idle. A live sender would be slower than the fast ones, and make them equal.
"""

import contextlib
import ctypes
import itertools
import os
import select
import signal
import socket
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import agent_peers
from benchmarks.agent_rig import (
    FIRST_RELEASE,
    LOOPBACK,
    PATIENCE,
    AgentProcess,
    free_port,
    port_of,
    unpack_release,
)
from cvsap_ryu.agent.udp import Batch, buffer_room, enlarge_buffer, listen, overruns
from cvsap_ryu.agent.vectors import wire

PIDFD_GETFD = 438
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
# The least that can be done for a packet: neither keeps it.
BARE_LOOPS = {
    "`recv_into`": "receive, buffer = s.recv_into, bytearray(2048)\n"
    "s.setblocking(True)\nwhile True: receive(buffer)",
    "`recvmmsg`": "batch = udp.Batch()\nwhile True: batch.read(s) or select.select([s], [], [])",
}


def vector_traffic(children, length, below):
    """Endless pairs of a child and its packet."""
    code = wire.OPERATIONS["sum"].code
    trailers = [
        wire.write_trailer(range(child * below, (child + 1) * below), code, children * below)
        if below > 1
        else b""
        for child in range(children)
    ]
    for number in itertools.count():
        packets = wire.terminal_packets(number, np.ones(length))
        yield from ((child, p + trailers[child]) for child in range(children) for p in packets)


def statsd_traffic(series, lines_in_packet):
    """Counters, gauges, timers and sets in equal shares and a random order."""
    shapes = [
        b"api.hits.%05d:1|c",
        b"api.load.%05d:7|g",
        b"api.time.%05d:3.5|ms",
        b"api.users.%05d:ann|s",
    ]
    lines = [shapes[number % 4] % number for number in range(series)]
    picks = np.random.default_rng(0).integers(series, size=(4096, lines_in_packet)).tolist()
    packets = [b"\n".join(lines[pick] for pick in row) for row in picks]
    return zip(itertools.cycle(range(8)), itertools.cycle(packets))


class Contender:
    """A process of ours, and a copy of its socket: all get the same buffer, and we see it empty."""

    def __init__(self, process, port):
        self.pid, self.seconds = process.pid, 0.0
        gives_up = time.monotonic() + PATIENCE
        while not (found := self._socket_on(port)):
            assert time.monotonic() < gives_up, f"{process.args} does not listen"
            time.sleep(0.05)
        self.socket = found
        enlarge_buffer(self.socket)

    def serve(self, burst, senders):
        os.kill(self.pid, signal.SIGSTOP)
        os.waitid(os.P_PID, self.pid, os.WSTOPPED)
        address = self.socket.getsockname()
        for child, packet in burst:
            senders[child].sendto(packet, address)
        start = self._cpu_seconds()
        os.kill(self.pid, signal.SIGCONT)
        while select.select([self.socket], [], [], 0)[0] or self._is_busy():
            time.sleep(0.002)
        self.seconds += self._cpu_seconds() - start
        assert not overruns(self.socket)

    def _cpu_seconds(self):
        return time.clock_gettime(~self.pid << 3 | 2)  # what clock_getcpuclockid(3) computes

    def _is_busy(self):
        threads = Path(f"/proc/{self.pid}/task").glob("*/stat")
        return any(") R " in stat.read_text() for stat in threads)

    def _socket_on(self, port):
        handle = os.pidfd_open(self.pid)
        try:
            for entry in Path(f"/proc/{self.pid}/fd").iterdir():
                with contextlib.suppress(OSError):
                    if os.readlink(entry).startswith("socket:"):
                        copy = ctypes.CDLL(None).syscall(PIDFD_GETFD, handle, int(entry.name), 0)
                        sock = socket.socket(fileno=copy)
                        if sock.getsockname() == (LOOPBACK, port):
                            return sock
                        sock.close()
        finally:
            os.close(handle)
        return None


def start_rivals(stack):
    """The bare loops, and those StatsD servers that are installed."""
    starts = {}
    for name, loop in BARE_LOOPS.items():
        code = "import select, sys\nfrom cvsap_ryu.agent import udp\n"
        code += f"s = udp.listen({LOOPBACK!r}, int(sys.argv[1]))\n{loop}"
        starts[name] = lambda port, code=code: agent_peers.running(
            [sys.executable, "-c", code, str(port)]
        )
    if agent_peers.ETSY.exists():
        starts["Etsy"] = agent_peers.etsy
    if agent_peers.COLLECTD:
        starts["collectd"] = agent_peers.collectd
    ports = {name: free_port() for name in starts}
    return {
        name: Contender(stack.enter_context(start(ports[name])), ports[name])
        for name, start in starts.items()
    }


def race(agents, rivals, function, children, below, traffic, turns):
    """Each one's packets a second. The agents' time includes merging and sending."""
    batch = Batch()
    with contextlib.ExitStack() as stack:
        sink = stack.enter_context(listen(LOOPBACK, 0))
        senders = [stack.enter_context(listen(f"127.0.1.{n + 1}", 0)) for n in range(children)]
        field = {}
        for name, agent in agents.items():
            task = agent.start(function, port_of(sink), children, terminals=children * below)
            stack.callback(agent.stop, task)
            field[name] = Contender(agent.process, task.port)
            stack.enter_context(field[name].socket)
        field |= rivals
        size, merged = min(buffer_room(), 2048), 0
        for turn in range(1 + turns):
            burst = list(itertools.islice(traffic, size))
            for contender in field.values():
                contender.serve(burst, senders)
                contender.seconds *= turn > 0  # the first turn only warms up
                while count := batch.read(sink):
                    merged += count
    if function == "sum":
        assert merged >= len(agents) * ((1 + turns) * size // children - 32), merged
    return {name: size * turns / contender.seconds for name, contender in field.items()}


def print_rates(turns):
    with contextlib.ExitStack() as stack:
        agents = {"Agent": stack.enter_context(AgentProcess())}
        if unpack_release(
            FIRST_RELEASE, folder := stack.enter_context(tempfile.TemporaryDirectory())
        ):
            agents[FIRST_RELEASE] = stack.enter_context(AgentProcess(cwd=folder))
        rivals = start_rivals(stack)
        loops = {name: rivals[name] for name in BARE_LOOPS}

        def print_head(unit, names):
            print(f"\n| {unit} a second | {' | '.join(names)} | Agent / `recv_into` |")
            print("|---" * (len(names) + 2) + "|")

        def print_row(name, rates, scale=1):
            cells = " | ".join(f"{rate * scale / 1000:,.0f}" for rate in rates.values())
            print(f"| {name} | {cells} | {rates['Agent'] / rates['`recv_into`']:.2f} |", flush=True)

        print_head("Thousands of lines", [*agents, *rivals])
        for name, series, lines, repeats in [
            ("One line a packet, 400 series", 400, 1, turns),
            ("64 lines a packet, 10,000 series", 10_000, 64, turns // 3),
        ]:
            traffic = statsd_traffic(series, lines)
            print_row(name, race(agents, rivals, "statsd", 8, 1, traffic, repeats), lines)
        print_head("Thousands of packets", [*agents, *loops])
        for children, length, below in VECTOR_CASES:
            name = f"{children} {'agents' if below > 1 else 'terminals'}, {length:,} values"
            traffic = vector_traffic(children, length, below)
            print_row(name, race(agents, loops, "sum", children, below, traffic, turns))
