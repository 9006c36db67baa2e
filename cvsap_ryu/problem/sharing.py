"""What the two routes of a pair share, and whether the network forces them to."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from cvsap_ryu.problem.joint import JointInstance, Pair, TreeRequest
from cvsap_ryu.problem.parts import Node
from cvsap_ryu.problem.result import Result, Shared
from cvsap_ryu.problem.routes import terminal_routes


class Risk(NamedTuple):
    """Something that can fail: a node, or a cable."""

    is_node: bool
    name: Hashable


class Reach:
    """Where the tree of one request can get to, whatever the capacities."""

    def __init__(self, instance: JointInstance, request: TreeRequest) -> None:
        self._root = request.root
        self._onward: defaultdict[Node, list[tuple[Node, Hashable]]] = defaultdict(list)
        self._reached: dict[Risk | None, dict[Node, tuple[Node, Hashable]]] = {}
        for index, (link, cable) in enumerate(
            zip(instance.links, instance.cable_names(), strict=True)
        ):
            if index not in request.avoid:
                near, far = link[1::-1] if request.mode == "aggregation" else link[:2]
                self._onward[near].append((far, cable))
                if not instance.directed:
                    self._onward[far].append((near, cable))

    def cuts_off(self, lost: Risk, terminal: Node) -> bool:
        return terminal not in self._without(lost)

    def risks_on_a_route(self, terminal: Node) -> list[Risk]:
        """Those of one route. No other can cut the terminal off."""
        steps, risks = self._without(None), [Risk(True, self._root)]
        while terminal != self._root and terminal in steps:
            risks += [Risk(True, terminal), Risk(False, steps[terminal][1])]
            terminal = steps[terminal][0]
        return risks

    def _without(self, lost: Risk | None) -> dict[Node, tuple[Node, Hashable]]:
        if lost not in self._reached:
            queue = [] if lost == (True, self._root) else [self._root]
            steps: dict[Node, tuple[Node, Hashable]] = dict.fromkeys(queue, (None, None))
            for node in queue:
                for far, cable in self._onward[node]:
                    if far not in steps and lost != (True, far) and lost != (False, cable):
                        steps[far] = (node, cable)
                        queue.append(far)
            self._reached[lost] = steps
        return self._reached[lost]


def shared_by(instance: JointInstance, trees: Sequence[Result]) -> tuple[Shared, ...]:
    """For each two paired terminals: what their routes must share, and what else they share."""
    return tuple(
        entry
        for number, pair in enumerate(instance.pairs)
        for entry in _shared_in_pair(instance, number, pair, trees)
    )


def _shared_in_pair(
    instance: JointInstance, number: int, pair: Pair, trees: Sequence[Result]
) -> list[Shared]:
    requests = [instance.requests[index] for index in pair[:2]]
    routes = [
        terminal_routes(r.mode, r.root, trees[i]) for r, i in zip(requests, pair[:2], strict=True)
    ]
    reaches = [Reach(instance, request) for request in requests]
    cables = instance.cable_names()

    def risks(route: tuple[int, ...]) -> dict[Risk, int]:
        found = {}
        for index in route:
            if pair.kind != "nodes":
                found[Risk(False, cables[index])] = index
            if pair.kind != "links":
                found |= {Risk(True, node): index for node in instance.links[index][:2]}
        return found

    entries = []
    for ends in instance.paired_terminals(pair):
        first, second = risks(routes[0][ends[0]]), risks(routes[1][ends[1]])
        common = {
            risk: all(reach.cuts_off(risk, end) for reach, end in zip(reaches, ends, strict=True))
            for risk in first
            if risk in second
        }
        for forced in (True, False):
            if chosen := [risk for risk in common if common[risk] == forced]:
                links = tuple(first[risk] for risk in chosen if not risk.is_node)
                nodes = tuple(risk.name for risk in chosen if risk.is_node)
                entries.append(Shared(number, ends, links, nodes, forced))
    return entries
