"""Each request by itself and with no delay bound, for the solver of single trees.

Its bounds add up to one for the whole, and its trees are an answer if they happen to fit.
"""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial

import numpy as np

from cvsap_ryu.problem import Instance, Result, Site
from cvsap_ryu.solver.auto import solve_auto
from cvsap_ryu.solver.diagnosis import diagnose
from cvsap_ryu.solver.joint.model import Model
from cvsap_ryu.solver.joint.reasons import Cause, late_terminals
from cvsap_ryu.solver.joint.run import JointRun
from cvsap_ryu.solver.run import Run

_POLL_SECONDS = 0.01


def instance_alone(model: Model, index: int) -> Instance:
    """With the links in their places, and capacities counted in paths."""
    instance, demand = model.instance, model.demands[index]
    request = demand.request
    paths = np.floor(model.capacity[: len(instance.links)] / demand.rate)
    paths[list(request.avoid)] = 0
    links = tuple(
        link._replace(capacity=None if most == math.inf else int(most))
        for link, most in zip(instance.links, paths.tolist(), strict=True)
    )
    sites = tuple(
        Site(site.node, site.cost, int(demand.site_capacity[model.number[site.node]]))
        for site in instance.sites_of(request)
    )
    roles = (request.mode, request.root, request.terminals)
    return Instance(
        *roles, sites, links, instance.directed, request.root_capacity, max_delay=request.max_delay
    )


def refute_alone(run: JointRun, index: int) -> None:
    """Refute the instance if it is plain that the request would not fit even by itself."""
    instance = instance_alone(run.model, index)
    cause = late_terminals(instance)
    if cause is None:
        single = _run_of(run, instance, None, 1, lambda result: None)
        diagnose(single)
        if single.solved and not single.has_tree:
            cause = Cause(single.final_result().reason or "")
    if cause is not None:
        _fail(run, index, cause)


def _fail(run: JointRun, index: int, cause: Cause) -> None:
    if not run.is_single:
        request, links = run.instance.requests[index], run.instance.links
        thin = [
            i
            for i, link in enumerate(links)
            if link.capacity is not None and link.capacity < request.rate
        ]
        note = f", on the links that can carry its rate of {request.rate:.12g}" if thin else ""
        text = f"request {index + 1} does not fit even alone{note}: {cause.text}"
        cause = cause._replace(text=text, links=tuple(thin))
    run.fail(cause)


def _run_of(
    run: JointRun,
    instance: Instance,
    seconds: float | None,
    cores: int,
    publish: Callable[[Result], None],
) -> Run:
    plain = replace(instance, max_delay=None)
    return Run(plain, time.monotonic(), seconds, 0.0, run.seed, cores, publish)


class Alone:
    def __init__(self, run: JointRun) -> None:
        self._run = run
        self._running: list[Run] = []
        self.results = [
            replace(
                run.starts.trees[index], status="optimal", lower_bound=run.starts.trees[index].cost
            )
            if request.pinned
            else Result("unknown")
            for index, request in enumerate(run.instance.requests)
        ]
        self.fit = False
        """Whether the trees fit together."""

    @property
    def open(self) -> Sequence[int]:
        return [index for index, result in enumerate(self.results) if result.status != "optimal"]

    def solve(self, seconds: float) -> None:
        """Share the seconds and the cores among the requests that are still open."""
        run, indices = self._run, self.open
        threads = max(1, min(run.cores, len(indices)))
        end = time.monotonic() + seconds
        with ThreadPoolExecutor(threads, "cvsap-solve") as pool:
            futures = [
                pool.submit(
                    self._solve_one,
                    index,
                    end,
                    math.ceil((len(indices) - place) / threads),
                    run.cores // threads,
                )
                for place, index in enumerate(indices)
            ]
            while wait(futures, _POLL_SECONDS).not_done:
                for single in self._running:
                    if run.over or single.over:
                        single.abandon()
        for future in futures:
            future.result()

    def _solve_one(self, index: int, end: float, turns_left: int, cores: int) -> None:
        run = self._run
        if run.over:
            return
        seconds = (end - time.monotonic()) / turns_left
        instance = instance_alone(run.model, index)
        single = _run_of(run, instance, seconds, cores, partial(self._report, index))
        self._running.append(single)
        if not single.solved:
            solve_auto(single)

    def _report(self, index: int, result: Result) -> None:
        run, before = self._run, self.results[index]
        if result.status == "infeasible":
            _fail(run, index, Cause(result.reason or ""))
            return
        is_new = result.cost is not None and result.cost != before.cost
        self.results[index] = result
        results = list(self.results)
        if is_new and all(result.has_tree for result in results):
            self.fit = run.offer_if_feasible(results)
        bounds = (run.scale.scaled(result.lower_bound or 0) for result in results)
        run.prove(math.fsum(bounds), is_exact=True)
