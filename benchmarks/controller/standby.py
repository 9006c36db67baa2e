"""A takeover by a standby, beside the plain restart of a lone controller."""

import os
import random
import signal
import time
from collections import defaultdict
from contextlib import ExitStack, suppress

import httpx

from benchmarks.controller.tools import random_body, report, wait_until_all_active, wait_until_final
from cvsap_ryu.client import Client
from cvsap_ryu.lab import Lab, wait_until

STREAMS = 3


def admit(lab, count):
    chance, start = random.Random(1), time.monotonic()
    bodies = [random_body(chance, lab.layout.addresses, number) for number in range(count)]
    ids = [lab.client.create(body)["id"] for body in bodies]
    wait_until_all_active(lab.client)
    return count / (time.monotonic() - start), ids


def flow_ages(lab):
    dump = "for s in $(ovs-vsctl list-br); do ovs-ofctl -O OpenFlow13 dump-flows $s; done"
    flows = lab.sandbox.run("sh", "-c", dump).splitlines()
    ours = (f for f in flows if "cookie=0xc5a9" in f and "cookie=0xc5a9000000000001," not in f)
    return [float(flow.partition("duration=")[2].partition("s")[0]) for flow in ours]


def interruption(lab, ids, end, cut=None):
    """Seconds from the signal until the API answers, and until every request is active."""
    requests = [lab.client.request(id) for id in ids[:STREAMS]]
    leader = lab.leader()
    with ExitStack() as stack:
        url = next((each.url for each in lab.controllers if each is not leader), lab.url)
        http = stack.enter_context(httpx.Client(base_url=f"{url}/cvsap/v1", trust_env=False))
        client = stack.enter_context(Client(url))
        streams = [lab.stream(r["root"], r["group"], r["terminals"], rate=100) for r in requests]
        for stream in streams:
            stack.enter_context(stream).wait_for_delivery()

        def serves():
            with suppress(httpx.TransportError):
                return http.get("/requests", params={"limit": 1}).status_code == 200

        start = time.monotonic()
        os.kill(leader.pid, end)
        if cut:
            lab.fabric.cut_link(*cut)
        if not lab.etcd:
            leader.kill()
            leader.start()
        wait_until(serves, "an answer", interval=0.01)
        answers = time.monotonic() - start
        wait_until_all_active(client, interval=0.02)
        active = time.monotonic() - start
    lost = sum(got.lost for stream in streams for got in stream.receptions().values())
    elapsed, ages = time.monotonic() - start, flow_ages(lab)
    for stream in streams:
        stream.close()
    rewritten = sum(age < elapsed for age in ages)
    return (
        f"answers {answers:.2f} s, active {active:.2f} s",
        f"{lost} packets lost, {rewritten} of {len(ages)} flows rewritten",
    )


def quiet_link(lab, ids):
    """The link with the fewest trees, of those that no sampled stream takes, and its trees."""
    users = defaultdict(set)
    for request in lab.client.requests():
        for link in request["links"]:
            users[frozenset((link["from"], link["to"]))].add(request["id"])
    spared = (pair for pair in users.items() if pair[1].isdisjoint(ids[:STREAMS]))
    return min(spared, key=lambda pair: len(pair[1]))


def revive(lab):
    for controller in lab.controllers:
        if not controller.running:
            controller.start()
            lab.wait_until_ready()
            time.sleep(3)  # it works out the rules of every request
    wait_until_final(lab.client)  # so that no better tree rewrites a flow in the takeover


def load(quick):
    return ("grid:4x4", 100) if quick else ("grid:10x10", 1000)


def run_handover(quick):
    network, count = load(quick)
    with Lab(network, standbys=1, etcd_members=3) as lab:
        _, ids = admit(lab, count)
        for _ in range(1 if quick else 3):
            revive(lab)
            report("takeover after SIGTERM", *interruption(lab, ids, signal.SIGTERM))


def run(quick):
    network, count = load(quick)
    with Lab(network, standbys=1, etcd_members=3) as lab:
        rate, ids = admit(lab, count)
        report(f"{count} requests become active, with etcd", f"{rate:.1f} a second")
        for end in (signal.SIGKILL, signal.SIGTERM) * (1 if quick else 3):
            revive(lab)
            report(f"takeover after {end.name}", *interruption(lab, ids, end))
        revive(lab)
        link, hit = quiet_link(lab, ids)
        title = f"SIGKILL, and a cut under {len(hit)} trees"
        report(title, *interruption(lab, ids, signal.SIGKILL, link))
    with Lab(network) as lab:
        rate, ids = admit(lab, count)
        report("the same with SQLite", f"{rate:.1f} a second")
        wait_until_final(lab.client)
        report("restart after SIGKILL", *interruption(lab, ids, signal.SIGKILL))
