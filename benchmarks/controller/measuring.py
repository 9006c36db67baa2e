"""Measuring: how soon loss is acted on, what reading the counters costs, and false alarms."""

import itertools
import random
import time
from statistics import median

import psutil

from benchmarks.controller.simulated import milliseconds_each, simulated_grid
from benchmarks.controller.tools import megabytes, report, wait_until_final
from cvsap_ryu.lab import Lab, wait_until
from cvsap_ryu.lab.controller import OUR_APP

UNMEASURED = (OUR_APP, "benchmarks.controller.unmeasured")
ALARM = "of the packets are lost"


def multicast(lab, number, root, terminals, **fields):
    body = {"mode": "multicast", "root": root, "terminals": terminals, **fields}
    return lab.client.wait(lab.client.create({**body, "group": f"239.2.0.{number}"})["id"])


def run_loss(quick):
    """Each case has a link of its own. Total loss is a foreign flow's, so probes still pass."""
    cases = {1: (0.2, 200), 3: (1, 200), 5: (0.02, 500)}
    with Lab("ring:6") as lab:
        for switch, (share, rate) in list(cases.items())[: 1 if quick else None]:
            root, terminal = lab.layout.addresses[switch - 1 : switch + 1]
            request = multicast(lab, switch, root, [terminal])

            def is_acted_on(id=request["id"], links=request["links"]):
                now = lab.client.request(id)
                return now["links"] != links or now["state"] == "degraded"

            with lab.stream(root, request["group"], [terminal], rate=rate) as stream:
                stream.wait_for_delivery()
                if share == 1:
                    flow = f"priority=65000,ip,nw_dst={request['group']},actions=drop"
                    lab.fabric.ofctl("add-flow", switch + 1, flow)
                else:
                    lab.fabric.drop_frames(switch, switch + 1, share)
                began = time.monotonic()
                wait_until(is_acted_on, "the controller to act", 120, 0.1)
                seconds = time.monotonic() - began
            report(f"{share:.0%} loss at {rate} packets a second", f"acted on in {seconds:.1f} s")
            lab.client.delete(request["id"])


def run_cost(quick):
    """On simulated switches, where every tree counts 1,000 packets a second. The two take turns."""
    shape, count, seconds = ((5, 5), 20, 4) if quick else ((10, 10), 200, 15)
    with (
        simulated_grid(*shape, packets_a_second=1000) as ours,
        simulated_grid(*shape, apps=UNMEASURED) as baseline,
    ):
        grids = ours, baseline
        turns = [
            [milliseconds_each(grid, range(n, n + count), shape, shape) for grid in grids]
            for n in range(0, 5 * count, count)
        ]
        report(
            f"admission of {5 * count} requests on {len(ours.addresses)} switches",
            f"{1000 / median(turn[0] for turn in turns):.0f} a second",
            f"{median(turn[1] / turn[0] for turn in turns):.2f} times the rate without measuring",
        )
        for grid in grids:
            wait_until_final(grid.client)
        wait_until(
            lambda: all(r["measured"]["loss"] for r in ours.client.requests()), "losses", 90, 3
        )
        processes = [psutil.Process(grid.controller.pid) for grid in grids]
        for process in processes:
            process.cpu_percent()
        time.sleep(seconds)
        own, other = (
            f"{process.cpu_percent():.1f}% of a core, {megabytes(process.pid)[0]:.0f} MB"
            for process in processes
        )
        report("while all of them flow", own, f"{other} without measuring")
        report("alarms", str(ours.controller.log().count(ALARM)))


class HealthyTraffic:
    """Each method is one thing that is not loss."""

    def __init__(self, lab, chance):
        self.lab, self.chance, self.streams = lab, chance, {}
        hosts = lab.layout.addresses
        self.requests = [
            multicast(lab, 1, hosts[0], hosts[5:8]),
            multicast(lab, 2, hosts[8], hosts[1:3], protect=True),
            multicast(lab, 3, hosts[2], hosts[6:7], rate_mbps=0.3, meter=True),
        ]
        lab.start_agents([hosts[4]])
        body = {"mode": "aggregation", "root": hosts[3], "terminals": hosts[6:], "port": 8125}
        body |= {"function": "statsd", "sites": [{"switch": 5, "host": hosts[4]}]}
        lab.client.wait(lab.client.create({**body, "root_capacity": 1})["id"])
        self.tally = lab.tally(hosts[3], 8125, hosts[6:], rate=50)

    def stream(self, request, rate):
        size = self.chance.choice([100, 1400])
        return self.lab.stream(request["root"], request["group"], rate=rate, size=size)

    def change_rate(self):
        request, rate = self.chance.choice(self.requests), self.chance.choice([0, 2, 50, 200, 500])
        if running := self.streams.pop(request["id"], None):
            running.close()
        if rate:
            self.streams[request["id"]] = stream = self.stream(request, rate)
            stream.start()

    def burst(self):
        stream = self.stream(self.chance.choice(self.requests), 5000)
        stream.send(self.chance.choice([1, 20, 500]))
        stream.close()

    def join_or_leave(self):
        request = self.lab.client.request(self.chance.choice(self.requests)["id"])
        host = self.chance.choice(self.lab.layout.addresses[3:6])
        change = self.lab.client.leave if host in request["terminals"] else self.lab.client.join
        change(request["id"], host)

    def move(self):
        link = self.chance.choice(self.lab.client.topology()["links"])
        dear = [{"from": link["from"], "to": link["to"], "cost": 9}]
        self.lab.controller.write_network_file(self.lab.layout.network_file(links=dear))

    def starve_switches(self):
        pid, seconds = "$(cat $OVS_RUNDIR/ovs-vswitchd.pid)", self.chance.uniform(0.2, 2)
        self.lab.sandbox.run("sh", "-c", f"kill -STOP {pid}; sleep {seconds:f}; kill -CONT {pid}")

    def restart(self):
        self.lab.controller.kill()
        self.lab.controller.start()
        self.lab.wait_until_ready()


def run_soak(quick, minutes=None):
    minutes, chance = minutes or (0.5 if quick else 30), random.Random(1)
    with Lab("grid:3x3") as lab:
        traffic, measured = HealthyTraffic(lab, chance), 0
        often = [traffic.change_rate, traffic.burst, traffic.join_or_leave, traffic.move]
        steps = [*often * 6, *[traffic.starve_switches] * 3, traffic.restart]
        end = time.monotonic() + 60 * minutes
        with traffic.tally:
            for count in itertools.count(1):
                (traffic.change_rate if count < 6 else chance.choice(steps))()
                time.sleep(chance.uniform(0, 6) * (count > 5))
                measured += sum(bool(each["measured"]["loss"]) for each in lab.client.requests())
                if time.monotonic() > end:
                    break
        alarms = [line for line in lab.controller.log().splitlines() if ALARM in line]
        report(
            f"{minutes:g} minutes of healthy traffic, with {count} changes",
            f"{len(alarms)} alarms",
            f"loss was known for {measured / count:.1f} of 4 requests on average",
        )
        print(*alarms, sep="\n")
