"""Live TV on a backbone: viewers tune in and out, and those who stay miss no packet.

sudo .venv/bin/python mininet_scenarios/live_tv.py
"""

import sys
from pathlib import Path

from cvsap_ryu.lab import Lab, load_layout

CHANNEL = "239.1.1.1"
VIDEO_PACKET = 7 * 188  # seven MPEG transport packets

europe = load_layout(str(Path(__file__).parents[1] / "topologies" / "europe.gml"))
studio = europe.host_at("London")
viewers = {europe.host_at(city): city for city in ("Madrid", "Rome", "Vienna", "Warsaw")}
latecomer = europe.host_at("Stockholm")
# A switch that copies costs as much as 150 km of fibre, and makes at most three copies.
network_file = europe.network_file(defaults={"site_cost": 150, "site_capacity": 3})

with Lab(europe, network_file=network_file) as lab:
    channel = lab.client.create(
        {
            "mode": "multicast",
            "root": studio,
            "terminals": list(viewers),
            "group": CHANNEL,
            "rate_mbps": 4,
        }
    )["id"]
    print("On air at a cost of", lab.client.wait(channel)["solution"]["cost"])

    with lab.stream(studio, CHANNEL, viewers, rate=350, size=VIDEO_PACKET) as programme:
        programme.listen(latecomer)
        lab.client.join(channel, latecomer)
        print("Stockholm tunes in:", lab.client.wait(channel)["solution"]["cost"])
        programme.wait_for_delivery()

        lab.client.leave(channel, latecomer)
        print("Stockholm tunes out:", lab.client.wait(channel)["solution"]["cost"])
        programme.wait_for_delivery(viewers)

    got = programme.receptions()
    for host, city in viewers.items():
        print(f"{city}: {got[host].received} of {programme.sent} packets")

sys.exit(0 if all(got[host].exact for host in viewers) else "A viewer who stayed was disturbed.")
