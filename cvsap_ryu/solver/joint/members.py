"""The rows that make `Flows` exact: a parent and a path for each terminal and each open site."""

import math

from cvsap_ryu.solver.joint.flows import Columns, Flows
from cvsap_ryu.solver.joint.model import Demand, Model
from cvsap_ryu.solver.joint.points import Builder, Points
from cvsap_ryu.solver.joint.run import JointRun
from cvsap_ryu.solver.network import Reals
from cvsap_ryu.solver.scip.program import Program


class Members(Flows):
    """The members are the terminals and then the sites. A parent is named by its node."""

    def __init__(self, program: Program[JointRun], model: Model, demand: Demand) -> None:
        super().__init__(program, model, demand, every_site=True)
        self._count = len(demand.terminals)
        self._nodes = [*demand.terminals, *self.opens]
        self._member_of = {node: self._count + place for place, node in enumerate(self.opens)}
        self.parents: list[Columns] = []
        self.paths: list[Columns] = []
        for member, node in enumerate(self._nodes):
            self._add_member(node, [self.opens[node]] if member >= self._count else [])
        for arc, column in self.copies.items():
            program.require_difference([path[arc] for path in self.paths], [column], 0, 0)
        for site, column in self.opens.items():
            children = [parents[site] for parents in self.parents if site in parents]
            program.require_difference(children, [column, self.gains[site]], 0, 0)
        self._order_sites()
        if 0 < demand.max_delay < math.inf:
            self._time_members()

    def _add_member(self, node: int, is_open: list[int]) -> None:
        program, demand = self.program, self.demand
        hubs = [demand.root, *(site for site in self.opens if site != node or not is_open)]
        parents = self.variables(hubs, 0, 1)
        path = self.variables(
            self.copies, 0, [self.model.delay[a] <= demand.max_delay for a in self.copies]
        )
        for column in parents.values():
            program.model.chgVarBranchPriority(program.variables[column], 1)
        needed = not is_open
        program.require_difference(list(parents.values()), is_open, needed, needed)
        for hub in hubs[1:]:
            program.require_difference([parents[hub]], [self.opens[hub]], most=0)
        entering, leaving = self.by_node(path)
        for other in sorted({*entering, *leaving, *hubs} - {node}):
            source = [parents[other]] if other in parents else []
            program.require_difference(entering[other] + source, leaving[other], 0, 0)
        self.parents.append(parents)
        self.paths.append(path)

    def _order_sites(self) -> None:
        """Each site is deeper than its parent, which rules out cycles."""
        count = len(self.opens)
        depth = self.variables(self.opens, 0, count - 1, "C")
        for site, member in self._member_of.items():
            for parent, column in self.parents[member].items():
                if parent in depth:
                    self.program.require(
                        [depth[parent], depth[site], column], [1, -1, count], most=count - 1
                    )

    def _time_members(self) -> None:
        """Times are shares of the bound."""
        arrival = self.variables(range(len(self._nodes)), 0, 1, "C")
        delays = (self.model.delay[list(self.copies)] / self.demand.max_delay).clip(max=1).tolist()
        for member, path in enumerate(self.paths):
            (taken,) = self.variables([0], 0, 1, "C").values()
            self.program.require([*path.values(), taken], [*delays, -1], 0, 0)
            self.program.require_difference([taken], [arrival[member]], most=0)
            for parent, column in self.parents[member].items():
                if parent in self._member_of:
                    earlier = arrival[self._member_of[parent]]
                    self.program.require_difference(
                        [earlier, taken, column], [arrival[member]], most=1
                    )

    def failures(self, terminal: int, limited: set[int]) -> dict[int, list[int]]:
        require = self.program.require_difference
        is_hit = self.variables(sorted(limited), 0, 1, "C")
        for failure, columns in super().failures(terminal, limited).items():
            if failure in is_hit:
                require(columns, [is_hit[failure]], most=0)
        is_above = self.variables(self.opens, 0, 1, "C")
        for site in (None, *self.opens):
            member = terminal if site is None else self._member_of[site]
            condition = [] if site is None else [is_above[site]]
            for parent, column in self.parents[member].items():
                if parent in is_above:
                    require([column, *condition], [is_above[parent]], most=len(condition))
            for failure, sets in self.by_failure(self.paths[member]).items():
                for columns in sets if failure in is_hit else ():
                    require([*columns, *condition], [is_hit[failure]], most=len(condition))
        return {failure: [column] for failure, column in is_hit.items()}

    def chosen(self, values: Reals) -> list[int]:
        """The columns that spell out the solution's tree."""
        columns = (c for choices in self.parents + self.paths for c in choices.values())
        return [column for column in columns if values[column] > 0.5]

    def tree(self, values: Reals) -> Points:
        builder = Builder(self.model, self.demand)
        hubs = [(self.demand.root, 0)]
        for hub, point in hubs:
            for member, node in enumerate(self._nodes):
                if hub in self.parents[member] and values[self.parents[member][hub]] > 0.5:
                    end = builder.add_path(point, self.path(self.paths[member], values, hub, node))
                    if member < self._count:
                        builder.add_terminal(end, member)
                    else:
                        hubs.append((node, end))
        return builder.points
