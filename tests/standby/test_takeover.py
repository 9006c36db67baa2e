"""Two controllers on three etcd members, with a ring of four real switches."""

import os
import random
import signal
import socket
import struct
import threading
import time
from collections import Counter
from contextlib import closing, contextmanager, suppress

import httpx
import psutil
import pytest

from cvsap_ryu.client import Client, ClientError, is_active, is_settled
from cvsap_ryu.lab import Lab, load_layout, wait_until
from cvsap_ryu.lab.etcd import etcd_address
from cvsap_ryu.standby.etcd import Access, Etcd, EtcdError
from cvsap_ryu.standby.mirror import Mirror
from tests.e2e.support import (
    assert_all_exact,
    assert_delivers,
    hosts,
    install,
    multicast,
    multicast_body,
    require_lab,
    stream_of,
    switch_numbers,
    tree_entries,
    uses_link,
)

CAPACITY = 20
ROUNDS = int(os.environ.get("CVSAP_FAULT_ROUNDS", "1"))


@pytest.fixture(scope="module")
def _lab():
    require_lab("etcd", "nft")
    layout = load_layout("ring:4")
    network = layout.network_file(defaults={"link_capacity_mbps": CAPACITY})
    with Lab(layout, standbys=1, etcd_members=3, network_file=network) as lab:
        lab.sandbox.run("sh", "-c", _QUICK_RECONNECTS)
        for member in lab.etcd:
            # Its group tells a member's packets from those of the others.
            member.launcher = ("setpriv", f"--regid={member.port}", "--clear-groups")
            member.kill()
            member.start()
        yield lab


_QUICK_RECONNECTS = """for each in $(ovs-vsctl --bare --columns=_uuid list Controller); do
    ovs-vsctl set Controller $each max_backoff=1000; done"""


@pytest.fixture
def lab(_lab):
    revive(_lab)
    yield _lab
    for request in list(_lab.client.requests()):
        _lab.client.delete(request["id"])
    assert not any("Traceback" in each.log() for each in _lab.controllers)


def revive(lab):
    for controller in lab.controllers:
        if not controller.running:
            controller.start()
    lab.wait_until_ready()


def other(lab, controller):
    return next(each for each in lab.controllers if each is not controller)


def get(controller, path, method="GET", **options):
    url = f"{controller.url}/cvsap/v1/{path}"
    return httpx.request(method, url, trust_env=False, timeout=20, **options)


def health(controller):
    return get(controller, "health").json()


def all_active(lab):
    wait_until(lambda: all(map(is_active, lab.client.requests())), "every request to be active")


def is_at_rest(request):
    return is_settled(request) and not request["improving"]


def youngest_flow(lab):
    """Its age in seconds. A flow that is written again starts from 0."""
    flows = [f for switch in switch_numbers(lab) for f in lab.fabric.flows(switch, counters=True)]
    ours = (flow for flow in flows if "cookie=0xc5a9000000000001" not in flow)
    return min(float(flow.partition("duration=")[2].partition("s")[0]) for flow in ours)


@contextmanager
def frozen(*pids):
    processes = list(map(psutil.Process, pids))
    for process in processes:
        process.suspend()
    try:
        yield
    finally:
        for process in processes:
            process.resume()


@contextmanager
def cut_off_from_etcd(lab, controller):
    route = ("blackhole", etcd_address(lab.controllers.index(controller)), "table", "local")
    lab.sandbox.run("ip", "route", "add", *route)
    try:
        yield
    finally:
        lab.sandbox.run("ip", "route", "del", *route)


@contextmanager
def cut_off_from_its_peers(lab, member):
    """The controllers can still reach it."""
    own, peers = member.port + 1, ", ".join(str(each.port + 1) for each in lab.etcd)
    rules = f"""table inet cut {{ chain out {{
        type filter hook output priority 0;
        tcp dport {own} drop; tcp sport {own} drop;
        meta skgid {member.port} tcp dport {{ {peers} }} drop;
    }}; }}"""
    lab.sandbox.run("nft", rules)
    try:
        yield
    finally:
        lab.sandbox.run("nft", "delete table inet cut")


