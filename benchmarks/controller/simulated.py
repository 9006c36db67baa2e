"""Simulated switches: how time and memory grow with the load, and what many cycles leave."""

import itertools
import json
import math
import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from statistics import fmean, median
from types import SimpleNamespace

import httpx
import numpy as np
import psutil

from benchmarks.controller.tools import megabytes, random_body, report, wait_until_all_active
from cvsap_ryu.client import Client
from cvsap_ryu.lab.controller import API_PORT, OUR_APP, Controller
from cvsap_ryu.lab.emulation import OPENFLOW_PORT
from cvsap_ryu.lab.layout import host_address
from cvsap_ryu.lab.relay import Relay
from cvsap_ryu.lab.sandbox import Sandbox

AUDIT_CYCLE_SECONDS = 15


@contextmanager
def simulated_grid(rows, columns, network_file="", apps=(OUR_APP,), packets_a_second=0):
    with Sandbox() as sandbox, closing(Relay(sandbox, API_PORT)) as relay:
        controller = Controller(sandbox, list(apps), {})
        controller.write_network_file(network_file)
        controller.start()
        controller.wait_until_listening()
        module, size = (
            "benchmarks.controller.switch_simulator",
            (rows, columns, OPENFLOW_PORT, packets_a_second),
        )
        simulator = sandbox.start(sys.executable, "-m", module, *map(str, size), log="switches.log")
        with Client(relay.url) as client:
            controller.wait_for_links(client, 2 * rows * columns - rows - columns)
            addresses = [host_address(number + 1) for number in range(rows * columns)]
            root, *others = addresses
            body = {"mode": "multicast", "root": root, "terminals": others, "group": "239.0.0.1"}
            # Finding the silent hosts is a one-off, which would burden the smaller load more.
            client.delete(client.wait(client.create(body)["id"], timeout=120)["id"])
            yield SimpleNamespace(
                client=client,
                controller=controller,
                simulator=simulator,
                addresses=addresses,
                shape=(rows, columns),
            )


def idle_share_of_a_core(pid, seconds):
    """The first audit decodes every table, so it is waited out."""
    time.sleep(seconds)
    return psutil.Process(pid).cpu_percent(seconds) / 100


def milliseconds_each(grid, numbers, reach, area):
    """Each request's hosts lie in a block of `reach` rows and columns, anywhere in the `area`."""
    addresses = np.reshape(grid.addresses, grid.shape)
    chance, start = random.Random(numbers[0]), time.monotonic()
    for number in numbers:
        top, left = (chance.randint(0, a - b) for a, b in zip(area, reach, strict=True))
        block = addresses[top:, left:][: reach[0], : reach[1]]
        grid.client.create(random_body(chance, block.ravel().tolist(), number))
    wait_until_all_active(grid.client, timeout=1800, interval=0.02)
    return (time.monotonic() - start) / len(numbers) * 1000


def run_growth(quick):
    """The machine's speed drifts, so the two networks take turns."""
    shapes, count = (((2, 5), (10, 10)), 20) if quick else (((5, 10), (20, 25)), 200)
    with simulated_grid(*shapes[0]) as small, simulated_grid(*shapes[1]) as large:
        idle = idle_share_of_a_core(large.controller.pid, 2 if quick else AUDIT_CYCLE_SECONDS)
        report(f"an idle controller on {len(large.addresses)} switches", f"{idle:.1%} of a core")
        # The last set-up keeps every request in one corner of the large network.
        setups = ((small, small.shape), (large, large.shape), (large, small.shape))
        numbers = itertools.count()
        turns = [
            [
                milliseconds_each(grid, list(itertools.islice(numbers, count)), small.shape, area)
                for grid, area in setups
            ]
            for _ in range(7)
        ]
        for place, (grid, area) in enumerate(setups):
            report(
                f"{len(grid.addresses)} switches, of which {math.prod(area)} are used",
                f"{median(turn[place] for turn in turns):.1f} ms a request",
                f"{median(turn[place] / turn[0] for turn in turns):.2f} times the first",
            )


def processor_seconds(pid):
    """Of the controller and its workers."""
    process = psutil.Process(pid)
    return sum(sum(each.cpu_times()[:2]) for each in (process, *process.children(recursive=True)))


def run_full_link(quick):
    """One stream fills the link in the far corner of one network. The two take turns."""
    shape, count = ((6, 6), 40) if quick else ((10, 10), 200)
    last = math.prod(shape)
    file = json.dumps({"links": [{"from": last - 1, "to": last, "capacity_mbps": 100}]})
    with simulated_grid(*shape) as free, simulated_grid(*shape, file) as full:
        root, terminal = full.addresses[-2:]
        filler = {"mode": "multicast", "root": root, "terminals": [terminal], "rate_mbps": 100}
        full.client.wait(full.client.create({**filler, "group": "239.0.0.2"})["id"])

        def milliseconds(grid, turn):
            before = processor_seconds(grid.controller.pid)
            milliseconds_each(grid, range(turn * count, (turn + 1) * count), shape, shape)
            return (processor_seconds(grid.controller.pid) - before) / count * 1000

        turns = [[milliseconds(grid, turn) for grid in (free, full)] for turn in range(7)]
        for place, title in enumerate(("every link has room", "one link is full")):
            report(
                f"processor time when {title}",
                f"{median(turn[place] for turn in turns):.1f} ms a request",
                f"{median(turn[place] / turn[0] for turn in turns):.2f} times the first",
            )


def run_many(quick):
    shape, count = ((10, 10), 500) if quick else ((20, 25), 10_000)
    with simulated_grid(*shape) as grid:
        for numbers in (range(count // 10), range(count // 10, count)):
            each = milliseconds_each(grid, numbers, shape, shape)
            own, workers = megabytes(grid.controller.pid)
            flows = [request["entries"]["flows"] for request in grid.client.requests()]
            report(
                f"up to {len(flows)} requests, of {fmean(flows):.0f} flows each",
                f"{each:.1f} ms a request",
                f"{own:.0f} MB, and {workers:.0f} MB in workers",
            )


def run_churn(quick):
    marks = (0, 100, 300) if quick else (0, 1000, 5000, 10_000, 15_000)
    with simulated_grid(10, 10) as grid, ThreadPoolExecutor(8) as threads:
        client = grid.client

        def cycle(number):
            body = random_body(random.Random(number), grid.addresses, number)
            client.delete(client.wait(client.create(body)["id"])["id"])

        for first, end in itertools.pairwise(marks):
            start = time.monotonic()
            list(threads.map(cycle, range(first, end)))
            rate = (end - first) / (time.monotonic() - start)
            time.sleep(1)  # the simulator's next count
            own, workers = megabytes(grid.controller.pid)
            flows, groups = grid.simulator.output().split()[-2:]
            metrics = httpx.get(f"{client.url}/metrics", trust_env=False).text
            trees = float(metrics.partition("\ncvsap_trees ")[2].split()[0])
            report(
                f"after {end} cycles, at {rate:.0f} a second",
                f"{own:.1f} MB, workers {workers:.1f} MB",
                f"{flows} flows, {groups} groups, {trees:.0f} trees with labels, "
                f"{psutil.Process(grid.controller.pid).num_threads()} threads",
            )
