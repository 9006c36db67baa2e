"""100 Open vSwitch switches with a thousand trees."""

import json
import math
import random
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from typing import NamedTuple

from benchmarks.controller.bare import bare_lab
from benchmarks.controller.tools import (
    random_body,
    report,
    spread,
    stored_trees,
    timing_calls,
    wait_until_all_active,
    wait_until_final,
)
from cvsap_ryu.lab import Lab, load_layout, wait_until

CLIENTS = 8


class Cut(NamedTuple):
    switches: tuple[int, int]
    seconds: float
    hit: list
    repaired: list
    """The trees that used the link, as they were before and afterwards."""
    others_moved: int


def discovery(lab):
    """Seconds from the last connection to the last link, on switches that hold no rule."""
    lab.controller.kill()
    for switch in range(1, len(lab.layout.switches) + 1):
        lab.fabric.ofctl("del-flows", switch)
    lab.controller.start()
    lab.controller.wait_for_switches(len(lab.layout.switches))
    connected = time.monotonic()
    lab.controller.wait_for_links(lab.client, len(lab.layout.links))
    return time.monotonic() - connected


def admit(lab, bodies):
    client, ids, posts = lab.client, [], []

    def read_one():
        client.request(random.choice(ids)) if ids else client.health()

    start = time.monotonic()
    with timing_calls(client.health, read_one) as reads:
        for body in bodies:
            before = time.perf_counter()
            ids.append(client.create(body)["id"])
            posts.append(time.perf_counter() - before)
        wait_until_all_active(client)
    return len(bodies) / (time.monotonic() - start), reads + posts


def admit_like_the_bare_app(lab, bodies):
    start = time.monotonic()
    with ThreadPoolExecutor(CLIENTS) as threads:
        list(threads.map(lab.client.create, bodies))
    wait_until_all_active(lab.client)
    return len(bodies) / (time.monotonic() - start)


def whole_streams(lab, bodies):
    exact = 0
    for body in bodies:
        stream = lab.stream(body["root"], body["group"], body["terminals"], rate=200)
        exact += all(each.exact for each in stream.send(50).values())
        stream.close()
    return exact


def cut_under(lab, wanted, rank):
    """Of the links that carry at least the wanted number of trees, cuts the one at this rank."""
    before = stored_trees(lab)
    links = {id: {tuple(sorted(hop)) for hop in tree.copies} for id, tree in before.items()}
    load = Counter(link for used in links.values() for link in used)
    link = sorted((each for each in load if load[each] >= wanted), key=load.get)[rank]
    hit = {id for id, used in links.items() if link in used}
    known, switches = lab.client.health()["links"], (link[0].switch, link[1].switch)
    start = time.monotonic()
    lab.fabric.cut_link(*switches)
    wait_until(lambda: lab.client.health()["links"] < known, "the cut to be seen", interval=0.01)
    wait_until_all_active(lab.client, interval=0.02)
    seconds = time.monotonic() - start
    wait_until_final(lab.client)
    after = stored_trees(lab)
    moved = {id for id, tree in after.items() if tree != before[id]}
    return Cut(
        switches,
        seconds,
        *([trees[id] for id in hit] for trees in (before, after)),
        len(moved - hit),
    )


def cut_and_mend(lab, wanted, rank):
    cut = cut_under(lab, wanted, rank)
    lab.fabric.restore_link(*cut.switches)
    lab.wait_until_ready()
    time.sleep(2)  # the hold-down, after which trees move back
    wait_until_final(lab.client)
    return cut


def restart(lab):
    def ages():
        switches = range(1, len(lab.layout.switches) + 1)
        flows = [flow for switch in switches for flow in lab.fabric.flows(switch, counters=True)]
        ours = [flow for flow in flows if not flow.startswith("cookie=0xc5a9000000000001,")]
        return [float(flow.partition("duration=")[2].partition("s")[0]) for flow in ours]

    count = len(ages())
    start = time.monotonic()
    lab.controller.kill()
    lab.controller.start()
    lab.controller.wait_for_switches(len(lab.layout.switches))
    connected = time.monotonic() - start
    lab.wait_until_ready()
    wait_until_all_active(lab.client)
    seconds = time.monotonic() - start
    wait_until_final(lab.client)
    elapsed, after = time.monotonic() - start, ages()
    return seconds, connected, sum(age < elapsed for age in after) + abs(len(after) - count), count


def soak(lab, bodies, seconds, chance):
    """Streams run and requests come and go. Every lost link is a false one."""
    logged, cycles = len(lab.controller.log()), 0
    streams = [lab.stream(b["root"], b["group"], b["terminals"], rate=50) for b in bodies]
    for stream in streams:
        stream.start()
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        body = random_body(chance, lab.layout.addresses, 60_000)
        lab.client.delete(lab.client.wait(lab.client.create(body)["id"])["id"])
        cycles += 1
    for stream in streams:
        stream.stop()
    whole = sum(all(each.exact for each in stream.receptions().values()) for stream in streams)
    return lab.controller.log()[logged:].count(" is down"), cycles, whole


def priced_sites(chance, switches):
    chosen = chance.sample(range(1, switches + 1), 20)
    return [{"switch": switch, "cost": chance.randint(1, 5)} for switch in chosen]