def ask_etcd(lab, question):
    def attempt():
        with suppress(EtcdError), closing(Etcd(Access([e.url(4) for e in lab.etcd]))) as etcd:
            return [question(etcd)]

    with lab.sandbox.network():
        return wait_until(attempt, "etcd")[0]


def stored_ids(lab):
    return {record.id for record in ask_etcd(lab, Mirror).records()}


def back_up_etcd(lab):
    with frozen(*(member.process.pid for member in lab.etcd)):
        for folder in (member.data_dir for member in lab.etcd):
            lab.sandbox.run("rm", "-rf", f"{folder}.old")
            lab.sandbox.run("cp", "-a", "--sparse=always", folder, f"{folder}.old")


@contextmanager
def etcd_replaced(lab, by_backup):
    """It is down within the block, and then comes back older, or else empty."""
    for member in lab.etcd:
        member.kill()
        lab.sandbox.run("rm", "-rf", member.data_dir)
        if by_backup:
            lab.sandbox.run("mv", f"{member.data_dir}.old", member.data_dir)
    try:
        yield
    finally:
        for member in lab.etcd:
            member.start()


@contextmanager
def etcd_full(lab):
    """The alarm that etcd raises at its quota."""

    def alarm(action):
        body = {"action": action, "memberID": 1, "alarm": "NOSPACE"}
        url = f"{lab.etcd[0].url(4)}/v3/maintenance/alarm"
        with lab.sandbox.network(), suppress(httpx.TransportError):
            return httpx.post(url, json=body, trust_env=False).is_success

    wait_until(lambda: alarm("ACTIVATE"), "the alarm")
    try:
        yield
    finally:
        wait_until(lambda: alarm("DEACTIVATE"), "the alarm to end")


def etcd_metrics(lab, member):
    return lab.sandbox.run("curl", "--silent", "--noproxy", "*", f"{member.url(0)}/metrics")


def has_an_etcd_leader(lab, member):
    return "etcd_server_has_leader 1" in etcd_metrics(lab, member)


def test_a_standby_knows_the_network_and_points_to_the_leader(lab):
    request, leader = multicast(lab, 1, [3]), lab.leader()
    standby = other(lab, leader)
    warm = {"role": "standby", "leader": leader.url, "switches": 4, "links": 8, "requests": 1}
    wait_until(lambda: health(standby).items() >= warm.items(), "the standby to be warm")
    answer = get(standby, "requests?state=active")
    assert answer.status_code == 307
    assert answer.headers["Location"] == f"{leader.url}/cvsap/v1/requests?state=active"
    with Client(standby.url) as client:
        assert client.join(request["id"], "10.0.0.2")["terminals"] == hosts(3, 2)


@pytest.mark.parametrize("end", [signal.SIGKILL, signal.SIGTERM])
def test_a_takeover_rewrites_nothing_loses_nothing_and_repairs(lab, end):
    lab.start_agents(hosts(2))
    sites = [{"switch": 2, "host": "10.0.0.2"}]
    body = {"mode": "aggregation", "root": "10.0.0.1", "port": 9000, "function": "statsd"}
    sums = install(lab, body | {"terminals": hosts(3, 4), "root_capacity": 1, "sites": sites})
    tree = multicast(lab, 1, [2, 3], protect=True, meter=True, rate_mbps=5)
    member = lab.stream("10.0.0.3", "239.9.9.9", hosts(4))
    followed = install(lab, multicast_body(3, [], igmp=True, group="239.9.9.9"))
    lab.client.wait(followed["id"], lambda now: now["terminals"] and is_active(now))
    wait_until(lambda: not any(r["improving"] for r in lab.client.requests()), "the trees to rest")
    leader, tally = lab.leader(), lab.tally("10.0.0.1", 9000, sums["terminals"], rate=50)
    wait_until(lambda: youngest_flow(lab) > 1, "the flows to settle")

    with stream_of(lab, tree) as stream, tally, member:
        stream.wait_for_delivery()
        began = time.monotonic()
        leader.kill(end)
        all_active(lab)
        tally.wait_for_delivery(60)
        assert time.monotonic() - began < youngest_flow(lab)
    assert lab.leader() is not leader
    assert_all_exact(stream.receptions())
    assert_all_exact(member.receptions())
    assert tally.totals == tally.sent
    tally.close()
    member.close()

    lab.fabric.cut_link(1, 2)
    repaired = lab.client.wait(tree["id"], lambda r: is_active(r) and not uses_link(r, 1, 2))
    assert_delivers(lab, repaired)
    lab.fabric.restore_link(1, 2)


