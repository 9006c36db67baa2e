"""The feasibility check, for one tree or for several together."""

from collections import Counter
from collections.abc import Iterable
from fractions import Fraction
from typing import TypeAlias

from cvsap_ryu.problem.decimals import LOAD_NOISE, exact, rate_step, whole_steps
from cvsap_ryu.problem.instance import Instance
from cvsap_ryu.problem.joint import JointInstance, TreeRequest
from cvsap_ryu.problem.parts import Node
from cvsap_ryu.problem.result import JointResult, Result
from cvsap_ryu.problem.sharing import shared_by
from cvsap_ryu.problem.tree_check import (
    InvalidTreeError,
    Paths,
    check_figures,
    check_tree,
    paths_on_links,
)

_Use: TypeAlias = dict[tuple[int, bool] | tuple[Node], float]
"""What is taken from each direction of a link, in steps of the rates, and from each site."""


def check_result(instance: Instance | JointInstance, result: Result | JointResult) -> None:
    """Raise `InvalidTreeError` unless the result's trees are feasible and cost what it says."""
    if isinstance(instance, JointInstance) != isinstance(result, JointResult):
        kinds = type(result).__name__, type(instance).__name__
        raise InvalidTreeError("a {} does not answer this {}".format(*kinds))
    if not result.has_tree:
        held = (
            result.trees if isinstance(result, JointResult) else result.paths or result.active_sites
        )
        if held or result.cost is not None:
            raise InvalidTreeError(f"a result that is {result.status} holds a tree")
    elif isinstance(instance, Instance) and isinstance(result, Result):
        _check_single(instance, result)
    elif isinstance(instance, JointInstance) and isinstance(result, JointResult):
        _check_joint(instance, result)


def _check_single(instance: Instance, tree: Result) -> None:
    for (index, _), paths in check_tree(instance, instance, instance.sites, tree).items():
        link = instance.links[index]
        if link.capacity is not None and paths > link.capacity:
            raise InvalidTreeError(
                f"link {link.tail!r} - {link.head!r} carries {paths} paths, "
                f"over its capacity of {link.capacity}"
            )


def _check_joint(instance: JointInstance, result: JointResult) -> None:
    requests, trees = instance.requests, result.trees
    if len(trees) != len(requests):
        raise InvalidTreeError(f"there are {len(trees)} trees for {len(requests)} requests")
    uses, step = [], rate_step(request.rate for request in requests)
    for number, (request, tree) in enumerate(zip(requests, trees, strict=True)):
        try:
            uses.append(_use(request, tree, check_request(instance, request, tree), step))
        except InvalidTreeError as error:
            raise InvalidTreeError(f"requests[{number}]: {error}") from None
    _check_room(instance, _total(uses), step)
    check_figures(result, [tree.cost or 0 for tree in trees])
    _check_pairs(instance, result)
    moved = [i for i, r in enumerate(requests) if r.start and not is_same_tree(r.start, trees[i])]
    if sorted(result.moves) != moved:
        raise InvalidTreeError(f"the requests that move are {moved}, not {list(result.moves)}")
    if moved and result.in_turn:
        _check_turns(instance, result.moves, uses, step)


def check_request(instance: JointInstance, request: TreeRequest, tree: Result) -> Paths:
    if not tree.has_tree:
        raise InvalidTreeError("it has no tree")
    paths = check_tree(instance, request, instance.sites_of(request), tree)
    if avoided := request.avoid.intersection(index for index, _ in paths):
        raise InvalidTreeError(f"it uses link {min(avoided)}, which it must avoid")
    if request.pinned and request.start and not is_same_tree(request.start, tree):
        raise InvalidTreeError("it is pinned, but its tree is not its start")
    return paths


def is_same_tree(one: Result, other: Result) -> bool:
    def paths(tree: Result) -> Counter[object]:
        return Counter(zip(map(tuple, tree.paths), map(tuple, tree.path_links), strict=True))

    return (one.paths, one.path_links) == (other.paths, other.path_links) or paths(one) == paths(
        other
    )


def _use(request: TreeRequest, tree: Result, paths: Paths, step: Fraction | None) -> _Use:
    rate = exact(request.rate) // step if step else request.rate
    use: _Use = {direction: count * rate for direction, count in paths.items()}
    for path in tree.paths:
        parent = path[-1 if request.mode == "aggregation" else 0]
        if parent != request.root:
            use[parent,] = use.get((parent,), 0) + 1
    return use


def _total(uses: Iterable[_Use]) -> _Use:
    total: _Use = {}
    for use in uses:
        for key, taken in use.items():
            total[key] = total.get(key, 0) + taken
    return total


def _check_room(
    instance: JointInstance, total: _Use, step: Fraction | None, when: str = ""
) -> None:
    site_capacity = {site.node: site.capacity for site in instance.sites}
    for key, taken in total.items():
        if len(key) == 1:
            capacity = site_capacity.get(key[0])
            if capacity is None or taken <= capacity:
                continue
            load = f"site {key[0]!r} has {taken} children in all"
        else:
            link = instance.links[key[0]]
            if (capacity := link.capacity) is None or taken <= (
                whole_steps(capacity, step) if step else capacity * (1 + LOAD_NOISE)
            ):
                continue
            carried = float(taken * (step or 1))
            load = f"link {link.tail!r} - {link.head!r} carries {carried:.16g} in all"
        raise InvalidTreeError(f"{when}{load}, over its capacity of {capacity}")


def _check_pairs(instance: JointInstance, result: JointResult) -> None:
    shared = shared_by(instance, result.trees)
    for entry in shared:
        if not entry.forced and not instance.pairs[entry.pair].best_effort:
            what = f"link {entry.links[0]}" if entry.links else f"node {entry.nodes[0]!r}"
            raise InvalidTreeError(
                "the routes to {!r} and {!r} share {}".format(*entry.terminals, what)
            )
    if shared != tuple(result.shared):
        raise InvalidTreeError("the pairs do not share what the result says")


def _check_turns(
    instance: JointInstance, moves: Iterable[int], uses: list[_Use], step: Fraction | None
) -> None:
    """A move must find room for what it adds. What was overbooked at the start may stay so."""
    held = {number: uses[number] for number, r in enumerate(instance.requests) if r.start}
    for number in moves:
        request = instance.requests[number]
        assert request.start is not None
        held[number] = _use(
            request, request.start, paths_on_links(instance, request, request.start), step
        )
    total = _total(held.values())
    for number in moves:
        old, new = held[number], uses[number]
        for key in old.keys() | new.keys():
            total[key] = total.get(key, 0) - old.get(key, 0) + new.get(key, 0)
        grown = {key: total[key] for key in new if new[key] > old.get(key, 0)}
        _check_room(instance, grown, step, f"while requests[{number}] moves, ")
