"""Streams arrive one by one on a real map until one is refused, beside the same solved offline."""

import json
import random
import time
from statistics import median

from benchmarks.controller.tools import random_body, report
from cvsap_ryu import JointInstance, Link, Site, TreeRequest, solve
from cvsap_ryu.lab import Lab, load_layout

MAP = "sndlib/germany50"
RECEIVERS = 6


def offline_instance(layout, file, bodies, streams_a_link):
    switch_of = dict(zip(layout.addresses, layout.hosts, strict=True))
    links = [Link(each["from"], each["to"], each["cost"], streams_a_link) for each in file["links"]]
    requests = [
        TreeRequest("multicast", switch_of[b["root"]], tuple(map(switch_of.get, b["terminals"])))
        for b in bodies
    ]
    return JointInstance(requests, [Site(switch) for switch in switch_of.values()], links)


def admit_until_refused(lab, bodies):
    """Seconds for each request that made room, how many got in, and the refusal."""
    client, waits = lab.client, []
    for admitted, body in enumerate(bodies):
        moves, start = lab.controller.log().count("makes room"), time.monotonic()
        request = client.create(body)
        while request["state"] in ("solving", "installing"):
            time.sleep(0.01)
            request = client.request(request["id"])
        if request["state"] != "active":
            return waits, admitted, request["reason"]
        if lab.controller.log().count("makes room") > moves:
            waits.append(time.monotonic() - start)
    raise RuntimeError("every stream fits")


def run(quick, seeds=(1, 2)):
    streams_a_link, patience = (4, 5) if quick else (20, 20)
    layout = load_layout(MAP)
    costs = [{"from": each.a, "to": each.b, "cost": each.cost} for each in layout.links]
    file = {"defaults": {"link_capacity_mbps": streams_a_link}, "links": costs}
    for seed in seeds[:1] if quick else seeds:
        chance = random.Random(seed)
        bodies = [random_body(chance, layout.addresses, n, RECEIVERS) for n in range(400)]
        with Lab(layout, network_file=json.dumps(file)) as lab:
            waits, admitted, reason = admit_until_refused(lab, bodies)
        fitting, status = admitted, "feasible"
        while status in ("feasible", "optimal"):
            fitting += 1
            instance = offline_instance(layout, file, bodies[:fitting], streams_a_link)
            status = solve(instance, time_limit=patience, gap=1).status
        report(
            f"seed {seed}: streams before the first refusal",
            f"{admitted} ({reason.partition(':')[0]})",
            f"offline {fitting - 1} ({status} with one more)",
        )
        if waits:
            report(
                f"{len(waits)} of them made room", f"{median(waits):.2f} s, max {max(waits):.2f}"
            )
