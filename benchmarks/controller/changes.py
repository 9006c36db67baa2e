"""25 switches: how soon packets arrive, and how many a cut or a change costs.

Each scenario runs on our controller, which notes its trees, and then on the bare app, which
pushes those very trees.
"""

import random
import time
from collections import deque
from itertools import cycle, islice
from statistics import median

from benchmarks.controller.bare import bare_lab
from benchmarks.controller.tools import random_body, report, spread, stored_trees, timing_calls
from cvsap_ryu.control.rollout.installer import DRAIN_SECONDS
from cvsap_ryu.lab import Lab, Layout, load_layout
from cvsap_ryu.rules.compiler import compile_tree
from cvsap_ryu.rules.entries import Flow

RATE = 1000
LARGE_TREE_RATE = 250
"""Each packet crosses a hundred switches, and faster would saturate them."""
NETWORK = "grid:5x5"


class Ours:
    def __init__(self, lab):
        self.lab, self.client, self.trees, self.id = lab, lab.client, [], None

    def create(self, body):
        self.id = self.client.create(body)["id"]

    def join(self, host):
        self.client.join(self.id, host)

    def leave(self, host):
        self.client.leave(self.id, host)

    def expect_cut(self):
        pass

    def settle(self):
        self.client.wait(self.id)
        self.trees.append(stored_trees(self.lab)[self.id])
        return self.trees[-1]

    def finish(self):
        self.client.delete(self.id)
        self.lab.wait_until_ready()


class Replay:
    def __init__(self, lab, bare, trees):
        self.lab, self.bare, self.trees = lab, bare, deque(trees)
        bare.prepare(trees)

    def create(self, _):
        self.bare.push(self.trees[0])

    join = leave = create

    def expect_cut(self):
        self.bare.arm(self.trees[0])

    def settle(self):
        time.sleep(DRAIN_SECONDS + 0.05)
        return self.trees.popleft()

    def finish(self):
        pass


def first_packets(app, bodies):
    posts, joins = [], []
    for body in bodies:
        *first, late = body["terminals"]
        with app.lab.stream(body["root"], body["group"], body["terminals"], rate=RATE) as stream:
            posted = time.time()
            app.create({**body, "terminals": first})
            stream.wait_for_delivery(first)
            app.settle()
            joined = time.time()
            app.join(late)
            stream.wait_for_delivery()
            app.settle()
        arrivals = {host: each.first_arrival for host, each in stream.receptions().items()}
        posts.append(max(arrivals[host] for host in first) - posted)
        joins.append(arrivals[late] - joined)
        stream.close()
        app.finish()
    return {"POST to first packet": spread(posts), "join to first packet": spread(joins)}


def cuts(app, bodies, title):
    losses = []
    for body in bodies:
        app.create(body)
        first_link = next(iter(app.settle().copies))
        ends = first_link.source.switch, first_link.target.switch
        app.expect_cut()
        with app.lab.stream(body["root"], body["group"], body["terminals"], rate=RATE) as stream:
            stream.wait_for_delivery()
            app.lab.fabric.cut_link(*ends)
            stream.wait_for_delivery(packets=300)
            app.settle()
        losses.append(max(each.lost for each in stream.receptions().values()) / RATE)
        stream.close()
        app.lab.fabric.restore_link(*ends)
        app.finish()
    return {title: spread(losses)}


