"""Agents that merge inside a 3 by 3 grid. Five terminals need two levels of them."""

import itertools
import json
import re
import signal
import time
from collections import Counter, defaultdict

import httpx
import numpy as np
import pytest
import statsd

from cvsap_ryu.agent.udp import enlarge_buffer
from cvsap_ryu.agent.vectors import Collector, Sender
from cvsap_ryu.client import is_active, is_settled
from cvsap_ryu.lab import link_use, wait_until
from tests.e2e.support import CVSAP, hosts, install, times, wait_for_entries

ROOT = "10.0.0.1"
TERMINALS = hosts(3, 6, 7, 8, 9)
AGENTS = (2, 4, 5)
VECTOR_MAGIC = b"CVV"
DEATH_NOTICED_SECONDS = 3

_ports = itertools.count(9000)


@pytest.fixture(scope="module")
def lab_options():
    return {"layout": "grid:3x3"}


def body_of(function, agents=AGENTS, **fields):
    sites = [{"switch": n, "host": hosts(n)[0], "cost": 1, "capacity": 3} for n in agents]
    body = {"mode": "aggregation", "root": ROOT, "terminals": TERMINALS, "port": next(_ports)}
    return {
        **body,
        "function": function,
        "root_capacity": 1,
        "window": 0.2,
        "sites": sites,
        **fields,
    }


def aggregate(lab, function, agents=AGENTS, **fields):
    lab.start_agents(hosts(*agents))
    return install(lab, body_of(function, agents, **fields))


def forget_arp_entries(lab):
    for host in (*TERMINALS, *hosts(*AGENTS)):
        lab.run(host, "ip", "neigh", "flush", "all")


def tally_of(lab, request):
    return lab.tally(ROOT, request["port"], request["terminals"], rate=50)


def assert_two_levels(request):
    sites = request["solution"]["active_sites"]
    assert any(
        p[0] in sites and p[-1] in sites and p[0] != p[-1] for p in request["solution"]["paths"]
    )


def send_round(lab, request, number, vectors):
    packets = 0
    for terminal, vector in vectors.items():
        with lab.on(terminal), Sender(ROOT, request["port"]) as sender:
            packets = sender.send(number, vector)
    return packets


def collector_of(lab, request, timeout=1):
    with lab.on(ROOT):
        return Collector(request["function"], request["port"], timeout=timeout)


class StatsdServer:
    """What a collector makes of the lines that it gets."""

    def __init__(self, endpoint):
        self.endpoint, self.packets = endpoint, 0
        self.counters, self.gauges = Counter(), Counter()
        self.sets, self.timers = defaultdict(set), defaultdict(list)

    def read(self):
        self.packets += 1
        for line in self.endpoint.recv(65536).decode().splitlines():
            name, value, kind = line.replace(":", "|").split("|")
            if kind == "c":
                self.counters[name] += float(value)
            elif kind == "g":
                self.gauges[name] = float(value) + (self.gauges[name] if value[0] in "+-" else 0)
            elif kind == "s":
                self.sets[name].add(value)
            else:
                self.timers[name] = sorted([*self.timers[name], float(value)])
        return self.counters, self.gauges, self.sets, self.timers


def test_unchanged_statsd_clients_through_two_levels(lab):
    request = aggregate(lab, "statsd")
    assert_two_levels(request)
    expected = (
        {"hits": 20 * (1 + 2 + 3 + 4 + 5)},
        {"queue": 5 * 2, **{f"load.{n}": n for n in range(1, 6)}},
        {"users": {"everyone", "1", "2", "3", "4", "5"}},
        {"latency": [1, 2, 3, 4, 5]},
    )
    with lab.socket(ROOT) as endpoint:
        endpoint.bind((ROOT, request["port"]))
        endpoint.settimeout(10)
        for number, terminal in enumerate(TERMINALS, 1):
            with lab.on(terminal):
                client = statsd.StatsClient(ROOT, request["port"])
            for _ in range(20):
                client.incr("hits", number)
            client.gauge(f"load.{number}", number)
            client.gauge("queue", 2, delta=True)
            client.set("users", "everyone")
            client.set("users", number)
            client.timing("latency", number)
            client.close()
        server = StatsdServer(endpoint)
        while server.read() != expected:
            pass
    assert server.packets < 10


def assert_counted_at_a_small_mtu(lab):
    """Many small datagrams, which agents pack; then long ones, which hosts must fragment."""

    def set_mtu(size):
        for host in lab.layout.addresses:
            lab.run(host, "ip", "link", "set", lab.host(host).defaultIntf().name, "mtu", str(size))

    lines = [b"service.requests.endpoint%03d:1|c" % number for number in range(100)]
    datagrams = [*lines, *[b"\n".join(lines[:44]), b"\n".join(lines)] * 10]
    expected = Counter(line.split(b":")[0].decode() for line in b"\n".join(datagrams * 5).split())
    set_mtu(1450)
    request = aggregate(lab, "statsd")
    with lab.socket(ROOT) as endpoint:
        enlarge_buffer(endpoint)
        endpoint.bind((ROOT, request["port"]))
        endpoint.settimeout(10)
        for terminal in TERMINALS:
            with lab.socket(terminal) as client:
                for data in datagrams:
                    client.sendto(data, (ROOT, request["port"]))
                    time.sleep(0.001)  # a burst would overrun the switch
        server = StatsdServer(endpoint)
        while server.counters.total() < expected.total():
            server.read()
    set_mtu(1500)
    assert server.counters == expected