def run_bare(network, trees, rate, cuts=()):
    """`rate` and `cuts` are ours, to which the bare app's are compared."""
    with bare_lab(network) as (lab, bare), ThreadPoolExecutor(CLIENTS) as threads:
        bare.prepare(trees)
        start = time.monotonic()
        list(threads.map(bare.push, trees))
        own = len(trees) / (time.monotonic() - start)
        report("the bare app pushes the same trees", f"{own:.1f} a second", f"we {rate / own:.2f}")
        if cuts:
            seconds = median(bare_repair(lab, bare, cut) for cut in cuts)
            ratio = median(cut.seconds for cut in cuts) / seconds
            report("and repairs the same cuts", f"{seconds:.2f} s", f"we {ratio:.2f} times")


def bare_repair(lab, bare, cut):
    bare.prepare(cut.hit)
    list(map(bare.push, cut.hit))
    bare.prepare(cut.repaired)
    list(map(bare.arm, cut.repaired))
    time.sleep(1)  # for the removals of the pushes before
    before, start = bare.repaired(), time.monotonic()
    lab.fabric.cut_link(*cut.switches)
    wait_until(lambda: bare.repaired() > before, "the bare app's repair", interval=0.02)
    seconds = time.monotonic() - start
    lab.fabric.restore_link(*cut.switches)
    return seconds


def run_priced(quick):
    network, count = ("grid:6x6", 100) if quick else ("grid:10x10", 500)
    chance = random.Random(1)
    with Lab(network) as lab:
        hosts, switches = lab.layout.addresses, len(lab.layout.switches)
        bodies = [
            random_body(chance, hosts, number, sites=priced_sites(chance, switches))
            for number in range(2 * count)
        ]
        rate, latencies = admit(lab, bodies[:count])
        report(f"{count} requests with 20 priced sites become active", f"{rate:.1f} a second")
        report("API latency meanwhile", spread(latencies))
        wait_until_final(lab.client)
        rate = admit_like_the_bare_app(lab, bodies[count:])
        report(f"{count} more from {CLIENTS} clients", f"{rate:.1f} a second")
        trees = list(stored_trees(lab).values())
    run_bare(network, trees, rate)


def run_busiest_cut(quick):
    """Every sender is on the first switch, and its link to the right is the only cheap way out."""
    network, count = ("grid:6x6", 100) if quick else ("grid:10x10", 1000)
    chance, layout = random.Random(1), load_layout(network)
    side = math.isqrt(len(layout.switches))
    file = {"links": [{"from": 1, "to": 1 + side, "cost": 50}]}
    with Lab(layout, network_file=json.dumps(file)) as lab:
        root, *others = layout.addresses
        bodies = [random_body(chance, others, n, root=root) for n in range(count)]
        rate = admit_like_the_bare_app(lab, bodies)
        wait_until_final(lab.client)
        trees, cut = list(stored_trees(lab).values()), cut_under(lab, count, 0)
        report(f"a cut under {len(cut.repaired)} trees is repaired", f"{cut.seconds:.2f} s")
    run_bare(network, trees, rate, [cut])


def run_admission(quick):
    network, count = ("grid:6x6", 100) if quick else ("grid:10x10", 1000)
    chance = random.Random(1)
    with Lab(network) as lab:
        bodies = [random_body(chance, lab.layout.addresses, number) for number in range(count)]
        rate = admit_like_the_bare_app(lab, bodies)
        report(f"{count} requests from {CLIENTS} clients become active", f"{rate:.1f} a second")
        wait_until_final(lab.client)
        trees = list(stored_trees(lab).values())
        cuts = [cut_and_mend(lab, count // 10, rank) for rank in range(5)]
        hit, repairs = [len(cut.repaired) for cut in cuts], [cut.seconds for cut in cuts]
        report(
            f"5 cuts under {min(hit)} to {max(hit)} trees are repaired",
            f"{median(repairs):.2f} s, max {max(repairs):.2f}",
            f"{sum(cut.others_moved for cut in cuts)} other trees moved",
        )
    run_bare(network, trees, rate, cuts)


def run(quick):
    network, count, seconds = ("grid:6x6", 100, 10) if quick else ("grid:10x10", 1000, 60)
    chance = random.Random(1)
    with Lab(network) as lab:
        report("last connection to last link", f"{discovery(lab):.2f} s")
        bodies = [random_body(chance, lab.layout.addresses, number) for number in range(count)]
        rate, latencies = admit(lab, bodies)
        report(f"{count} requests become active", f"{rate:.1f} a second")
        report("API latency meanwhile", spread(latencies))
        report(
            "sampled streams that arrive whole",
            f"{whole_streams(lab, bodies[:: count // 20])} of 20",
        )
        wait_until_final(lab.client)
        trees = list(stored_trees(lab).values())
        entries = [request["entries"] for request in lab.client.requests()]
        flows, groups = (
            sum(each[kind] for each in entries) / count for kind in ("flows", "groups")
        )
        report("entries for each tree", f"{flows:.1f} flows, {groups:.1f} groups")
        total, connected, rewritten, flows = restart(lab)
        report("kill -9 to all active", f"{total:.1f} s", f"last switch back at {connected:.1f} s")
        report("flows rewritten by the restart", f"{rewritten} of {flows}")
        losses, cycles, whole = soak(lab, bodies[:5], seconds, chance)
        report(
            f"false link losses in {seconds} s",
            str(losses),
            f"{cycles} requests, {whole} of 5 streams whole",
        )
    run_bare(network, trees, rate)