def test_a_change_and_a_drain_that_were_answered_outlive_a_takeover(lab):
    tree = multicast(lab, 1, [2])
    assert lab.client.drain(1, 2, wait=30)["empty"]
    lab.client.change(tree["id"], {"name": "news", "rate_mbps": 5, "meter": True})
    lab.leader().kill(signal.SIGTERM)
    (after,) = lab.client.requests(name="news")
    assert (after["rate_mbps"], after["meter"]) == (5, True)
    assert not uses_link(lab.client.wait(tree["id"]), 1, 2)
    lab.client.restore(1, 2)
    assert uses_link(lab.client.wait(tree["id"]), 1, 2)


def test_a_frozen_leader_that_wakes_changes_nothing(lab):
    doomed, old = multicast(lab, 1, [2]), lab.leader()
    with frozen(old.pid), Client(other(lab, old).url) as client:
        wait_until(lambda: health(other(lab, old))["role"] == "leader", "the takeover")
        client.delete(doomed["id"])
        kept = client.wait(client.create(multicast_body(3, [4]))["id"])
        # The old leader will hear of this, and would repair a request that is gone.
        lab.fabric.cut_link(1, 2)
        wait_until(lambda: not tree_entries(lab, 1), "its rules to go")
    late = get(old, "requests", "POST", json=multicast_body(1, [4]))
    assert late.status_code in (307, 503)
    assert health(old)["role"] == "standby"
    wait_until(lambda: health(old)["requests"] == 1, "it to follow the new leader")
    assert [request["id"] for request in lab.client.requests()] == [kept["id"]]
    assert tree_entries(lab, 1) == tree_entries(lab, 2) == []
    assert_delivers(lab, kept)
    lab.fabric.restore_link(1, 2)


def test_a_leader_that_is_cut_off_from_etcd_loses_the_switches(lab):
    old = lab.leader()
    with cut_off_from_etcd(lab, old), Client(other(lab, old).url) as client:
        assert get(old, "requests", "POST", json=multicast_body(1, [4])).status_code == 503
        wait_until(lambda: health(other(lab, old))["role"] == "leader", "the takeover")
        assert health(old)["role"] == "standby"
        kept = client.wait(client.create(multicast_body(3, [4]))["id"])
        wait_until(lambda: get(old, "requests").status_code == 503, "it to stop answering")
        assert_all_exact(stream_of(lab, kept).send(20))
    assert [request["id"] for request in lab.client.requests()] == [kept["id"]]


@pytest.mark.parametrize("number", range(3))
def test_an_etcd_member_that_is_cut_off_from_its_peers_is_passed_over(lab, number):
    """One of the three leads etcd, and one is the member that a controller talks to."""
    member = lab.etcd[number]
    wait_until(lambda: all(has_an_etcd_leader(lab, each) for each in lab.etcd), "etcd to be whole")
    with cut_off_from_its_peers(lab, member):
        wait_until(lambda: not has_an_etcd_leader(lab, member), "the member to be alone")
        made = multicast(lab, 1, [3])
        lab.leader().kill()
        assert_all_exact(stream_of(lab, lab.client.wait(made["id"])).send(20))