def test_a_small_mtu_loses_no_line_and_no_fragment(lab):
    assert_counted_at_a_small_mtu(lab)


@pytest.mark.parametrize("function", ["sum", "min", "max", "mean"])
def test_vectors_through_two_levels_with_one_stream_on_each_path(lab, function):
    request = aggregate(lab, function, window=10)
    assert_two_levels(request)
    random, packets = np.random.default_rng(1), 0
    with collector_of(lab, request) as collector, lab.count_packets(VECTOR_MAGIC) as counter:
        for number in range(3):
            vectors = {terminal: random.normal(size=500) for terminal in TERMINALS}
            packets += send_round(lab, request, number, vectors)
            result = collector.receive(10)
            assert (result.round, result.complete, result.terminals) == (number, True, 5)
            direct = getattr(np, function)(list(vectors.values()), axis=0)
            np.testing.assert_allclose(result.values, direct, atol=1e-12)
    assert packets > 3
    assert counter.between == times(link_use(request["solution"]), packets)


def test_a_missing_terminal_makes_a_round_partial_and_a_repeat_counts_once(lab):
    request = aggregate(lab, "sum")
    present = {terminal: [1.0] for terminal in TERMINALS[1:]}
    with collector_of(lab, request) as collector:
        send_round(lab, request, 7, present)
        send_round(lab, request, 7, present)
        result = collector.receive(10)
    assert (result.complete, result.terminals, result.expected) == (False, 4, 5)
    assert result.values.tolist() == [4]


def test_the_request_and_the_metrics_show_what_each_agent_did(lab):
    request = aggregate(lab, "sum", agents=[5], terminals=hosts(6, 8), window=0.5)
    send_round(lab, request, 1, {"10.0.0.6": [1], "10.0.0.8": [1]})
    send_round(lab, request, 2, {"10.0.0.6": [1]})
    with lab.socket("10.0.0.6") as noise:
        noise.sendto(b"no vector", (ROOT, request["port"]))
    counters = {"received": 4, "sent": 2, "timed_out": 1, "malformed": 1}
    totals = {"received": 4, "sent": 2, "dropped": 1, "passed_on": 0, "timed_out": 1}
    expected = {"10.0.0.5": totals | {"counters": counters}}
    wait_until(lambda: lab.client.request(request["id"])["agents"] == expected, "the report")
    labels = f'agent="10.0.0.5",counter="received",request="{request["id"]}"'
    metrics = httpx.get(f"{lab.url}/metrics", trust_env=False).text
    assert f"cvsap_agent_events_total{{{labels}}} 4.0" in metrics


def test_the_send_and_collect_commands(lab):
    port = aggregate(lab, "sum", window=30, terminals=hosts(3, 9))["port"]
    options = f"collect sum --port {port} --rounds 1 --json".split()
    collect = lab.start(ROOT, *CVSAP, *options)
    wait_until(lambda: "listening" in collect.output(), "the collector")
    for terminal in hosts(3, 9):
        lab.run(terminal, *CVSAP, "send", f"{ROOT}:{port}", "--round", "1", "1.5", "2")
    assert collect.wait() == 0
    assert json.loads(collect.output().splitlines()[1])["values"] == [3, 4]


def test_an_agent_on_a_terminals_host(lab):
    request = aggregate(lab, "statsd", agents=[5], terminals=hosts(5, 6, 8))
    assert request["solution"]["active_sites"] == hosts(5)
    tally = tally_of(lab, request)
    assert tally.send(25) == dict.fromkeys(hosts(5, 6, 8), 25)
    assert tally.packets < 25


def test_one_agent_serves_many_requests(lab):
    site = [{"switch": 5, "host": "10.0.0.5"}]
    requests = [aggregate(lab, "statsd", agents=[5], sites=site) for _ in range(3)]
    with tally_of(lab, requests[0]) as a, tally_of(lab, requests[1]) as b:
        assert tally_of(lab, requests[2]).send(20) == dict.fromkeys(TERMINALS, 20)
    assert (a.totals, b.totals) == (a.sent, b.sent)


def test_with_no_sites_terminals_reach_the_root_within_its_capacity(lab):
    lab.start_agents(hosts(*AGENTS))
    body = body_of("statsd", root_capacity=5)
    del body["sites"]
    request = install(lab, body)
    tally = tally_of(lab, request)
    with lab.count_packets(tally.marker) as counter:
        assert tally.send(10) == dict.fromkeys(TERMINALS, 10)
    assert request["solution"]["active_sites"] == []
    assert counter.between == times(link_use(request["solution"]), 10)
    too_many = lab.client.create(body_of("statsd", agents=[], root_capacity=4))
    assert lab.client.wait(too_many["id"], is_settled)["state"] == "failed"


