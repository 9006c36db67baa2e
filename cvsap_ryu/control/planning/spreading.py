"""Of the trees that cost what a solver's does, one that leaves the links least full right now."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from cvsap_ryu.control.planning.model import Model
from cvsap_ryu.problem.decimals import decimal_sum
from cvsap_ryu.problem.failures import PairFailures, shared_by
from cvsap_ryu.problem.feasibility import InvalidTreeError, check
from cvsap_ryu.problem.numbered import Solution
from cvsap_ryu.problem.paths import Path, Tree, is_same_tree
from cvsap_ryu.problem.result import Shared
from cvsap_ryu.solver.network import Reals
from cvsap_ryu.solver.spreading import Load


def spread(model: Model, solution: Solution) -> Solution:
    """It costs no more and passes the check, so whatever the solver has proved still holds."""
    for is_first_try in (True, False):
        trees = _spread_trees(model, solution, is_first_try)
        if trees == solution.trees:
            break
        if better := checked(model, solution, trees):
            return better
    return solution


def checked(model: Model, solution: Solution, trees: tuple[Tree, ...]) -> Solution | None:
    """The solution with other trees, unless they are infeasible, dearer or share more."""
    problem = model.problem
    cost, shared = problem.cost(trees), shared_by(problem, trees)
    if cost > (solution.cost or 0) or _needless(shared) > _needless(solution.shared):
        return None
    other = solution._replace(cost=cost, trees=trees, shared=shared)
    try:
        check(problem, other)
    except InvalidTreeError:
        return None
    return other


def room_for(model: Model, member: int, taken: Reals, barred: Iterable[int] = ()) -> Reals:
    """By arc of the graph. There is none where the member may not go."""
    problem, room = model.problem, model.network.limits - taken
    request = problem.requests[member]
    full = (arc for arc, most in problem.capacities.items() if most < request.rate)
    if closed := [arc for arc in chain(request.avoid, full, barred) if arc < len(room)]:
        room[closed] = 0
    return room


def add_copies(taken: Reals, arcs: Iterable[int], rate: float) -> None:
    """A problem's own arcs are passed over."""
    if known := [arc for arc in arcs if arc < len(taken)]:
        np.add.at(taken, known, rate)


def arcs_of(tree: Tree) -> list[int]:
    return [arc for path in tree for arc in path.arcs]


def _spread_trees(model: Model, solution: Solution, is_first_try: bool) -> tuple[Tree, ...]:
    """Each sees the others' old and new trees at once, so that an order of moves stays valid.

    A second try moves no site and keeps no old path, as those are what the check may refuse.
    """
    problem, trees = model.problem, list(solution.trees)
    taken = model.inventory.ledger.taken_on_arcs(model.network.arc_of).copy()
    new = [
        (n, request)
        for n, request in enumerate(problem.requests)
        if request.start is None or not is_same_tree(request.start, trees[n])
    ]
    for n, request in new[1:]:
        add_copies(taken, arcs_of(trees[n]), request.rate)
    for turn, (n, request) in enumerate(new):
        if turn:
            add_copies(taken, arcs_of(trees[n]), -request.rate)
        staying = _staying_paths(model, n, trees[n]) if is_first_try else {}
        tree = tuple(staying.get(path, path) for path in trees[n]) if staying else trees[n]
        held = _held_arcs(model, n, tuple(staying.values()))
        others = taken.copy() if held else taken
        add_copies(others, held, -request.rate)
        room = room_for(model, n, others, _kept_for_partner(model, n, trees))
        trees[n] = model.network.spreader.tree(
            problem, request, tree, Load(others, room, held), is_first_try, set(staying.values())
        )
        if turn + 1 < len(new):
            add_copies(taken, arcs_of(trees[n]), request.rate)
    return tuple(trees)


def _staying_paths(model: Model, n: int, tree: Tree) -> dict[Path[int, int], Path[int, int]]:
    """For an aggregation's new paths, the old ones that have the same ends and cost."""
    member, request = model.members[n], model.problem.requests[n]
    if not (request.towards_root and (newest := member.request.trees.newest)):
        return {}

    def terms(path: Path[int, int]) -> tuple[int, int, float]:
        return path.tail, path.head, decimal_sum(model.problem.whole.cost[a] for a in path.arcs)

    numbered = (model.number_paths(member, [route]) or () for route in newest.tree.paths)
    old = {terms(p): p for p in chain.from_iterable(numbered) if request.avoid.isdisjoint(p.arcs)}
    return {path: old[terms(path)] for path in tree if terms(path) in old}


def _held_arcs(model: Model, n: int, staying: Tree) -> list[int]:
    """One for each copy of the old tree that a new path can take over."""
    newest, arc_of = model.members[n].request.trees.newest, model.network.arc_of
    if newest is None:
        return []
    held = Counter({arc_of[hop]: k for hop, k in newest.tree.copies.items() if hop in arc_of})
    return list((held - Counter(arcs_of(staying))).elements())


def _kept_for_partner(model: Model, n: int, trees: Sequence[Tree]) -> list[int]:
    """The arcs that would fail together with a part of the other tree that this one is clear of."""
    pair = next((each for each in model.problem.pairs if n in each[:2]), None)
    if pair is None:
        return []
    failures = PairFailures(model.problem, pair)
    own, other = (failures.on(arcs_of(trees[each])) for each in (n, pair.first + pair.second - n))
    theirs = other.keys() - own.keys()
    arcs = range(model.problem.graph.arc_count)
    return [arc for arc in arcs if not theirs.isdisjoint(failures.on([arc]))]


def _needless(shared: Iterable[Shared]) -> int:
    return sum(len(each.links + each.nodes + each.risks) for each in shared if not each.forced)
