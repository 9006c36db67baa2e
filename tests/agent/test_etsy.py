"""Real clients and Etsy's StatsD: it flushes the same with two levels of agents as with none."""

import contextlib
import json
import os
import random

import pytest
import statsd
from datadog import DogStatsd

from benchmarks import agent_peers
from benchmarks.agent_rig import LOOPBACK, bound_socket, free_port, port_of
from tests.agent.support import stop_leaves_first, two_levels

BACKEND = """
exports.init = (start, config, events) => events.on("flush", (time, metrics) => {
  const sets = Object.entries(metrics.sets).map(([name, set]) => [name, set.values()]);
  console.log("FLUSH" + JSON.stringify({...metrics, sets: Object.fromEntries(sets)}));
});
"""
TAGS = [None, ["svc:web", "env:prod"], ["env:prod", "svc:web"], ["zone:zürich"]]


def use_statsd(port, terminal, chance):
    with contextlib.closing(statsd.StatsClient(LOOPBACK, port)) as client:
        client.incr("single", terminal)
        with client.pipeline() as lines:
            for _ in range(60):
                name = f"plain.{chance.randrange(8)}"
                lines.incr(name, chance.choice([1, 250, 0.1, 1e-05]), chance.choice([1, 0.5, 0.3]))
                lines.decr(name)
                level = chance.choice([chance.randint(-9, 9), chance.random(), 1e-07, 3e25])
                lines.gauge(f"{name}.{terminal}", level, delta=chance.random() < 0.5)
                lines.gauge("queue", chance.randint(-9, 9), delta=True)
                lines.set(name, f"user {chance.randrange(20)}")
                lines.timing(name, 100 * chance.random(), chance.choice([1, 0.5]))


def use_datadog(port, terminal, chance):
    client = DogStatsd(
        LOOPBACK,
        port,
        disable_telemetry=True,
        origin_detection_enabled=False,
        container_id=[None, "83c0a99c"][terminal % 2],
        cardinality=[None, None, "low"][terminal % 3],
    )
    with client:
        for _ in range(40):
            name, tags = f"dog.{chance.randrange(4)}", chance.choice(TAGS)
            client.increment(name, chance.randint(1, 9), tags, chance.choice([1, 0.5]))
            client.gauge(f"{name}.{terminal}", chance.randint(-9, 9), tags)
            client.set(name, chance.randrange(20), tags)
            client.timing(name, chance.random(), tags)
            client.histogram(f"{name}.size", chance.randrange(99), tags)
            client.distribution(f"{name}.spread", chance.randrange(99), tags)
        client.count_with_timestamp("dog.stamped", 3, 1_700_000_000, TAGS[1])
        client.event("Deployed", "version 2\nof the shop", tags=TAGS[1])
        client.service_check("shop.up", DogStatsd.OK)
    client.close_socket()


def drained(sock):
    sock.setblocking(False)
    with contextlib.suppress(BlockingIOError):
        while True:
            yield sock.recv(65536)


def recorded(terminal):
    """What the clients send. They sample at random, so both runs replay one recording."""
    state = random.getstate()
    random.seed(terminal)
    with bound_socket() as sock:
        for use in (use_statsd, use_datadog):
            use(port_of(sock), terminal, random.Random(terminal))
        random.setstate(state)
        return list(drained(sock))


def flushed_by_etsy(datagrams):
    """Its flushes, joined. It gets a few datagrams for each, so its small buffer loses none."""
    port, metrics, received = free_port(), {}, 0
    with agent_peers.etsy(port, BACKEND, flush_ms=20) as server, bound_socket() as sock:
        flushes = (json.loads(line[5:]) for line in server.stdout if line.startswith("FLUSH"))
        next(flushes)
        for start in range(0, len(datagrams), 30):
            for data in datagrams[start : start + 30]:
                sock.sendto(data, (LOOPBACK, port))
            while received < min(start + 30, len(datagrams)):
                flush = next(flushes)
                received += flush["counters"]["statsd.packets_received"]
                for kind in ("counters", "timer_counters"):
                    for name, count in flush[kind].items():
                        metrics[kind, name] = metrics.get((kind, name), 0) + count
                for name, samples in flush["timers"].items():
                    metrics["timers", name] = sorted(metrics.get(("timers", name), []) + samples)
                for name, members in flush["sets"].items():
                    metrics["sets", name] = metrics.get(("sets", name), set()) | set(members)
                metrics |= {("gauges", name): level for name, level in flush["gauges"].items()}
    return {key: value for key, value in metrics.items() if not key[1].startswith("statsd.")}


def test_etsy_flushes_the_same_with_agents_and_without(agents, root, terminal):
    if not agent_peers.ETSY.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("`make test` installs Etsy's StatsD")
    streams = [recorded(number) for number in range(5)]
    tasks, entries = two_levels(agents, "statsd", port_of(root))
    for stream, port in zip(streams, entries, strict=True):
        for data in stream:
            terminal.sendto(data, (LOOPBACK, port))
    stop_leaves_first(agents, tasks)
    direct, merged = [data for stream in streams for data in stream], list(drained(root))
    assert b"".join(merged).count(b"|c:83c0a99c") < 0.9 * b"".join(direct).count(b"|c:83c0a99c")

    expected, found = flushed_by_etsy(direct), flushed_by_etsy(merged)
    assert {("counters", "dog.0;svc=web;env=prod"), ("sets", "plain.0")} <= expected.keys()
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        # Etsy adds in binary floating point, so its last digits depend on the order.
        is_number = isinstance(value, int | float)
        assert found[key] == (pytest.approx(value, rel=1e-12) if is_number else value), key