def test_the_loss_of_a_machine_that_leads_etcd_too_does_not_extend_the_lease(lab):
    def leads_etcd(member):
        return "etcd_server_is_leader 1" in etcd_metrics(lab, member)

    wait_until(lambda: all(has_an_etcd_leader(lab, each) for each in lab.etcd), "etcd to be whole")
    request, old = multicast(lab, 1, [2]), lab.leader()
    standby, member = other(lab, old), next(filter(leads_etcd, lab.etcd))
    wait_until(lambda: health(standby)["requests"] == 1, "the standby to be warm")
    earlier = len(standby.log())
    with frozen(old.pid, member.process.pid):
        wait_until(lambda: health(standby)["role"] == "leader", "the takeover")
    assert "gone together with etcd's own" in standby.log()[earlier:]
    assert_delivers(lab, lab.client.wait(request["id"]))


def test_a_switch_that_knows_a_far_higher_generation_is_won_back(lab):
    """As after etcd was replaced."""
    request, leader = multicast(lab, 1, [2]), lab.leader()
    ups = leader.log().count("0000000000000001 is up")
    with lab.sandbox.network(), socket.socket() as rival:
        lab.sandbox.run(
            "sh",
            "-c",
            "ovs-vsctl set-controller s1 $(ovs-vsctl get-controller s1) ptcp:6700:127.0.0.1",
        )
        wait_until(lambda: rival.connect_ex(("127.0.0.1", 6700)) == 0, "the switch to listen")
        hello, claim = (
            struct.pack("!BBHI", 4, 0, 8, 1),
            struct.pack("!BBHII4xQ", 4, 24, 24, 2, 2, 2**40),
        )
        rival.sendall(hello + claim)
        wait_until(lambda: leader.log().count("0000000000000001 is up") > ups, "the claim")
    assert lab.leader() is leader
    assert_delivers(lab, multicast(lab, 1, [4]))
    assert_delivers(lab, lab.client.wait(request["id"]))


def test_no_acknowledged_request_is_lost_and_no_link_overbooked_whatever_happens(lab):
    chance, acknowledged, deleted = random.Random(1), {}, set()
    is_over = threading.Event()

    def load():
        choice = random.Random(2)
        while not is_over.wait(0.05):
            root, *terminals = choice.sample(range(1, 5), 3)
            with suppress(ClientError):
                body = multicast_body(root, terminals, rate_mbps=3)
                acknowledged[lab.client.create(body)["id"]] = body["group"]
                if len(acknowledged) > 12:
                    # One whose deletion is in doubt may be there or not.
                    del acknowledged[victim := choice.choice(sorted(acknowledged))]
                    lab.client.delete(victim)
                    deleted.add(victim)

    def killed(process):
        process.kill()
        time.sleep(chance.uniform(0, 1))
        process.start()

    def during(fault, seconds):
        with fault:
            time.sleep(chance.uniform(*seconds))

    def let_the_load_go_on():
        progress = len(deleted)
        wait_until(lambda: len(deleted) > progress + 2, "the load to go on", 60)

    def restored():
        back_up_etcd(lab)
        let_the_load_go_on()
        during(etcd_replaced(lab, by_backup=True), (0, 1))

    faults = [
        restored,
        lambda: during(etcd_replaced(lab, by_backup=False), (0, 1)),
        lambda: during(etcd_full(lab), (1, 2)),
        lambda: killed(lab.leader()),
        lambda: during(frozen(lab.leader().pid), (1.5, 3)),
        lambda: during(cut_off_from_etcd(lab, lab.leader()), (1.5, 3)),
        lambda: killed(chance.choice(lab.etcd)),
        lambda: during(frozen(chance.choice(lab.etcd).process.pid), (1, 2)),
        lambda: during(cut_off_from_its_peers(lab, chance.choice(lab.etcd)), (1, 3)),
    ]
    tree, loader = multicast(lab, 1, [2, 3, 4]), threading.Thread(target=load)
    with stream_of(lab, tree, rate=100) as stream:
        loader.start()
        try:
            for fault in chance.sample(faults * ROUNDS, len(faults) * ROUNDS):
                let_the_load_go_on()
                time.sleep(chance.uniform(0, 0.2))
                fault()
            let_the_load_go_on()
        finally:
            is_over.set()
            loader.join()
    revive(lab)
    lab.leader().kill()
    wait_until(lambda: all(map(is_at_rest, lab.client.requests())), "the requests to settle", 60)

    requests = {request["id"]: request for request in lab.client.requests()}
    assert {id: requests.get(id, {}).get("group") for id in acknowledged} == acknowledged
    assert not deleted & requests.keys()
    assert_all_exact(stream.receptions())
    load_on = Counter()
    for request in requests.values():
        for link in request["links"]:
            load_on[link["from"], link["to"]] += link["copies"] * (request["rate_mbps"] or 0)
    assert CAPACITY / 2 < max(load_on.values()) <= CAPACITY
    for request in filter(is_active, requests.values()):
        assert_all_exact(stream_of(lab, request).send(5))
    held = sum(len(tree_entries(lab, switch)) for switch in switch_numbers(lab))
    assert held == sum(sum(request["entries"].values()) for request in requests.values())


