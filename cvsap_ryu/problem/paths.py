"""The one form of a tree: a tuple of virtual paths. The active sites are the ends with children."""

import sys
from collections.abc import Hashable, Iterable, Sequence
from typing import Generic, TypeAlias, TypeVar

if sys.version_info >= (3, 11):
    from typing import NamedTuple
else:
    from typing_extensions import NamedTuple

End = TypeVar("End", bound=Hashable)
Step = TypeVar("Step")


class Path(NamedTuple, Generic[End, Step]):
    """It runs the way the data does. A terminal that its own node's site serves has no arcs."""

    tail: End
    arcs: tuple[Step, ...]
    head: End


Tree: TypeAlias = tuple[Path[int, int], ...]


def active_sites(paths: Iterable[Path[End, Step]], root: End, towards_root: bool) -> list[End]:
    parents = dict.fromkeys([path.head if towards_root else path.tail for path in paths])
    return [parent for parent in parents if parent != root]


def top_down(
    paths: Sequence[Path[End, Step]], root: End, towards_root: bool
) -> list[tuple[End, tuple[Step, ...], End, bool]]:
    """Each path that hangs from the root, as parent, arcs, child, and whether the child is a site.

    Parents come first, and the arcs lead from parent to child. A node that is both a site and a
    terminal has two paths. The first one listed is the site's, unless it depends on the site.
    """
    if towards_root:
        outwards = [(head, arcs[::-1], tail) for tail, arcs, head in paths]
    else:
        outwards = list(paths)
    unreached: dict[End, list[tuple[End, tuple[Step, ...], End]]]
    unreached = {path[0]: [] for path in outwards if path[0] != root}
    order = []
    for path in outwards:
        if path[0] in unreached:
            unreached[path[0]].append(path)
            continue
        ready = [path]
        for parent, arcs, child in ready:
            order.append((parent, arcs, child, child in unreached))
            ready += unreached.pop(child, ())
    return order


def terminal_routes(
    paths: Sequence[Path[End, Step]], root: End, towards_root: bool
) -> dict[End, tuple[Step, ...]]:
    """For each terminal, the arcs of every path between it and the root, from the root outwards."""
    to_hub: dict[End, tuple[Step, ...]] = {root: ()}
    routes: dict[End, tuple[Step, ...]] = {}
    for parent, arcs, child, is_site in top_down(paths, root, towards_root):
        (to_hub if is_site else routes)[child] = to_hub[parent] + arcs
    return routes


def is_same_tree(one: Tree, other: Tree) -> bool:
    return one == other or sorted(one) == sorted(other)
