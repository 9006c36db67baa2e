"""Aggregation with unicast off, on hosts that lose packets or have a small MTU."""

import contextlib
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from cvsap_ryu.agent.vectors import Sender
from cvsap_ryu.lab import wait_until
from tests.e2e.support import hosts, require_lab
from tests.e2e.test_aggregation import (
    AGENTS,
    ROOT,
    TERMINALS,
    aggregate,
    assert_counted_at_a_small_mtu,
    assert_two_levels,
    collector_of,
    tally_of,
)

ROUNDS = 10_000
LOSS = """table ip loss {{
    chain in {{ type filter hook input priority 0; ip protocol udp {rule}; }};
    chain out {{ type filter hook output priority 0; ip protocol udp {rule}; }};
}}""".format(rule="numgen random mod 100 < 3 counter drop")


@pytest.fixture(scope="module")
def lab_options():
    return {"layout": "grid:3x3", "settings": {"unicast": False}}


@pytest.fixture
def lossy(lab):
    require_lab("nft")
    for host in lab.layout.addresses:
        lab.run(host, "nft", LOSS)
    yield
    for host in lab.layout.addresses:
        lab.run(host, "nft", "delete table ip loss")


def test_a_small_mtu_loses_no_line_and_no_fragment(lab):
    assert_counted_at_a_small_mtu(lab)
    assert lab.stream(TERMINALS[0], ROOT, [ROOT]).send(10)[ROOT].received == 0

    def fragments_are_sent_up():
        return any("tp_dst=0" in flow and "CONTROLLER" in flow for flow in lab.fabric.flows(1))

    assert fragments_are_sent_up()
    for request in list(lab.client.requests()):
        lab.client.delete(request["id"])
    wait_until(lambda: not fragments_are_sent_up(), "the root's flow to go")


def test_a_sender_checks_the_roots_address_while_the_controller_is_away(lab):
    sender = TERMINALS[0]
    card = lab.host(sender).defaultIntf().name
    lab.run(sender, "ip", "neigh", "flush", "all")
    request = aggregate(lab, "statsd")
    with contextlib.closing(tally_of(lab, request)) as tally:
        assert tally.send(1) == tally.sent
    lab.controller.kill()
    lab.run(sender, "ip", "neigh", "change", ROOT, "dev", card, "nud", "probe")
    wait_until(lambda: "REACHABLE" in lab.run(sender, "ip", "neigh", "show", ROOT), "the answer")
    lab.controller.start()
    lab.wait_until_ready()


def send_all(sender, weight):
    with sender:
        for number in range(ROUNDS):
            sender.send(number, [weight, weight * number])


@pytest.mark.usefixtures("lossy")
def test_reliable_rounds_are_exact_through_loss_and_an_agents_death(lab):
    request = aggregate(lab, "sum", window=1)
    assert_two_levels(request)
    results = {}
    with ThreadPoolExecutor(len(TERMINALS)) as pool, collector_of(lab, request, 30) as collector:
        sending = []
        for place, terminal in enumerate(TERMINALS):
            with lab.on(terminal):
                sender = Sender(ROOT, request["port"], reliable=True)
            sending.append(pool.submit(send_all, sender, 16**place))
        for count in range(ROUNDS):
            if count == ROUNDS // 3:
                lab.kill_agent(request["solution"]["active_sites"][0], signal.SIGKILL)
            result = collector.receive(40)
            results[result.round] = result.complete, *result.values
        for future in sending:
            future.result()
        assert collector.receive(0) is None
    assert results == {number: (True, 0x11111, 0x11111 * number) for number in range(ROUNDS)}
    assert lab.client.request(request["id"])["repairs"] >= 1
    assert "packets 0 " not in lab.run(ROOT, "nft", "list table ip loss")


def test_terminals_on_their_agents_hosts_keep_their_own_addresses(lab):
    terminals = hosts(*AGENTS, 7, 9)
    request = aggregate(lab, "sum", terminals=terminals)
    assert len(request["solution"]["active_sites"]) > 1
    with collector_of(lab, request) as collector, contextlib.ExitStack() as stack:
        for terminal in terminals:
            with lab.on(terminal):
                sender = stack.enter_context(Sender(ROOT, request["port"], reliable=True))
            sender.send(1, [1])
        result = collector.receive(10)
    assert (result.complete, result.contributors) == (True, tuple(terminals))