def test_without_etcd_trees_forward_and_nothing_changes_until_it_is_back(lab):
    tree, broken, leader = multicast(lab, 3, [4]), multicast(lab, 1, [2]), lab.leader()
    with stream_of(lab, tree) as stream:
        for member in lab.etcd[:2]:
            member.kill()
        refusal = get(leader, "requests", "POST", json=multicast_body(1, [3]))
        lab.fabric.cut_link(1, 2)
        wait_until(lambda: health(leader)["etcd_error"], "the trouble to show")
        state = get(leader, f"requests/{broken['id']}").json()["state"]
        held = tree_entries(lab, 4)
        for member in lab.etcd[:2]:
            member.start()
        repaired = lab.client.wait(broken["id"], lambda r: is_active(r) and not uses_link(r, 1, 2))
    assert refusal.status_code == 503
    assert "etcd" in refusal.json()["detail"]
    assert (state != "active", len(held)) == (True, 1)
    assert len(list(lab.client.requests())) == 2
    assert_all_exact(stream.receptions())
    assert_delivers(lab, repaired)
    lab.fabric.restore_link(1, 2)


def test_a_standby_writes_back_what_etcd_lost_and_a_newcomer_waits_for_it(lab):
    tree, old = multicast(lab, 1, [2]), lab.leader()
    standby = other(lab, old)
    wait_until(lambda: health(standby)["requests"] == 1, "the standby to be warm")
    with stream_of(lab, tree) as stream:
        with etcd_replaced(lab, by_backup=False):
            old.kill()
            old.start()
            old.wait_until_listening()
        assert lab.leader() is standby
        notice = wait_until(lambda: health(standby)["store_rewritten"], "the rewrite")
        all_active(lab)
    assert "all requests (1) were written again" in notice
    assert stored_ids(lab) == {tree["id"]}
    assert_all_exact(stream.receptions())


def test_a_full_etcd_is_named_with_its_cure_and_repairs_go_on(lab):
    tree, leader = multicast(lab, 1, [2]), lab.leader()

    def metrics():
        return httpx.get(f"{leader.url}/metrics", trust_env=False).text

    with etcd_full(lab):
        lab.fabric.cut_link(1, 2)
        repaired = lab.client.wait(tree["id"], lambda r: is_active(r) and not uses_link(r, 1, 2))
        assert_all_exact(stream_of(lab, repaired).send(5))
        refusal = get(leader, "requests", "POST", json=multicast_body(1, [3])).json()["detail"]
        assert "alarm disarm" in refusal
        assert refusal.endswith("nothing was changed")
        assert health(leader)["status"] == "degraded"
        assert "cvsap_store_failing 1" in metrics()
    wait_until(lambda: "cvsap_store_failing 0" in metrics(), "the repair to be saved")
    assert [record.repairs for record in ask_etcd(lab, Mirror).records()] == [1]
    lab.fabric.restore_link(1, 2)
