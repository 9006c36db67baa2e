"""How evenly streams fill a fat tree, beside a linear program's bound. Time is simulated."""

import random
import tempfile
import time
from itertools import product
from pathlib import Path

import pyscipopt

from benchmarks.controller.tools import report
from tests.support.world import World

RATES_MBPS = (2, 10, 25)
NETWORK = {"defaults": {"link_capacity_mbps": 100_000}}


class FatTree:
    def __init__(self, pods):
        self.half = half = pods // 2
        self.edges = [("edge", *each) for each in product(range(pods), range(half))]
        self.links = []
        for pod, column, index in product(range(pods), range(half), range(half)):
            middle = ("middle", pod, column)
            self.links += [(("edge", pod, index), middle), (middle, ("core", column, index))]
        switches = dict.fromkeys([*self.edges, *(end for link in self.links for end in link)])
        self.number = {switch: n for n, switch in enumerate(switches, 1)}

    def cheapest_trees(self, root, terminals):
        """Each has one switch above the edge in each pod, and one core switch if it needs any."""
        for column, index in product(range(self.half), repeat=2):
            home, core = ("middle", root[1], column), ("core", column, index)
            arcs = {(root, home)}
            for edge in terminals:
                middle = ("middle", edge[1], column)
                arcs |= {(middle, edge), *[(home, core), (core, middle)] * (middle != home)}
            yield arcs

    def least_fullest_link(self, streams):
        """Even if each stream could be split over all of its cheapest trees."""
        model, loads = pyscipopt.Model(), {}
        model.hideOutput()
        fullest = model.addVar(obj=1)
        for root, terminals, rate in streams:
            shares = []
            for arcs in self.cheapest_trees(root, terminals):
                shares.append(model.addVar())
                for arc in arcs:
                    loads.setdefault(arc, []).append(rate * shares[-1])
            model.addCons(pyscipopt.quicksum(shares) == 1)
        for load in loads.values():
            model.addCons(pyscipopt.quicksum(load) <= fullest)
        model.optimize()
        return model.getDualbound()


def run(quick):
    fat_tree, chance = FatTree(8), random.Random(1)
    ends = [
        chance.sample(fat_tree.edges, chance.randint(2, 9)) for _ in range(300 if quick else 1000)
    ]
    streams = [(root, terminals, chance.choice(RATES_MBPS)) for root, *terminals in ends]
    least = fat_tree.least_fullest_link(streams)

    def show(measure, world, note=""):
        fullest = max(world.ledger.used.get(hop, 0) for hop in world.topology.hops) / 1e6
        report(measure, f"{fullest:g} Mbit/s, {fullest / least:.2f} times the least", note)

    report(
        f"{len(streams)} streams on {len(fat_tree.number)} switches", f"at least {least:.1f} Mbit/s"
    )
    for measure, columns in (("all at once", 4), ("after half of the core was away", 2)):
        with tempfile.TemporaryDirectory() as folder:
            world = _with_streams(Path(folder), fat_tree, streams, columns)
            show(f"fullest link, {measure}", world)
            started = time.process_time()
            world.controller.rebalance(True)
            seconds = time.process_time() - started
            moves = world.controller.rebalance(False).moves
            show("  evened out", world, f"{len(moves)} moves, planned in {seconds:.1f} s")
            world.kill()


def _with_streams(folder, fat_tree, streams, columns):
    number = fat_tree.number
    links = [(number[one], number[other]) for one, other in fat_tree.links]
    world = World(folder, links, [number[edge] for edge in fat_tree.edges], NETWORK)
    away = [
        hop
        for hop, (_, upper) in zip(world.net.links, fat_tree.links, strict=True)
        if upper[0] == "core" and upper[1] >= columns
    ]
    for hop in away:
        world.set_link(hop, False)
    for n, (root, terminals, rate) in enumerate(streams):
        group = f"239.1.{n // 256}.{n % 256}"
        world.request(number[root], map(number.get, terminals), group=group, rate_mbps=rate)
    world.settle()
    for hop in away:
        world.set_link(hop, True)
    world.settle(3)
    return world
