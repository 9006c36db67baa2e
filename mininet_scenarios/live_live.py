"""A live-live pair: a link dies silently, the controller is dead too, and nobody misses a packet.

sudo .venv/bin/python mininet_scenarios/live_live.py
"""

import sys
from pathlib import Path

from cvsap_ryu.lab import Lab, load_layout, wait_until

GROUPS = {"red": "239.1.1.1", "blue": "239.1.1.2"}

europe = load_layout(str(Path(__file__).parents[1] / "topologies" / "europe.gml"))
studio = europe.host_at("London")
viewers = {europe.host_at(city): city for city in ("Madrid", "Rome", "Warsaw")}

with Lab(europe) as lab:
    body = {"mode": "multicast", "root": studio, "terminals": list(viewers), "rate_mbps": 4}
    bodies = [{**body, "group": group} for group in GROUPS.values()]
    pair = lab.client.wait_batch(lab.client.create_batch(bodies, disjoint="links")["id"])
    for colour, request in zip(GROUPS, pair["requests"], strict=True):
        cost, shared = request["solution"]["cost"], len(request["shared"])
        print(f"The {colour} tree costs {cost:g}, and its routes share {shared} links")

    lab.controller.kill()
    link, names = pair["requests"][0]["links"][0], pair["requests"][0]["switch_names"]
    red, blue = (lab.stream(studio, group, viewers) for group in GROUPS.values())
    with red, blue:
        red.wait_for_delivery()
        lab.fabric.silence_link(link["from"], link["to"])
        print(f"The link from {names[link['from']]} to {names[link['to']]} goes silent")
        sent = red.sent
        wait_until(lambda: red.sent > sent + 200, "200 more packets")

    on_red, on_blue = red.receptions(), blue.receptions()
    for host, city in viewers.items():
        print(f"{city}: {on_red[host].lost} lost on red, {on_blue[host].lost} on blue")

is_whole = all(on_red[host].exact or on_blue[host].exact for host in viewers)
sys.exit(0 if is_whole else "A viewer lost packets on both streams.")
