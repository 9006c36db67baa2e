"""The program of a worker process: it solves one order after another."""

import gc
import importlib
import math
import os
import pkgutil
import threading
import time
import traceback
from collections.abc import Callable

from cvsap_ryu.problem import Instance, JointInstance, Link, Pair, Site, TreeRequest
from cvsap_ryu.problem.numbered import Solution
from cvsap_ryu.problem.numbering import instance_of, result_of
from cvsap_ryu.workers.channel import Channel
from cvsap_ryu.workers.child import channel_to_parent
from cvsap_ryu.workers.messages import Failed, Finished, LastGraph, Order, Stop, Tree, Warm, unpack

Solve = Callable[..., Solution]
STRAY_THREAD_SECONDS = 5.0


def main() -> None:
    channel = channel_to_parent()
    from cvsap_ryu.solver import solve_problem

    _warm_up()
    serve(channel, solve_problem)


def serve(channel: Channel, solve: Solve) -> None:
    # The libraries' objects stay for good; scanning them would stall a quick job.
    gc.freeze()
    channel.send(Warm())
    strays: dict[threading.Thread, float] = {}
    last_graph = LastGraph()
    while channel.connected:
        # A solve that is stopped leaves its thread to wind down. One that never does would eat
        # a core, so the process makes way for a new one.
        now = time.monotonic()
        others = set(threading.enumerate()) - {threading.current_thread()}
        strays = {thread: strays.get(thread, now) for thread in others}
        if strays and now - min(strays.values()) > STRAY_THREAD_SECONDS:
            channel.flush()
            os._exit(1)
        messages = channel.receive(STRAY_THREAD_SECONDS / 5 if strays else None)
        for index, message in enumerate(messages):
            # A `Stop` before the order came too late for the previous one.
            if isinstance(message, Order):
                attempt = _Attempt(channel, stopped=Stop() in messages[index:])
                channel.send(attempt.run(last_graph.put_back(message), solve))


class _Attempt:
    def __init__(self, channel: Channel, stopped: bool) -> None:
        self._channel = channel
        self._best_cost = math.inf
        self._stopped = stopped

    def run(self, order: Order, solve: Solve) -> Finished | Failed:
        try:
            problem = unpack(order)
            options = {**order.options, "workers": 1}
            report = self._report if order.reports_trees else None
            result = solve(problem, on_progress=report, should_stop=self._stop, **options)
            if not order.compare:
                return Finished(result)
            from cvsap_ryu.solver.baselines import compare

            self._report(result)
            instance = instance_of(problem)
            entries = compare(instance, result_of(instance, problem, result))
            return Finished(result, [entry.to_dict() for entry in entries])
        except Exception as error:
            traceback.print_exc()
            return Failed(f"the solver raised {type(error).__name__}: {error}")

    def _report(self, result: Solution) -> None:
        if result.cost is not None and result.cost < self._best_cost:
            self._best_cost = result.cost
            self._channel.send(Tree(result))
            self._channel.flush()

    def _stop(self) -> bool:
        if not self._stopped:
            self._stopped = Stop() in self._channel.receive(0) or not self._channel.connected
        return self._stopped


def _warm_up() -> None:
    """Load what the first orders would otherwise wait for. The solver imports lazily."""
    import cvsap_ryu.solver as solver
    from cvsap_ryu.solver import solve
    from cvsap_ryu.solver.baselines import compare

    for module in pkgutil.walk_packages(solver.__path__, f"{solver.__name__}."):
        if not module.name.endswith(".libkernels"):  # It only looks like a module.
            importlib.import_module(module.name)
    side = 4
    nodes = [(x, y) for x in range(side) for y in range(side)]
    links = tuple(
        Link((x, y), neighbour, 1 + (3 * x + y) % 4, 2)
        for x, y in nodes
        for neighbour in ((x + 1, y), (x, y + 1))
        if max(neighbour) < side
    )
    sites = tuple(Site(node, 2, 3) for node in nodes[1::2])
    instance = Instance("multicast", nodes[0], tuple(nodes[2::2]), sites, links, root_capacity=2)
    solve(instance, method="heuristic", time_limit=0.01, workers=1)
    compare(instance, solve(instance, workers=1))
    twins = (TreeRequest("multicast", instance.root, instance.terminals[:2]),) * 2
    solve(JointInstance(twins, sites, links, pairs=(Pair(0, 1),)), time_limit=0.01, workers=1)
