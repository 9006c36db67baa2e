"""The trees that requests start from, and the order in which they can move to new ones."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from cvsap_ryu.errors import InputError
from cvsap_ryu.problem import InvalidTreeError, Result
from cvsap_ryu.problem.check import check_request, is_same_tree
from cvsap_ryu.problem.tree_check import paths_on_links
from cvsap_ryu.solver.joint.model import Model
from cvsap_ryu.solver.joint.points import with_figures
from cvsap_ryu.solver.network import Reals

_MOST_ORDERS_TRIED = 2000


class Starts:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.trees: dict[int, Result] = {}
        """The starts that still serve their requests, with their figures."""
        self.faults: dict[int, str] = {}
        """Why each other start does not."""
        for index, demand in enumerate(model.demands):
            if (start := demand.request.start) is None:
                continue
            try:
                tree = with_figures(model, demand, start)
                check_request(model.instance, demand.request, tree)
                self.trees[index] = tree
            except (InvalidTreeError, LookupError, ValueError) as fault:
                self.faults[index] = str(fault)
                try:
                    paths_on_links(model.instance, demand.request, start)
                except InvalidTreeError as error:
                    raise InputError(f"requests[{index}].start: {error}") from None

    def as_start(self, index: int, tree: Result) -> Result:
        """The start itself, if the tree has the same paths."""
        start = self.trees.get(index)
        return (
            start
            if start and is_same_tree(start, tree)
            else replace(tree, lower_bound=None, seconds=0.0, status="feasible")
        )

    @cached_property
    def _room(self) -> Reals:
        """What all starts leave free."""
        room = self._model.capacity[: self._model.first_risk].tolist()
        for demand in self._model.demands:
            if demand.request.start is not None:
                for resource, amount in self._model.usage(demand, demand.request.start).items():
                    room[resource] -= amount
        return np.array(room)

    def moves(self, trees: Sequence[Result]) -> tuple[tuple[int, ...], bool]:
        """The requests that move, and whether each finds room at its turn in that order."""
        growth: dict[int, Reals] = {}
        for index, (demand, tree) in enumerate(zip(self._model.demands, trees, strict=True)):
            start = demand.request.start
            if start is not None and not is_same_tree(start, tree):
                growth[index] = np.zeros(self._model.first_risk)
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
