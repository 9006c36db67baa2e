"""The kernels of `joint/joint.cpp`, typed. Each call releases the interpreter lock."""

import math
from collections.abc import Iterable, Iterator, Sequence
from ctypes import c_double, c_int64, c_uint64
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from cvsap_ryu.solver.joint.model import Model
from cvsap_ryu.solver.joint.points import Point, Points, idle_sites, points_of
from cvsap_ryu.solver.joint.starts import Starts
from cvsap_ryu.solver.kernels import Limit, ask, new_object
from cvsap_ryu.solver.network import Reals, ints, reals


class Outcome(NamedTuple):
    unbuilt: int | None
    """A request for which no tree was found, even with overloads allowed."""
    closest_load: Reals | None
    """The load on each resource when the least was overloaded, if nothing ever fitted."""
    trees: list[Points] | None
    """Trees that fit, if they are news. An empty one stands for the request's start."""


class _Native:
    def __init__(self, kind: str, *arguments: Any) -> None:
        self.handle = new_object(self, f"joint_{kind}", *arguments)


class Problem(_Native):
    def __init__(self, model: Model, starts: Starts) -> None:
        self.model = model
        rates = [demand.rate for demand in model.demands]
        self.rate_unit = float(np.median(rates)) if rates else 1.0
        values: list[Any] = [model.node_count, model.pool_count, model.group_count, self.rate_unit]
        values += [model.typical_cost, model.tail, model.head, model.pool, model.cost]
        groups = [model.groups_of_link[link] for link in model.link_of_arc if model.couples]
        values += [list(map(len, groups)), _flat(groups), model.group_spans]
        values += [model.delay, model.capacity, model.couple_is_soft, len(rates)]
        for index, demand in enumerate(model.demands):
            start, may_stay = demand.request.start, index in starts.trees
            values += [demand.is_reversed, demand.root, demand.root_capacity, demand.rate]
            values += [demand.max_delay, demand.terminals, demand.site_capacity, demand.site_cost]
            values += [may_stay, demand.request.pinned]
            values.append(_flat(points_of(model, demand, start) if start is not None else []))
            values.append(idle_sites(demand, start) if start and may_stay else [])
            values += [demand.avoided_arcs, _flat(demand.couples)]
        super().__init__("problem", _packed(values))

    def make_room(self, steps: int, seed: int, limit: Limit) -> Outcome:
        """One try at fitting every request while few leave their starts."""
        return _outcome(ask("joint_make_room", self.handle, c_int64(steps), c_uint64(seed), limit))


class Dual(_Native):
    """A lower bound from prices on the resources.

    A request that `is_whole` is priced exactly, and any other one terminal at a time. Feasible
    `trees` speed up the first round.
    """

    def __init__(self, problem: Problem, is_whole: Sequence[bool], trees: Sequence[Points]) -> None:
        super().__init__(
            "dual", problem.handle, _packed([is_whole, len(trees), *map(_flat, trees)])
        )
        self._problem = problem
        self.bound, self.is_done = -math.inf, False
        self.prices = reals([])

    def improve(self, upper: float, enough: float, rounds: int, threads: int, limit: Limit) -> None:
        aims, count = (c_double(upper), c_double(enough)), len(self._problem.model.capacity)
        reply = ask("joint_dual_improve", self.handle, *aims, rounds, threads, count, limit)
        self.bound, is_done = next(reply).tolist()
        self.is_done, self.prices = bool(is_done), next(reply)


class Search(_Native):
    """A local search that keeps its state between calls. Only one thread may use it at a time."""

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__("search", problem.handle, c_uint64(seed))
        self._problem = problem

    def run(
        self,
        steps: int,
        limit: Limit,
        *,
        trees: Sequence[Points] = (),
        dual: Dual | None = None,
        until_it_fits: bool = False,
    ) -> Outcome:
        """It first takes over the dual's trees and prices, and what it can of `trees`."""
        start = (_packed([len(trees), *map(_flat, trees)]), dual and dual.handle)
        effort = (c_int64(steps), until_it_fits, limit)
        return _outcome(ask("joint_search_run", self.handle, *start, *effort))


def _flat(rows: Iterable[Sequence[int]]) -> list[int]:
    return list(chain.from_iterable(rows))


def _packed(values: Iterable[Any]) -> Reals:
    """Each array or single number as its length and then its items."""
    packed: list[float] = []
    for value in values:
        items = value.tolist() if isinstance(value, np.ndarray) else value
        packed += [len(items), *items] if isinstance(items, list) else (1, items)
    return reals(packed)


def _outcome(reply: Iterator[Reals]) -> Outcome:
    unbuilt, load = int(next(reply)[0]), next(reply)
    trees = [list(map(Point._make, ints(flat).reshape(-1, 4).tolist())) for flat in reply]
    return Outcome(None if unbuilt < 0 else unbuilt, load if len(load) else None, trees or None)
