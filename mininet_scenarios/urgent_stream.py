"""A full backbone makes room for an urgent stream: first by moving another, then by priority.

sudo .venv/bin/python mininet_scenarios/urgent_stream.py
"""

import sys

from cvsap_ryu.client import is_settled
from cvsap_ryu.lab import Lab, load_layout

STUDIO, TRANSMITTER = "10.0.0.1", "10.0.0.2"

# Each link has room for one stream. The direct link takes 2 ms, and the way round 6 ms.
ring = load_layout("ring:4")
network_file = ring.network_file(defaults={"link_capacity_mbps": 10, "link_delay_ms": 2})


def body(group, **terms):
    stream = {"mode": "multicast", "root": STUDIO, "terminals": [TRANSMITTER], "rate_mbps": 8}
    return {**stream, "group": group, **terms}


with Lab(ring, network_file=network_file) as lab:
    client = lab.client
    film = client.wait(client.create(body("239.1.1.1"))["id"])
    print(f"A film takes the direct link: {film['solution']['delay']:g} ms")

    with lab.stream(STUDIO, "239.1.1.1", [TRANSMITTER]) as viewers:
        interview = body("239.1.1.2", max_delay_ms=3, priority=1)
        print("A live interview would move", len(client.plan(interview)["moves"]), "stream")
        client.wait(client.create(interview)["id"])
        film = client.wait(film["id"])
        viewers.wait_for_delivery()
    moved = viewers.receptions()[TRANSMITTER]
    print(f"The film goes the way round: {film['solution']['delay']:g} ms, {moved.lost} lost")

    # Now both ways are full, so the lowest priority has to give way.
    news = client.wait(client.create(body("239.1.1.3", priority=9))["id"])
    film = client.wait(film["id"], is_settled)
    print(f"Breaking news is on air. The film is {film['state']}: {film['reason']}")
    on_air = lab.stream(STUDIO, "239.1.1.3", [TRANSMITTER]).send(100)[TRANSMITTER]

    client.delete(news["id"])
    client.wait(film["id"])
    back = lab.stream(STUDIO, "239.1.1.1", [TRANSMITTER]).send(100)[TRANSMITTER]
    print(f"The news is over, and the film is back by itself: {back.received} of 100 packets")

sys.exit(0 if moved.exact and on_air.exact and back.exact else "A stream was disturbed.")
