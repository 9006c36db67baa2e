"""The kernels of `joint/joint.cpp`, typed. Each call releases the interpreter lock."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from cvsap_ryu.solver.bindings import Limit, kernel
from cvsap_ryu.solver.joint.model import Model
from cvsap_ryu.solver.joint.points import Point, Points, idle_sites, points_of
from cvsap_ryu.solver.joint.starts import Starts
from cvsap_ryu.solver.network import Reals, reals


class Outcome(NamedTuple):
    unbuilt: int | None
    """A request for which no tree was found, even with overloads allowed."""
    closest_load: Reals | None
    """If nothing ever fitted: the load on each resource in the attempt that came closest."""
    trees: list[Points] | None
    """Trees that fit, if they are news. An empty one stands for the request's start."""


class NativeProblem:
    def __init__(self, model: Model, starts: Starts) -> None:
        self.model = model
        rates = [demand.rate for demand in model.demands]
        self.rate_unit = float(np.median(rates)) if rates else 1.0
        self.handle = kernel("joint_problem")(
            node_count=model.node_count,
            pool_count=model.pool_count,
            group_count=model.group_count,
            rate_unit=self.rate_unit,
            typical_cost=model.typical_cost,
            tail=model.tail,
            head=model.head,
            pool=model.pool,
            cost=model.cost,
            groups=[model.groups_of_link[link] for link in model.link_of_arc if model.couples],
            group_spans=model.group_spans,
            delay=model.delay,
            capacity=model.capacity,
            couple_is_soft=model.couple_is_soft,
        )
        for index, demand in enumerate(model.demands):
            start, may_stay = demand.request.start, index in starts.trees
            kernel("joint_add_request")(
                self.handle,
                is_reversed=demand.is_reversed,
                root=demand.root,
                root_capacity=demand.root_capacity,
                rate=demand.rate,
                max_delay=demand.max_delay,
                terminals=demand.terminals,
                site_capacity=demand.site_capacity,
                site_cost=demand.site_cost,
                may_stay=may_stay,
                is_pinned=demand.request.pinned,
                start=_flat(points_of(model, demand, start) if start is not None else []),
                idle_sites=idle_sites(demand, start) if start and may_stay else [],
                avoided_arcs=demand.avoided_arcs,
                couples=demand.couples,
            )

    def make_room(self, steps: int, seed: int, limit: Limit) -> Outcome:
        """One try at fitting every request while few leave their starts."""
        return _outcome(*kernel("joint_make_room")(self.handle, steps, seed, limit))


class Dual:
    """A lower bound from prices on the resources.

    A request that `is_whole` is priced exactly, and any other one terminal at a time. Feasible
    `trees` speed up the first round.
    """

    def __init__(
        self, problem: NativeProblem, is_whole: Sequence[bool], trees: Sequence[Points]
    ) -> None:
        self.handle = kernel("joint_dual")(problem.handle, is_whole, map(_flat, trees))
        self._problem = problem
        self.bound, self.is_done = -math.inf, False
        self.prices = reals([])

    def improve(self, upper: float, enough: float, rounds: int, threads: int, limit: Limit) -> None:
        count = len(self._problem.model.capacity)
        self.bound, self.is_done, self.prices = kernel("joint_dual_improve")(
            self.handle, upper, enough, rounds, threads, count, limit
        )


class Search:
    """A local search that keeps its state between calls. Only one thread may use it at a time."""

    def __init__(self, problem: NativeProblem, seed: int) -> None:
        self.handle = kernel("joint_search")(problem.handle, seed)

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
        start = (map(_flat, trees), dual and dual.handle)
        return _outcome(
            *kernel("joint_search_run")(self.handle, *start, steps, until_it_fits, limit)
        )


def _flat(rows: Iterable[Sequence[int]]) -> list[int]:
    return list(chain.from_iterable(rows))


def _outcome(unbuilt: int, load: Reals, flats: list[list[int]]) -> Outcome:
    trees = [[Point(*flat[at : at + 4]) for at in range(0, len(flat), 4)] for flat in flats]
    return Outcome(None if unbuilt < 0 else unbuilt, load if len(load) else None, trees or None)
