"""The flows whose counters say what a tree puts on each link, and what comes off it."""

from collections.abc import Iterator
from typing import NamedTuple

from cvsap_ryu.network.topology import Hop
from cvsap_ryu.rules.compiler import TreeRules
from cvsap_ryu.rules.entries import Flow, Match, Rank
from cvsap_ryu.rules.tree import Endpoint, Tree

Flows = tuple[Flow, ...]


class Crossing(NamedTuple):
    """One copy of a stream on one link. Its detour, if it has one, counts as that link."""

    hop: Hop
    sending: Flows
    receiving: Flows


def crossings(tree: Tree, rules: TreeRules) -> tuple[list[Crossing], dict[str, list[int]]]:
    """With them, for each terminal, the indices of those between the root and it."""
    found: list[Crossing] = []
    detours, inputs = dict(tree.detours), _host_inputs(tree, rules)
    at_site: dict[int | Endpoint, Flows] = {tree.top: _at_root(tree, rules)}
    above: dict[int | Endpoint, list[int]] = {tree.top: []}
    routes: dict[str, list[int]] = {}
    for index in tree.top_down:
        path, first = tree.paths[index], len(found)
        if isinstance(path.tail, Endpoint):
            sending: Flows = (inputs[path.tail.host.ip, path.tail.agent_port],)
        else:
            sending = at_site[path.tail]
        flows = _label_flows(rules, index)
        for hop in path.arcs:
            # The compiler writes a hop's own flow, and then one for each step of its detour.
            own, *diverted = (next(flows) for _ in range(1 + len(detours.get(hop, ()))))
            receiving = own, *diverted[-1:]
            found.append(Crossing(hop, sending, receiving))
            sending = receiving
        route = [*above[tree.parent(path)], *range(first, len(found))]
        if terminal := tree.leaf(path):
            routes[terminal] = route
        else:
            above[tree.child(path)], at_site[tree.child(path)] = route, sending
    return found, routes


def _at_root(tree: Tree, rules: TreeRules) -> Flows:
    """Those that hand a multicast's packets to its first paths."""
    inputs = (*rules.gates, *rules.body[rules.starts[-1][0] :])
    return tuple(e for e in inputs if isinstance(e, Flow) and e.switch == tree.top)


def _label_flows(rules: TreeRules, index: int) -> Iterator[Flow]:
    share = rules.body[rules.starts[index][0] : rules.starts[index + 1][0]]
    return (entry for entry in share if isinstance(entry, Flow))


def _host_inputs(tree: Tree, rules: TreeRules) -> dict[tuple[str, int | None], Flow]:
    """Where an aggregation takes in each terminal's packets, and each agent's."""
    if tree.group:
        return {}
    outputs = (e for e in rules.body if isinstance(e, Flow) and _is_agent_output(e.match))
    tails = [path.tail for path in tree.paths if isinstance(path.tail, Endpoint)]
    gates = iter(rules.gates)
    return {(host.ip, port): next(outputs if port else gates) for host, port in tails}


def _is_agent_output(match: Match) -> bool:
    return match.priority == Rank.AGENT_OUTPUT
