"""One request in an integer program: copies on arcs, open sites, and a route for each terminal.

A route may change from one copy to another where no site copies, so this is a relaxation. Most
of its solutions are trees all the same, and `members.py` has the rows that make it exact.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations

import numpy as np

from cvsap_ryu.solver import kernels
from cvsap_ryu.solver.joint.model import Demand, Model
from cvsap_ryu.solver.joint.points import Builder, Points
from cvsap_ryu.solver.joint.run import JointRun
from cvsap_ryu.solver.network import Graph, Ints, Reals, ints
from cvsap_ryu.solver.scip.program import Program

Columns = dict[int, int]
_MOST_FORKS_A_NODE = 45


class Flows:
    """Arcs lead away from the root here. With `every_site`, free sites get variables too."""

    def __init__(
        self, program: Program[JointRun], model: Model, demand: Demand, every_site: bool
    ) -> None:
        self.program, self.model, self.demand = program, model, demand
        ends = (model.head, model.tail) if demand.is_reversed else (model.tail, model.head)
        self.near, self.far = (end.tolist() for end in ends)
        count = len(demand.terminals)
        # A tree whose sites all have two children has fewer than 2 * count paths.
        most = np.minimum(np.floor(model.capacity[model.pool] / demand.rate), 2 * count)
        most[demand.avoided_arcs] = 0
        sites = np.flatnonzero(demand.site_capacity)
        matters = model.arcs_among([demand.root, *demand.terminals, *sites])
        arcs = ints(np.flatnonzero(matters & (most > 0) & (model.tail != model.head)))
        self.copies = self.variables(arcs, model.cost[arcs], most[arcs])

        is_free = (
            (demand.site_capacity > count) & (demand.site_cost == 0) & (model.site_room == math.inf)
        )
        paid = sites if every_site else sites[~is_free[sites]]
        self.opens = self.variables(paid, demand.site_cost[paid], 1)
        for column in self.opens.values():
            program.model.chgVarBranchPriority(program.variables[column], 2)
        # How many more copies leave a site than reach it.
        self.gains = self.variables(
            sites, 0, np.minimum(demand.site_capacity[sites], count) - 1, "C"
        )
        self._count_copies()
        self.used = self.variables(arcs, 0, 1) if self.opens else self.copies
        if self.opens:
            self._charge_forks()
        timed = Graph(model.node_count, ends[0][arcs], ends[1][arcs], model.delay[arcs])
        earliest = kernels.distances(timed, ints([demand.root]))
        self.routes = [self._route(end, arcs, timed, earliest) for end in demand.terminals]

    def variables(
        self, keys: Iterable[int], costs: object, most: object, kind: str = "I"
    ) -> Columns:
        names = np.asarray(list(keys), dtype=int).tolist()
        prices = np.broadcast_to(np.asarray(costs, dtype=float), len(names))
        return dict(
            zip(names, self.program.add_variables(prices, most, 0, kind).tolist(), strict=True)
        )

    def by_node(self, columns: Columns) -> tuple[dict[int, list[int]], dict[int, list[int]]]:
        """The columns of the arcs that enter each node, and of those that leave it."""
        entering, leaving = defaultdict(list), defaultdict(list)
        for arc, column in columns.items():
            entering[self.far[arc]].append(column)
            leaving[self.near[arc]].append(column)
        return entering, leaving

    def _count_copies(self) -> None:
        program, demand = self.program, self.demand
        entering, leaving = self.by_node(self.copies)
        for node in sorted({*entering, *leaving, *demand.terminals, *self.gains}):
            if node == demand.root:
                most = min(demand.root_capacity, len(demand.terminals))
                program.require_difference(leaving[node], entering[node], 0, most)
                continue
            gain = [self.gains[node]] if node in self.gains else []
            taken = node in demand.terminals
            program.require_difference(entering[node] + gain, leaving[node], taken, taken)
            if node in self.opens:
                most = min(int(demand.site_capacity[node]), len(demand.terminals)) - 1
                program.require([*gain, self.opens[node]], [1, -most], most=0)
                program.require_difference(gain, [self.opens[node]], least=0)
                program.require_difference(entering[node], [self.opens[node]], least=0)

    def _charge_forks(self) -> None:
        """One copy that leaves a node in a few directions pays for all of its site."""
        for arc, column in self.used.items():
            self.program.require_difference([column], [self.copies[arc]], most=0)
        entering, ways_out = self.by_node(self.copies)[0], self.by_node(self.used)[1]
        for node, is_open in self.opens.items():
            for taken in range(1 + (node in self.demand.terminals)):
                for size in (2, 3):
                    if math.comb(len(ways_out[node]), size - taken) > _MOST_FORKS_A_NODE:
                        continue
                    signs = [1] * (size - taken) + [-1] * len(entering[node]) + [1 - size]
                    for ways in combinations(ways_out[node], size - taken):
                        self.program.require([*ways, *entering[node], is_open], signs, most=-taken)

    def _route(self, end: int, arcs: Ints, timed: Graph, earliest: Reals) -> Columns:
        program, demand = self.program, self.demand
        rest = kernels.distances(timed, ints([end]), backward=True)
        fastest = earliest[timed.tail] + timed.weight + rest[timed.head]
        is_useful = np.isfinite(fastest) & (fastest <= demand.max_delay)
        is_useful &= self.model.arcs_among([demand.root, end])[arcs]
        arcs = arcs[is_useful & (timed.head != demand.root) & (timed.tail != end)]
        is_timed = demand.max_delay < math.inf
        route = self.variables(arcs, 0, 1, "I" if is_timed or demand.couples else "C")
        entering, leaving = self.by_node(route)
        for node in sorted({*entering, *leaving, end} - {demand.root}):
            program.require_difference(entering[node], leaving[node], node == end, node == end)
        for arc, column in route.items():
            program.require_difference([column], [self.used[arc]], most=0)
        if is_timed and demand.max_delay:
            program.require(list(route.values()), self.model.delay[arcs] / demand.max_delay, most=1)
        return route

    def by_failure(self, columns: Columns) -> dict[int, list[list[int]]]:
        """The columns of the arcs that each failure hits, in sets of which a path has one each."""
        model = self.model
        found: defaultdict[int, defaultdict[object, list[int]]]
        found = defaultdict(lambda: defaultdict(list))
        for arc, column in columns.items():
            for group in model.groups_of_link[model.link_of_arc[arc]]:
                found[group][model.span(arc)].append(column)
            found[model.group_count + self.far[arc]][None].append(column)
        return {failure: list(sets.values()) for failure, sets in found.items()}

    def failures(self, terminal: int, limited: set[int]) -> dict[int, list[int]]:
        """For each failure, columns whose sum is at least 1 if it hits the terminal's route."""
        found = {}
        for failure, sets in self.by_failure(self.routes[terminal]).items():
            found[failure] = sets[0]
            if len(sets) > 1 and failure in limited:
                found[failure] = list(self.variables([0], 0, 1, "C").values())
                for columns in sets:
                    self.program.require_difference(columns, found[failure], most=0)
        return found

    def path(self, columns: Columns, values: Reals, start: int, end: int) -> list[int]:
        """A path among the arcs that have flow."""
        onward = defaultdict(list)
        for arc, column in columns.items():
            if values[column] > 1e-4:
                onward[self.near[arc]].append(arc)
        paths: dict[int, list[int]] = {start: []}
        queue = [start]
        for node in queue:
            for arc in onward[node]:
                if self.far[arc] not in paths:
                    paths[self.far[arc]] = [*paths[node], arc]
                    queue.append(self.far[arc])
        return paths[end]

    def tree(self, values: Reals) -> Points:
        """Routes travel as one copy up to the last open site that they reach the same way."""
        builder = Builder(self.model, self.demand)
        forks = {
            node for node in self.gains if node not in self.opens or values[self.opens[node]] > 0.5
        }
        known: dict[tuple[int, ...], int] = {}
        for terminal, end in enumerate(self.demand.terminals):
            point, stretch = 0, []
            for arc in self.path(self.routes[terminal], values, self.demand.root, end):
                stretch.append(arc)
                if self.far[arc] in forks:
                    if (key := (point, *stretch)) not in known:
                        known[key] = builder.add_path(point, stretch)
                    point, stretch = known[key], []
            builder.add_terminal(builder.add_path(point, stretch), terminal)
        return builder.points
