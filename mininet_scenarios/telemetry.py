"""Telemetry in a fat tree: agents merge twelve servers' StatsD counters on their way up.

sudo .venv/bin/python mininet_scenarios/telemetry.py
"""

import sys

from cvsap_ryu.lab import Lab, load_layout

STATSD_PORT = 8125

fat_tree = load_layout("fattree:4")
switch_of = dict(zip(fat_tree.addresses, fat_tree.hosts, strict=True))
# The first pod holds the collector. In each of the others, one server also runs an agent.
collector = fat_tree.addresses[0]
servers = fat_tree.addresses[4:]
agents = servers[::4]

with Lab(fat_tree) as lab:
    lab.start_agents(agents)
    request = lab.client.create(
        {
            "mode": "aggregation",
            "root": collector,
            "terminals": servers,
            "port": STATSD_PORT,
            "function": "statsd",
            "window": 0.25,
            "root_capacity": 1,
            "sites": [{"switch": switch_of[host], "host": host, "capacity": 6} for host in agents],
        }
    )
    solution = lab.client.wait(request["id"])["solution"]
    print("Merging on", ", ".join(solution["active_sites"]), "at a cost of", solution["cost"])

    counters = lab.tally(collector, STATSD_PORT, servers)
    totals = counters.send(100)
    print(f"The servers sent {counters.sent.total()} packets.")
    print(f"The collector got {counters.packets}, and they add up to {totals.total()}.")

sys.exit(0 if totals == counters.sent else "The totals are wrong.")
