"""All requests in one integer program. A request is modelled path by path only where it must be."""

from collections import Counter, defaultdict
from collections.abc import Callable

import numpy as np
from pyscipopt import SCIP_PARAMSETTING

from cvsap_ryu.problem.failures import PairFailures
from cvsap_ryu.problem.feasibility import InvalidTreeError, check_tree
from cvsap_ryu.problem.paths import terminal_routes
from cvsap_ryu.solver.cost_scale import find_tiers
from cvsap_ryu.solver.joint.flows import Flows
from cvsap_ryu.solver.joint.members import Members
from cvsap_ryu.solver.joint.points import tree_of
from cvsap_ryu.solver.joint.run import JointRun
from cvsap_ryu.solver.joint.sizes import member_count
from cvsap_ryu.solver.network import Reals
from cvsap_ryu.solver.scip.program import Program, scip_program

_FEW_MEMBERS = 1500
_MOST_MEMBERS = 400_000
_SECONDS_A_MEMBER = 1e-4


def solve_exactly(run: JointRun, until_it_fits: bool = False) -> None:
    """Returns early if the program that it would need is too large."""
    model = run.model
    sizes = {i: member_count(model, d) for i, d in enumerate(model.demands) if not d.request.pinned}
    detailed = set(sizes) if sum(sizes.values()) <= _FEW_MEMBERS else set()
    # Solutions that only SCIP's tolerances let pass. They keep their columns once all is detailed.
    refused: list[list[int]] = []
    pinned = sum(
        model.tree_cost(demand, run.starts.trees[index])
        for index, demand in enumerate(model.demands)
        if index not in sizes
    )
    while not run.over and not (until_it_fits and run.has_tree):
        size = sum(sizes[index] for index in detailed)
        if size > _FEW_MEMBERS and size > min(_MOST_MEMBERS, run.seconds_left / _SECONDS_A_MEMBER):
            return
        with scip_program(run, pinned) as program:
            whole = _JointProgram(program, detailed)
            for columns in refused:
                program.require_difference(columns, [], most=len(columns) - 1)
            # The search finds the trees, and these programs are quicker to branch on than to study.
            program.model.setHeuristics(SCIP_PARAMSETTING.OFF)
            program.model.setSeparating(SCIP_PARAMSETTING.OFF)
            program.model.setPresolve(SCIP_PARAMSETTING.FAST)
            program.model.setParam("branching/pscost/priority", 100_000)
            program.optimize(whole.offer, run.prove)
        if whole.unfit is None:
            return
        if detailed == sizes.keys():
            parts = [part for part in whole.parts.values() if isinstance(part, Members)]
            refused.append([column for part in parts for column in part.chosen(whole.unfit)])
        else:
            detailed |= whole.untrue(whole.unfit) - detailed or sizes.keys()


class _JointProgram:
    def __init__(self, program: Program[JointRun], detailed: set[int]) -> None:
        self._program, self._run, self._model = program, program.run, program.run.model
        self.unfit: Reals | None = None
        """The last solution, if no trees of its cost came of it."""
        self.parts: dict[int, Flows] = {}
        for index, demand in enumerate(self._model.demands):
            if self._run.over:
                return
            if index in detailed:
                self.parts[index] = Members(program, self._model, demand)
            elif not demand.request.pinned:
                self.parts[index] = Flows(program, self._model, demand, every_site=False)
        self._terms: defaultdict[int, list[tuple[int, float]]] = defaultdict(list)
        self._room = self._model.capacity.copy()
        for index in range(len(self._model.demands)):
            (self._add_usage if index in self.parts else self._add_pinned)(index)
        rates, room = self._small_rates()
        for resource in np.flatnonzero(np.isfinite(self._room)).tolist():
            terms, most = self._terms[resource], self._room.item(resource)
            if terms or most < 0:
                amounts = [amount for _, amount in terms]
                if resource < self._model.pool_count:
                    amounts, most = [rates[amount] for amount in amounts], room(most)
                program.require([column for column, _ in terms], amounts, most=most)

    def _small_rates(self) -> tuple[dict[float, float], Callable[[float], float]]:
        """Rates and capacities for the rows. SCIP would overlook a rate of 1 beside one of 10^9."""
        demands = self._model.demands
        rates, least = [demand.rate for demand in demands], min(demand.rate for demand in demands)
        if any(rate % 1 for rate in rates):
            return {rate: rate / least for rate in rates}, lambda room: room / least
        most_copies = 2 * max(len(demand.terminals) for demand in demands)
        tiers = find_tiers(np.array(rates, np.int64), len(rates), most_copies)
        least = tiers.shrink(least)
        return (
            {rate: tiers.shrink(rate) / least for rate in rates},
            lambda room: tiers.shrink_limit(int(room)) / least,
        )

    def _first_failures(self, index: int) -> list[tuple[int, int]]:
        """Each paired terminal of the request, with the first resource of its couple."""
        model = self._model
        couples = [(t, c) for t, c in model.demands[index].couples if not model.couple_is_soft[c]]
        return [
            (terminal, model.first_failure + couple * model.failure_count)
            for terminal, couple in couples
        ]

    def _add_usage(self, index: int) -> None:
        model, part = self._model, self.parts[index]
        for arc, column in part.copies.items():
            self._terms[model.pool.item(arc)].append((column, part.demand.rate))
        for site, column in part.opens.items():
            self._terms[model.pool_count + site] += [(column, 1), (part.gains[site], 1)]
        root = model.group_count + part.demand.root
        for terminal, first in self._first_failures(index):
            is_limited = np.isfinite(model.capacity[first : first + model.failure_count])
            limited = set(np.flatnonzero(is_limited).tolist()) - {root}
            self._room[first + root] -= 1
            for failure, columns in part.failures(terminal, limited).items():
                self._terms[first + failure] += [(column, 1) for column in columns]

    def _add_pinned(self, index: int) -> None:
        model, tree = self._model, self._run.starts.trees[index]
        demand = model.demands[index]
        for resource, amount in model.usage(demand, tree).items():
            self._room[resource] -= amount
        routes = terminal_routes(tree, demand.root, demand.is_reversed)
        for terminal, first in self._first_failures(index):
            pair = model.couples[(first - model.first_failure) // model.failure_count][0]
            for failure in PairFailures(model.problem, pair).on(routes[demand.terminals[terminal]]):
                self._room[first + model.failure_number(failure)] -= 1

    def offer(self, values: Reals) -> None:
        run = self._run
        count = len(self._model.demands)
        trees = run.trees_of(
            [self.parts[i].tree(values) if i in self.parts else [] for i in range(count)]
        )
        fits = run.offer_if_feasible(trees)
        is_true = fits and run.cutoff <= self._program.cost(values)
        self.unfit = None if is_true else values

    def untrue(self, values: Reals) -> set[int]:
        """The requests whose part of the solution is no tree."""
        model, found = self._model, set()
        for index, part in self.parts.items():
            points = part.tree(values)
            copies = Counter(point.arc for point in points if point.arc >= 0)
            try:
                check_tree(model.problem, part.demand.request, tree_of(model, part.demand, points))
            except InvalidTreeError:
                found.add(index)
            if any(count > values[part.copies[arc]] + 0.5 for arc, count in copies.items()):
                found.add(index)
        return found
