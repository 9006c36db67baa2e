"""The trees that requests start from, and the order in which they can move to new ones."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cvsap_ryu.problem.feasibility import InvalidTreeError, check_tree
from cvsap_ryu.problem.paths import Tree, is_same_tree
from cvsap_ryu.solver.joint.model import Model
from cvsap_ryu.solver.network import Reals

_MOST_ORDERS_TRIED = 2000


class Starts:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.trees: dict[int, Tree] = {}
        """The starts that still serve their requests."""
        self.faults: dict[int, str] = {}
        """Why each other start does not."""
        for index, demand in enumerate(model.demands):
            if (start := demand.request.start) is None:
                continue
            try:
                check_tree(model.problem, demand.request, start)
                self.trees[index] = start
            except InvalidTreeError as fault:
                self.faults[index] = str(fault)

    def as_start(self, index: int, tree: Tree) -> Tree:
        """The start itself, if the tree has the same paths."""
        start = self.trees.get(index)
        return start if start and is_same_tree(start, tree) else tree

    @cached_property
    def _room(self) -> Reals:
        """What all starts leave free."""
        room = self._model.capacity[: self._model.first_failure].tolist()
        for demand in self._model.demands:
            if demand.request.start is not None:
                for resource, amount in self._model.usage(demand, demand.request.start).items():
                    room[resource] -= amount
        return np.array(room)

    def moves(self, trees: Sequence[Tree]) -> tuple[tuple[int, ...], bool]:
        """The requests that move, and whether each finds room at its turn in that order."""
        growth: dict[int, Reals] = {}
        for index, (demand, tree) in enumerate(zip(self._model.demands, trees, strict=True)):
            start = demand.request.start
            if start is not None and not is_same_tree(start, tree):
                growth[index] = np.zeros(self._model.first_failure)
                for sign, taken in ((1, tree), (-1, start)):
                    for resource, amount in self._model.usage(demand, taken).items():
                        growth[index][resource] += sign * amount
        # A depth-first search, which remembers the sets of moves that it has been through.
        seen: set[frozenset[int]] = set()
        stack: list[tuple[tuple[int, ...], Reals]] = [((), self._room)] if growth else []
        while stack and len(seen) < _MOST_ORDERS_TRIED + len(growth) ** 2:
            order, room = stack.pop()
            if len(order) == len(growth):
                return order, True
            allowed = np.maximum(room, 0)
            for index in sorted(growth.keys() - order, reverse=True):
                if (growth[index] <= allowed).all() and (
                    done := frozenset((*order, index))
                ) not in seen:
                    seen.add(done)
                    stack.append(((*order, index), room - growth[index]))
        return tuple(growth), not growth
