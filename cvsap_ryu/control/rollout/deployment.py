"""One tree of one request: as it is stored, and with the rules that follow from that."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from cvsap_ryu.agent.protocol import Task
from cvsap_ryu.control.capacity.demand import demand_of
from cvsap_ryu.control.capacity.ledger import Demand, Resource
from cvsap_ryu.control.spec import Spec
from cvsap_ryu.problem.result import relative_gap
from cvsap_ryu.rules.compiler import TreeRules, compile_tree
from cvsap_ryu.rules.entries import Entry, Flow, Group
from cvsap_ryu.rules.succession import compile_successor
from cvsap_ryu.rules.tree import Endpoint, Tree


@dataclass(frozen=True)
class Figures:
    """What a solve found and proved, as in a `Result`."""

    status: str
    cost: float | None = None
    lower_bound: float | None = None
    seconds: float = 0.0
    delay: float | None = None

    @property
    def gap(self) -> float | None:
        return relative_gap(self.cost, self.lower_bound)


@dataclass(frozen=True)
class Blueprint:
    """What is stored of a tree. The rest follows from it."""

    tree: Tree
    solution: Figures
    tasks: dict[str, Task]


@dataclass(frozen=True, eq=False)
class Deployment:
    """Known by its `tree`, which stays the same object when the rest is amended."""

    tree: Tree
    solution: Figures
    tasks: dict[str, Task]
    rules: TreeRules
    bits_per_second: int
    demand: Demand
    """What its packets take."""
    terminals: frozenset[str]
    required: bool = True
    """False for a tree that is merely better than the one in force."""
    condemned: bool = False
    """It must go: the operator has taken its capacity away, or an agent its task."""

    @property
    def blueprint(self) -> Blueprint:
        return Blueprint(self.tree, self.solution, self.tasks)

    def at_rate(self, bits_per_second: int) -> "Deployment":
        demand = demand_of(self.tree, bits_per_second)
        return replace(self, bits_per_second=bits_per_second, demand=demand)


def deploy(
    blueprint: Blueprint,
    bits_per_second: int,
    predecessor: Deployment | None = None,
    others: Sequence[Deployment] = (),
) -> Deployment:
    """Keeps what it can of the predecessor. `others` are its request's other installed trees.

    Raises `TreeTooLargeError`.
    """
    tree, tasks = blueprint.tree, blueprint.tasks
    if predecessor is None:
        rules = compile_tree(tree)
    else:
        if tasks and not predecessor.condemned:
            tree, tasks = _with_running_tasks(tree, tasks, predecessor)
        tree, rules = compile_successor(tree, [(d.tree, d.rules) for d in (predecessor, *others)])
    demand = demand_of(tree, bits_per_second)
    return Deployment(
        tree, blueprint.solution, tasks, rules, bits_per_second, demand, tree.terminals
    )


def with_gate_terms(tree: Tree, spec: Spec) -> Tree:
    """The same paths, with the meter and the mark that `spec` asks for."""
    dscp = spec.dscp if spec.mode == "multicast" else None
    if (tree.meter_kbps, tree.dscp) == (spec.meter_kbps, dscp):
        return tree
    return replace(
        tree, meter_kbps=spec.meter_kbps, dscp=dscp, labels=(), detour_labels=(), groups=()
    )


def table_demand(entries: Iterable[Entry]) -> Counter[Resource]:
    kinds: dict[type, Literal["flows", "groups"]] = {Flow: "flows", Group: "groups"}
    return Counter([(kind, entry.switch) for entry in entries if (kind := kinds.get(type(entry)))])


def _with_running_tasks(
    tree: Tree, tasks: dict[str, Task], predecessor: Deployment
) -> tuple[Tree, dict[str, Task]]:
    """An agent whose children all stay as they are keeps its task, and what it has gathered."""
    before, after = _children(predecessor.tree), _children(tree)
    kept: dict[int | Endpoint, Endpoint] = {}
    tasks = dict(tasks)
    for site in sorted(after.keys() - {Endpoint(tree.root)}, key=lambda s: tasks[s.host.ip].height):
        ip = site.host.ip
        running = predecessor.tasks.get(ip)
        if running and running == replace(tasks[ip], id=running.id, port=running.port):
            same = site._replace(agent_port=running.port)
            if before.get(same) == {kept.get(child, child) for child in after[site]}:
                kept[site], tasks[ip] = same, running
    paths = tuple(
        path._replace(tail=kept.get(path.tail, path.tail), head=kept.get(path.head, path.head))
        for path in tree.paths
    )
    return replace(tree, paths=paths), tasks


def _children(tree: Tree) -> dict[Endpoint, set[int | Endpoint]]:
    children: dict[Endpoint, set[int | Endpoint]] = defaultdict(set)
    for path in tree.paths:
        if isinstance(path.head, Endpoint):
            children[path.head].add(path.tail)
    return children
