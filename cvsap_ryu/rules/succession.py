"""Gives a new tree the labels and groups of the one before it, wherever that is safe.

A flow that keeps its label is rewritten in place, or not at all. Switches do that at different
moments, so a packet may meet any mixture of old and new flows. A multicast flow therefore keeps
its label only if, of the receivers that stay, the same ones are behind it before and after.
Whichever version a packet meets, each of those then gets it exactly once. All other flows get
fresh labels, and are in place before anything leads to them.

Aggregation copies nothing, so there a path keeps its labels if it runs as before.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, count

from cvsap_ryu.network.topology import Hop
from cvsap_ryu.rules.compiler import Compiled, TreeRules, compile_tree
from cvsap_ryu.rules.entries import LABELS_PER_TREE
from cvsap_ryu.rules.tree import Tree

_Place = tuple[int, int]
"""A path's index, and a hop's position on it."""


def compile_successor(tree: Tree, installed: Sequence[Compiled]) -> Compiled:
    """`installed` is the predecessor, and then its request's other trees on the switches."""
    before, rules = installed[0]
    installed = [each for each in installed if each[0].number == before.number]
    kept = _same_receivers(tree, installed) if tree.group else _same_paths(tree, before)
    taken = set(chain(*(row for _, each in installed for row in each.labels + each.detour_labels)))
    # They go round, so that a late packet never meets the successor of its label.
    first = max(each.next_label for each, _ in installed) or max(taken, default=0) + 1
    fresh = (label for n in count(first) if (label := n % LABELS_PER_TREE) not in taken)
    old_detours, detours = dict(before.detours), dict(tree.detours)
    labels, detour_labels = [], []
    for index, path in enumerate(tree.paths):
        origins = [kept.get((index, position)) for position in range(len(path.arcs))]
        own = 0 if all(origins) else next(fresh)
        labels.append(tuple(rules.labels[at[0]][at[1]] if at else own for at in origins))
        if detours:
            diverted = (
                rules.detour_labels[at[0]][at[1]]
                if at and hop in detours and old_detours.get(hop) == detours[hop]
                else next(fresh)
                for hop, at in zip(path.arcs, origins, strict=True)
            )
            detour_labels.append(tuple(diverted))
    tree = tree.relabelled(
        number=before.number,
        labels=tuple(labels),
        detour_labels=tuple(detour_labels),
        next_label=next(fresh) or 1,
    )
    rules = compile_tree(tree, installed)
    return tree.relabelled(groups=tuple(group.id for group in rules.groups)), rules


def _same_paths(tree: Tree, before: Tree) -> dict[_Place, _Place]:
    known = {path[:2]: index for index, path in enumerate(before.paths)}
    return {
        (index, position): (known[path[:2]], position)
        for index, path in enumerate(tree.paths)
        if path[:2] in known
        for position in range(len(path.arcs))
    }


def _same_receivers(tree: Tree, installed: Sequence[Compiled]) -> dict[_Place, _Place]:
    bits: dict[object, int] = defaultdict(lambda: 1 << len(bits))
    new = _Shape(tree, bits)
    shapes = [(_Shape(each, bits), rules) for each, rules in installed]
    (old, old_rules), staying = shapes[0], shapes[0][0].everyone & new.everyone
    same_path = {path: index for index, path in enumerate(old.tree.paths)}
    alike: dict[int, list[int]] = defaultdict(list)
    for index in old.top_down:
        alike[old.behind[index] & staying].append(index)
    # Packets may still be on the older trees, so a label must be safe with each of those too.
    older = [(shape.by_label(rules), shape.everyone) for shape, rules in shapes[1:]]
    # One who left and came back has two places, and gets a way of its own from the gate.
    seen = left = 0
    for shape, _ in sorted(shapes, key=lambda each: each[0].tree.next_label):
        left |= seen & ~shape.everyone
        seen |= shape.everyone
    returning = new.everyone & (left | seen & ~old.everyone)
    reach = _reach_of_any_mixture(shapes) if returning else {}

    def is_safe(hop: Hop, origin: _Place, behind: int) -> bool:
        key = hop, old_rules.labels[origin[0]][origin[1]]
        return not (reach.get(key, 0) | behind) & returning and all(
            0 != known[key] & new.everyone == behind & everyone
            for known, everyone in older
            if key in known
        )

    kept: dict[_Place, _Place] = {}
    deepest: dict[object, int] = {}
    for index in new.top_down:
        path, behind = tree.paths[index], new.behind[index]
        floor = deepest.get(path.tail, -1)
        # Labels keep their order along a route, or a mixture of flows could loop.
        twins = alike.get(behind & staying, []) if behind & staying else []
        if (
            not (older or returning)
            and (at := same_path.get(path, -1)) in twins
            and old.depth[at] > floor
        ):
            kept.update(((index, n), (at, n)) for n in range(len(path.arcs)))
            deepest[path.head] = old.depth[at] + len(path.arcs) - 1
            continue
        candidates: dict[Hop, list[_Place]] = defaultdict(list)
        for twin in twins:
            for position, hop in enumerate(old.tree.paths[twin].arcs):
                candidates[hop].append((twin, position))
        for position, hop in enumerate(path.arcs):
            for origin in candidates.get(hop, ()):
                depth = old.depth[origin[0]] + origin[1]
                if depth > floor and is_safe(hop, origin, behind):
                    kept[index, position], floor = origin, depth
                    break
        deepest[path.head] = floor
    return kept


def _reach_of_any_mixture(shapes: list[tuple["_Shape", TreeRules]]) -> dict[tuple[Hop, int], int]:
    """The receivers that a packet with each label can get to, whichever versions it meets."""
    reach: dict[tuple[Hop, int], int] = {}
    before = None
    while reach != before:
        before = dict(reach)
        for shape, rules in shapes:
            at_site: dict[object, int] = defaultdict(int)
            for index in reversed(shape.top_down):
                tail, hops, head = shape.tree.paths[index]
                receivers = shape.behind[index] | at_site[head]
                for key in zip(reversed(hops), reversed(rules.labels[index]), strict=True):
                    receivers = reach[key] = receivers | reach.get(key, 0)
                at_site[tail] |= receivers
    return reach


class _Shape:
    """For each path of a multicast tree, its depth in hops and the receivers behind it as bits."""

    def __init__(self, tree: Tree, bits: dict[object, int]) -> None:
        self.tree = tree
        self.top_down = tree.top_down
        self.depth = depth = [0] * len(tree.paths)
        self.behind = behind = [0] * len(tree.paths)
        self.everyone = 0
        for receiver, index in tree.deliveries.items():
            behind[index] = bits[receiver]
            self.everyone |= behind[index]
        forks = [(n, tree.paths[n]) for n in tree.top_down if isinstance(tree.paths[n].head, int)]
        for index, (_, arcs, head) in forks:
            for child in tree.children.get(head, ()):
                depth[child] = depth[index] + len(arcs)
        for index, (_, _, head) in reversed(forks):
            for child in tree.children.get(head, ()):
                behind[index] |= behind[child]

    def by_label(self, rules: TreeRules) -> dict[tuple[Hop, int], int]:
        return {
            (hop, rules.labels[index][position]): self.behind[index]
            for index, path in enumerate(self.tree.paths)
            for position, hop in enumerate(path.arcs)
        }