def changes_beside_many(app, addresses, count):
    """Joins and leaves beside a tree that serves nine tenths of the hosts."""
    chance = random.Random(1)
    root, *others = chance.sample(addresses, len(addresses))
    staying, visitors = others[: len(addresses) * 9 // 10], others[len(addresses) * 9 // 10 :]
    body = {"mode": "multicast", "root": root, "terminals": staying, "group": "239.2.1.1"}
    app.create({**body, "terminals": others})  # so that every host is known
    app.settle()
    for host in visitors:
        app.leave(host)
        before = app.settle()
    joins, written = [], []
    for host in islice(cycle(visitors), count):
        with app.lab.stream(root, body["group"], [host], rate=LARGE_TREE_RATE) as stream:
            joined = time.time()
            app.join(host)
            stream.wait_for_delivery()
        joins.append(stream.receptions()[host].first_arrival - joined)
        stream.close()
        with_host = app.settle()
        app.leave(host)
        after = app.settle()
        written += [flows_written(before, with_host), flows_written(with_host, after)]
        before = after
    app.finish()
    return {
        f"join to first packet, beside {len(staying)} receivers": spread(joins),
        "flows written for such a join or leave": f"{median(written):g}, max {max(written)}",
    }


def flows_written(before, after):
    new = set(compile_tree(after).entries()) - set(compile_tree(before).entries())
    return sum(isinstance(entry, Flow) for entry in new)


def planned_changes(app, body, count):
    staying, visitors = body["terminals"][:4], body["terminals"][4:]
    app.create({**body, "terminals": staying})
    app.settle()
    with app.lab.stream(body["root"], body["group"], staying, rate=RATE) as stream:
        for change in range(count):
            is_join = change // len(visitors) % 2 == 0
            (app.join if is_join else app.leave)(visitors[change % len(visitors)])
            app.settle()
    receptions = stream.receptions().values()
    faults = sum(each.lost + each.duplicated for each in receptions)
    app.finish()
    return {f"lost or duplicated in {count} changes": f"{faults} of {stream.sent * len(staying)}"}


def scenarios(app, quick):
    chance, count = random.Random(1), 3 if quick else 20
    bodies = [random_body(chance, app.lab.layout.addresses, n) for n in range(3 * count + 1)]
    protected = [{**body, "protect": True} for body in bodies[2 * count : -1]]
    return {
        **first_packets(app, bodies[:count]),
        **cuts(app, bodies[count : 2 * count], "traffic lost to a cut"),
        **cuts(app, protected, "traffic lost to a cut, with protect"),
        **planned_changes(app, bodies[-1], 10 if quick else 100),
    }


def latency_during_a_solve(seconds):
    """Many hosts, dear sites and thin links make a solve that lasts even on 25 switches."""
    grid, chance = load_layout(NETWORK), random.Random(1)
    hosts = [1] + [chance.randint(2, 25) for _ in range(120)]
    layout = Layout.of([(link.a, link.b) for link in grid.links], hosts)
    defaults = {"site_cost": 30, "site_capacity": 12, "link_capacity_mbps": 2}
    root, *terminals = layout.addresses
    body = {"mode": "multicast", "root": root, "terminals": terminals, "group": "239.1.1.1"}
    with Lab(layout, network_file=layout.network_file(defaults=defaults)) as lab:
        client, solves = lab.client, []
        other = client.wait(client.create({**body, "terminals": terminals[:3]})["id"])["id"]
        with timing_calls(client.health, client.topology, lambda: client.request(other)) as times:
            deadline = time.monotonic() + seconds
            while time.monotonic() < deadline:
                solves.append(client.plan({**body, "time_limit": seconds})["solution"]["seconds"])
    return f"API latency during {len(solves)} solves of up to {max(solves):.1f} s", spread(times)


def run_branches(quick):
    network, count = ("grid:5x5", 4) if quick else ("grid:10x10", 18)
    with Lab(network) as lab:
        ours = Ours(lab)
        figures = changes_beside_many(ours, lab.layout.addresses, count)
    with bare_lab(network) as (lab, bare):
        baseline = changes_beside_many(Replay(lab, bare, ours.trees), lab.layout.addresses, count)
    report("", "cvsap-ryu", "bare Ryu app")
    for measure, figure in figures.items():
        report(measure, figure, baseline[measure])


def run_endurance(quick):
    """Each change follows as soon as the last is active, so old trees are still draining."""
    count, chance = 200 if quick else 10_000, random.Random(1)
    with Lab(NETWORK) as lab:
        client, body = lab.client, random_body(chance, lab.layout.addresses, 0, terminals=16)
        staying, visitors = body["terminals"][:4], body["terminals"][4:]
        id = client.wait(client.create(body)["id"])["id"]
        present, start = set(visitors), time.monotonic()
        with lab.stream(body["root"], body["group"], body["terminals"], rate=RATE // 2) as stream:
            for _ in range(count):
                host = chance.choice(visitors)
                request = (client.leave if host in present else client.join)(id, host)
                present ^= {host}
                while request["state"] != "active":
                    time.sleep(0.008)
                    request = next(client.requests())
        receptions = stream.receptions()
        lost = sum(receptions[host].lost for host in staying)
        report(f"{count} changes", f"{time.monotonic() - start:.0f} s")
        report("lost by those who stayed", f"{lost} of {stream.sent * len(staying)}")
        report("duplicated for anybody", str(sum(r.duplicated for r in receptions.values())))


def run(quick):
    seconds = 3 if quick else 15
    with Lab(NETWORK) as lab:
        ours = Ours(lab)
        figures = scenarios(ours, quick)
    with bare_lab(NETWORK) as (lab, bare):
        baseline = scenarios(Replay(lab, bare, ours.trees), quick)
        with timing_calls(bare.switches) as idle:
            time.sleep(seconds / 3)
    report("", "cvsap-ryu", "bare Ryu app")
    for measure, figure in figures.items():
        report(measure, figure, baseline[measure])
    report(*latency_during_a_solve(seconds), f"{spread(idle)} (idle)")
