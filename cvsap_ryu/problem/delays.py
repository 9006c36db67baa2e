"""The delays between a root and its terminals."""

import heapq
import math

from cvsap_ryu.problem.decimals import LOAD_NOISE
from cvsap_ryu.problem.numbered import Problem, Request
from cvsap_ryu.problem.paths import Tree, terminal_routes
from cvsap_ryu.problem.reach import Reach

# Sums of decimal fractions are inexact: 0.1 + 0.2 must be within a bound of 0.3.
DELAY_NOISE = 1e-12


def is_late(delay: float, max_delay: float | None) -> bool:
    return max_delay is not None and delay > max_delay * (1 + DELAY_NOISE)


def terminal_delays(problem: Problem, request: Request, tree: Tree) -> dict[int, float]:
    routes, delay = terminal_routes(tree, request.root, request.towards_root), problem.whole.delay
    return {end: math.fsum([delay[arc] for arc in routes[end]]) for end in request.terminals}


def worst_delay(problem: Problem, request: Request, tree: Tree) -> float:
    """As `Result.delay` gives it."""
    return _rounded(max(terminal_delays(problem, request, tree).values(), default=0))


def least_delays(problem: Problem, request: Request) -> dict[int, float]:
    """Each terminal's delay on its fastest route that can carry the rate; infinity if none."""
    reach, delays = Reach(problem, request), problem.whole.delay
    least: dict[int, float] = {}
    queue = [(0.0, request.root)]
    while queue:
        delay, node = heapq.heappop(queue)
        if node not in least:
            least[node] = delay
            for arc, far in reach.steps(node):
                if problem.capacities.get(arc, math.inf) * (1 + LOAD_NOISE) >= request.rate:
                    heapq.heappush(queue, (delay + delays[arc], far))
    return {terminal: _rounded(least.get(terminal, math.inf)) for terminal in request.terminals}


def _rounded(delay: float) -> float:
    return float(f"{delay:.15g}")
