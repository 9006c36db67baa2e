"""One tree of one request, with all that it takes from switches, links and agents."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from cvsap_ryu.agent.protocol import Task
from cvsap_ryu.control.ledger import Resource
from cvsap_ryu.network.topology import Hop, Port, switch_name
from cvsap_ryu.problem import Result
from cvsap_ryu.rules.compiler import compile_tree
from cvsap_ryu.rules.entries import Flow, Group
from cvsap_ryu.rules.tree import Endpoint, Tree


@dataclass
class Blueprint:
    """What is stored of a deployment. The rest follows from it."""

    tree: Tree
    solution: Result
    tasks: dict[str, Task]


class Deployment:
    def __init__(self, blueprint: Blueprint, bits_per_second: int) -> None:
        self.blueprint = blueprint
        self.tree = blueprint.tree
        self.rules = compile_tree(self.tree)
        self.demand = demand_of(self.tree, bits_per_second)
        self.terminals = self.tree.terminals()
        self.required = True
        """False for a tree that is merely better than the one in force."""
        self.condemned = False
        """It must go: the operator has taken its capacity away, or an agent its task."""

    def switches(self) -> set[int]:
        return {entry.switch for entry in self.rules.entries()}

    def entry_counts(self) -> tuple[Counter[int], Counter[int]]:
        """Flows and groups, by switch."""
        entries = self.rules.entries()
        return (
            Counter(entry.switch for entry in entries if isinstance(entry, Flow)),
            Counter(entry.switch for entry in entries if isinstance(entry, Group)),
        )


def node_name(end: int | Endpoint) -> str:
    return switch_name(end) if isinstance(end, int) else end.host.ip


def demand_of(tree: Tree, bits_per_second: int) -> dict[Resource, int]:
    copies: Counter[Resource] = Counter()
    children: Counter[Resource] = Counter()
    for path in tree.paths:
        copies.update(path.hops)
        if isinstance(path.tail, Endpoint):
            copies["uplink", path.tail.host.ip] += 1
        if isinstance(path.head, Endpoint):
            copies["downlink", path.head.host.ip] += 1
        parent = path.tail if tree.group else path.head
        if parent not in (tree.root.port.switch, Endpoint(tree.root)):
            children["site", node_name(parent)] += 1
    if tree.group and tree.paths:
        copies["uplink", tree.root.ip] = 1
    for hop, spare in _spare_copies(tree).items():
        copies[hop] += spare
    return {**{link: count * bits_per_second for link, count in copies.items()}, **children}


def _spare_copies(tree: Tree) -> Counter[Hop]:
    """On each link, the most copies that any one failure diverts onto it."""
    if not tree.detours:
        return Counter()
    copies = tree.copies()
    by_failure: dict[Port, Counter[Hop]] = defaultdict(Counter)
    for around, hops in tree.detours:
        by_failure[min(around)].update(dict.fromkeys(hops, copies[around]))
    spare: Counter[Hop] = Counter()
    for diverted in by_failure.values():
        spare |= diverted
    return spare
