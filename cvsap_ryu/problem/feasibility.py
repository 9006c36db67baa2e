"""The feasibility check. It follows the paper's definitions, and shares no code with a solver."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from fractions import Fraction
from typing import TypeAlias, cast

from cvsap_ryu.problem.decimals import LOAD_NOISE, exact, rate_step, whole_steps
from cvsap_ryu.problem.delays import is_late, terminal_delays
from cvsap_ryu.problem.failures import shared_by
from cvsap_ryu.problem.numbered import Problem, Request, Solution
from cvsap_ryu.problem.paths import Tree, is_same_tree, top_down
from cvsap_ryu.problem.result import Result, Shared

_ONE = Fraction(1)
_Use: TypeAlias = tuple[dict[int, float], dict[int, float]]
"""What is taken from each arc, or `~arc` against its direction, and from each site."""


class InvalidTreeError(Exception):
    """A result breaks a rule of its request. The message names the rule and the place."""


def check(problem: Problem, solution: Solution, childless: Sequence[Collection[int]] = ()) -> None:
    """Raise `InvalidTreeError` unless the trees are feasible and cost what the solution says.

    `childless` lists, for each tree, the sites that are active though they serve nobody.
    """
    requests, trees = problem.requests, solution.trees
    if not solution.has_tree:
        if trees or solution.cost is not None:
            raise InvalidTreeError(f"a result that is {solution.status} holds a tree")
        return
    if len(trees) != len(requests):
        raise InvalidTreeError(f"there are {len(trees)} trees for {len(requests)} requests")
    room, costs, uses = _Room(problem), [], []
    for number, (request, tree) in enumerate(zip(requests, trees, strict=True)):
        idle = childless[number] if childless else ()
        try:
            uses.append(room.use(number, tree, check_tree(problem, request, tree, idle)))
        except InvalidTreeError as error:
            raise InvalidTreeError(
                f"requests[{number}]: " * (len(trees) > 1) + str(error)
            ) from None
        costs += problem.costs(request, tree, idle)
    room.check(_total(uses))
    check_figures(solution, costs)
    _check_pairs(problem, solution)
    _check_moves(problem, solution, room, uses)


def check_tree(
    problem: Problem, request: Request, tree: Tree, childless: Collection[int] = ()
) -> dict[int, int]:
    """Every rule for one tree but the capacities that trees share. Returns `crossings`."""
    load = crossings(problem, request, tree)
    _check_arborescence(problem, request, tree, childless)
    if request.max_delay is not None:
        for terminal, delay in terminal_delays(problem, request, tree).items():
            if is_late(delay, request.max_delay):
                raise InvalidTreeError(
                    f"{problem.whole.names[terminal]!r} has a delay of {delay}, "
                    f"over the bound of {request.max_delay}"
                )
    if request.avoid and (avoided := request.avoid.intersection(max(a, ~a) for a in load)):
        raise InvalidTreeError(f"it uses link {min(avoided)}, which it must avoid")
    if request.pinned and not is_same_tree(request.start or (), tree):
        raise InvalidTreeError("it is pinned, but its tree is not its start")
    return load


def crossings(problem: Problem, request: Request, tree: Tree) -> dict[int, int]:
    """VA-2. Counts the paths on each arc, and under `~arc` those that cross it backwards.

    In mode `undirected` all count as running forwards.
    """
    graph, load = problem.whole, dict[int, int]()
    tail, head, names, arc_count = graph.tail, graph.head, graph.names, graph.arc_count
    for node, arcs, end in tree:
        if not (0 <= node < len(names) and 0 <= end < len(names)):
            raise InvalidTreeError(f"the path from node {node} to node {end} leaves the graph")
        visited = [node]
        for arc in arcs:
            if 0 <= arc < arc_count and tail[arc] == node:
                node = head[arc]
            elif 0 <= arc < arc_count and head[arc] == node and not graph.directed:
                node, arc = tail[arc], arc if request.mode == "undirected" else ~arc
            else:
                raise InvalidTreeError(f"link {arc} does not lead on from {names[node]!r}")
            visited.append(node)
            load[arc] = load.get(arc, 0) + 1
        if node != end:
            raise InvalidTreeError(f"the path to {names[end]!r} ends at {names[node]!r}")
        if len(set(visited)) < len(visited):
            raise InvalidTreeError(f"path {tuple(names[n] for n in visited)!r} visits a node twice")
    return load


def child_counts(request: Request, tree: Tree) -> dict[int, int]:
    counts: dict[int, int] = {}
    for parent in [path.head for path in tree] if request.towards_root else [p.tail for p in tree]:
        counts[parent] = counts.get(parent, 0) + 1
    return counts


def _check_arborescence(
    problem: Problem, request: Request, tree: Tree, childless: Collection[int]
) -> None:
    """VA-1 and CVSAP-1 to CVSAP-4."""
    names, sites, root = problem.whole.names, problem.sites_of(request), request.root
    children = child_counts(request, tree) | dict.fromkeys(childless, 0)
    for parent, count in children.items():
        if parent != root and parent not in sites:
            raise InvalidTreeError(f"{names[parent]!r} has children but is not the root or a site")
        capacity = request.root_capacity if parent == root else sites[parent][1]
        if capacity is not None and count > capacity:
            raise InvalidTreeError(
                f"{names[parent]!r} has {count} children, over its capacity of {capacity}"
            )
    # A node that is both a terminal and an active site has a path for each role.
    needed = [*request.terminals, *(parent for parent in children if parent != root)]
    found = [path.tail if request.towards_root else path.head for path in tree]
    if sorted(needed) != sorted(found):
        wanted, have = Counter(needed), Counter(found)
        node = next(node for node in wanted + have if wanted[node] != have[node])
        raise InvalidTreeError(f"{names[node]!r} has {have[node]} paths and needs {wanted[node]}")
    if len(hanging := top_down(tree, root, request.towards_root)) < len(tree):
        node = next(iter(Counter(needed) - Counter(path[2] for path in hanging)))
        raise InvalidTreeError(f"{names[node]!r} is not connected to the root")


def check_figures(claim: Solution | Result, costs: Sequence[float]) -> None:
    """Whole costs must add up exactly. Others may be off by the rounding of a sum in floats."""
    cost, bound = math.fsum(costs), claim.lower_bound
    if claim.cost != cost:
        is_exact = cost < 2**53 and all(part % 1 == 0 for part in costs)
        allowed = 0 if is_exact else (len(costs) + 50) * math.ulp(cost)
        if claim.cost is None or not abs(claim.cost - cost) <= allowed:
            raise InvalidTreeError(f"the tree costs {cost}, not {claim.cost}")
    if bound is not None and bound > claim.cost:
        raise InvalidTreeError(f"the lower bound {bound} is above the cost {cost}")
    if claim.status == "optimal" and bound != claim.cost:
        raise InvalidTreeError(f"optimal at {cost}, but the lower bound is {bound}")


class _Room:
    """The capacities that trees share. Loads count in a common step of the rates, if any."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        rates = self._rates = [request.rate for request in problem.requests]
        self._is_plain = all(type(rate) is int and rate < 2**40 for rate in rates)
        self._step = _ONE if self._is_plain else rate_step(rates)
        if self._step and not self._is_plain:
            self._rates = [exact(rate) // self._step for rate in rates]

    def use(self, number: int, tree: Tree, load: dict[int, int]) -> _Use:
        problem, rate = self._problem, self._rates[number]
        request, arcs, sites = problem.requests[number], problem.capacities, problem.site_capacities
        children = child_counts(request, tree) if sites else {}
        return (
            {arc: count * rate for arc, count in load.items() if arc in arcs or ~arc in arcs},
            {site: count for site, count in children.items() if site != request.root},
        )

    def check(self, total: _Use, when: str = "") -> None:
        problem, graph, step = self._problem, self._problem.whole, self._step
        for direction, taken in total[0].items():
            capacity = problem.capacities[arc := max(direction, ~direction)]
            if (self._is_plain and taken <= capacity) or taken <= (
                whole_steps(capacity, step) if step else capacity * (1 + LOAD_NOISE)
            ):
                continue
            unit = "paths" if [request.rate for request in problem.requests] == [1] else "in all"
            raise InvalidTreeError(
                f"{when}link {graph.names[graph.tail[arc]]!r} - {graph.names[graph.head[arc]]!r} "
                f"carries {float(taken * (step or 1)):.16g} {unit}, over its capacity of {capacity}"
            )
        for site, taken in total[1].items():
            if taken > (most := problem.site_capacities.get(site, math.inf)):
                raise InvalidTreeError(
                    f"{when}site {graph.names[site]!r} has {taken} children in all, "
                    f"over its capacity of {most}"
                )


def _total(uses: Iterable[_Use]) -> _Use:
    total: _Use = {}, {}
    for use in uses:
        for sums, amounts in zip(total, use, strict=True):
            for key, taken in amounts.items():
                sums[key] = sums.get(key, 0) + taken
    return total


def _check_pairs(problem: Problem, solution: Solution) -> None:
    shared, names = shared_by(problem, solution.trees), problem.whole.names
    for entry in shared:
        if not entry.forced and not problem.pairs[entry.pair].best_effort:
            first, second, *nodes = (names[cast(int, n)] for n in (*entry.terminals, *entry.nodes))
            parts = [f"link {link}" for link in entry.links] + [f"node {n!r}" for n in nodes]
            parts += [f"the risk {risk!r}" for risk in entry.risks]
            raise InvalidTreeError(f"the routes to {first!r} and {second!r} share {parts[0]}")
    if list(map(_unordered, shared)) != list(map(_unordered, solution.shared)):
        raise InvalidTreeError("the pairs do not share what the result says")


def _unordered(entry: Shared) -> tuple[object, ...]:
    parts = map(frozenset, (entry.links, entry.nodes, entry.risks))
    return entry.pair, tuple(entry.terminals), entry.forced, *parts


def _check_moves(problem: Problem, solution: Solution, room: _Room, uses: list[_Use]) -> None:
    """A move must find room for what it adds. What was overbooked at the start may stay so."""
    starts = {n: each.start for n, each in enumerate(problem.requests) if each.start is not None}
    moved = [n for n, start in starts.items() if not is_same_tree(start, solution.trees[n])]
    if sorted(solution.moves) != moved:
        raise InvalidTreeError(f"the requests that move are {moved}, not {list(solution.moves)}")
    if not (moved and solution.in_turn):
        return
    held = {number: uses[number] for number in starts}
    for number in moved:
        load = crossings(problem, problem.requests[number], starts[number])
        held[number] = room.use(number, starts[number], load)
    total = _total(held.values())
    for number in solution.moves:
        grown: _Use = {}, {}
        for sums, old, new, more in zip(total, held[number], uses[number], grown, strict=True):
            for key in old.keys() | new.keys():
                sums[key] = sums.get(key, 0) - old.get(key, 0) + new.get(key, 0)
            more.update((key, sums[key]) for key in new if new[key] > old.get(key, 0))
        room.check(grown, f"while requests[{number}] moves, ")