def test_totals_stay_exact_through_joins_and_leaves(lab):
    request = aggregate(lab, "statsd", terminals=hosts(3, 7, 9))
    with tally_of(lab, request) as tally:
        shapes = set()
        for change in (lab.client.join, lab.client.leave):
            for host in hosts(6, 8, 4):
                change(request["id"], host)
                shapes.add(frozenset(lab.client.wait(request["id"])["solution"]["active_sites"]))
                tally.wait_for_delivery(5)
    assert len(shapes) >= 3
    assert tally.totals == tally.sent


def test_vector_rounds_that_straddle_a_change_stay_exact(lab):
    request = aggregate(lab, "sum", terminals=hosts(3, 7, 9))
    # The collector joins a round's parts from the old tree and the new, so it must outwait both.
    with collector_of(lab, request, timeout=3) as collector:
        send_round(lab, request, 0, {"10.0.0.3": [1]})
        lab.client.join(request["id"], "10.0.0.8")
        rounds = 0
        while rounds < 3 or not is_active(lab.client.request(request["id"])):
            # One terminal is a round ahead, so some round is always half sent.
            send_round(lab, request, rounds + 1, {"10.0.0.3": [1]})
            send_round(lab, request, rounds, {"10.0.0.7": [10], "10.0.0.9": [100]})
            rounds += 1
        results = [collector.receive(10) for _ in range(rounds + 1)]
    sums = {result.round: result.values[0] for result in results}
    assert sums == {**dict.fromkeys(range(rounds), 111), rounds: 1}


@pytest.mark.parametrize("end", [signal.SIGKILL, signal.SIGTERM], ids=["killed", "terminated"])
def test_the_tree_is_solved_again_without_a_dead_agent(lab, end):
    request = aggregate(lab, "statsd")
    victim = request["solution"]["active_sites"][0]

    def noticed():
        return not any(h["agent"] for h in lab.client.topology()["hosts"] if h["ip"] == victim)

    tally = tally_of(lab, request)
    tally.start()
    tally.wait_for_delivery(5)
    lab.kill_agent(victim, end)
    wait_until(noticed, "the controller to miss the agent", DEATH_NOTICED_SECONDS)
    lab.client.wait(
        request["id"],
        lambda now: is_active(now) and victim not in now["solution"]["active_sites"],
    )
    tally.wait_for_delivery(5)
    tally.close()
    assert tally.totals <= tally.sent
    assert tally_of(lab, request).send(10) == dict.fromkeys(TERMINALS, 10)


def test_an_agent_flushes_on_sigterm(lab):
    request = aggregate(lab, "statsd", agents=[5], terminals=hosts(6, 8), window=600)
    tally = tally_of(lab, request)
    with lab.count_packets(tally.marker) as counter:
        tally.start()
        wait_until(lambda: tally.sent.total() >= 20, "some counts")
    assert tally.packets == 0
    lab.kill_agent("10.0.0.5", signal.SIGTERM)
    held = counter.between["0000000000000005", "10.0.0.5"]
    wait_until(lambda: tally.totals.total() >= held > 0, "the flush")
    tally.close()


def test_totals_stay_exact_while_the_controller_is_away(lab):
    request = aggregate(lab, "statsd")
    with tally_of(lab, request) as tally:
        tally.wait_for_delivery(5)
        lab.controller.kill()
        forget_arp_entries(lab)
        tally.wait_for_delivery(25)
        lab.controller.start()
        lab.wait_until_ready()
        lab.client.wait(request["id"])
        tally.wait_for_delivery(25)
    assert tally.totals == tally.sent


def test_a_malformed_packet_stops_no_agent(lab):
    request = aggregate(lab, "statsd", agents=[5], terminals=hosts(6, 8))
    with lab.socket("10.0.0.6") as noise:
        noise.sendto(b"\xff\0 not statsd", (ROOT, request["port"]))
    assert tally_of(lab, request).send(5) == dict.fromkeys(hosts(6, 8), 5)
    assert lab.client.request(request["id"])["repairs"] == 0


def open_ports(lab, host):
    return {int(port) for port in re.findall(r":(\d+) ", lab.run(host, "ss", "-Hlun"))}


def test_delete_ends_the_agents_task_and_a_busy_port_does_not_stop_the_next(lab):
    request = aggregate(lab, "statsd", agents=[5], terminals=hosts(6, 8))
    busy = open_ports(lab, "10.0.0.5")
    lab.client.delete(request["id"])
    wait_for_entries(lab, {})
    freed = max(wait_until(lambda: busy - open_ports(lab, "10.0.0.5"), "the task's port to close"))
    with lab.socket("10.0.0.5") as same, lab.socket("10.0.0.5") as following:
        same.bind(("", freed))
        following.bind(("", freed + 1))
        request = aggregate(lab, "statsd", agents=[5], terminals=hosts(6, 8))
        assert tally_of(lab, request).send(5) == dict.fromkeys(hosts(6, 8), 5)
