"""How a request and its trees stand against the network as it is now."""

from collections.abc import Iterable

from cvsap_ryu.control.context import Context
from cvsap_ryu.control.deployment import Deployment, node_name
from cvsap_ryu.control.request import Request
from cvsap_ryu.control.terms import Terms
from cvsap_ryu.network.topology import Topology, switch_name
from cvsap_ryu.rules.tree import Endpoint, Path


def cut_off(topology: Topology, root: str, terminals: Iterable[str]) -> dict[str, str]:
    """The terminals that no route leads to, each with the cause."""
    if root not in topology.hosts:
        return dict.fromkeys(terminals, f"the root {root} is not found")
    causes = {}
    for ip in terminals:
        if ip not in topology.hosts:
            causes[ip] = "not found on any port"
        elif not topology.connected(
            topology.hosts[root].port.switch, topology.hosts[ip].port.switch
        ):
            causes[ip] = "no route to the root"
    return causes


def is_sound(context: Context, request: Request, deployment: Deployment) -> bool:
    """All that the tree relies on is there, its detours included."""
    topology, tree = context.topology, deployment.tree
    terms = Terms(context, request.spec, request.id)
    return (
        not deployment.condemned
        and topology.hosts.get(tree.root.ip) == tree.root
        and all(_is_intact(terms, request, deployment, path) for path in tree.paths)
        and all(topology.has_hop(hop) for detour in tree.detours for hop in detour.hops)
    )


def still_served(context: Context, request: Request) -> frozenset[str]:
    """The terminals whose whole way through the newest tree is intact."""
    deployment = request.rollout.newest
    if not deployment or deployment.condemned:
        return frozenset()
    tree, terms = deployment.tree, Terms(context, request.spec, request.id)
    if context.topology.hosts.get(tree.root.ip) != tree.root:
        return frozenset()
    towards_root = {(path.head if tree.group else path.tail): path for path in tree.paths}

    def reaches_root(path: Path | None) -> bool:
        while path and _is_intact(terms, request, deployment, path):
            path = towards_root.get(path.tail if tree.group else path.head)
        return path is None

    return frozenset(ip for path in tree.paths if (ip := tree.leaf(path)) and reaches_root(path))


def overfull_switch(context: Context, deployment: Deployment) -> tuple[int, str] | None:
    """A switch where the tree would pass the operator's cap on entries, and which cap."""
    if not context.network.caps_entries:
        return None
    for kind, counts in enumerate(deployment.entry_counts()):
        for switch, count in counts.items():
            cap = context.network.entry_caps(switch)[kind]
            if cap is not None and context.reconciler.tree_entries(switch)[kind] + count > cap:
                name = ("max_flows", "max_groups")[kind]
                return switch, f"switch {switch_name(switch)} would pass {name} ({cap})"
    return None


def _is_intact(terms: Terms, request: Request, deployment: Deployment, path: Path) -> bool:
    context = terms.context
    for end in (path.tail, path.head):
        if isinstance(end, Endpoint):
            if context.topology.hosts.get(end.host.ip) != end.host:
                return False
            if end.agent_port is None:
                continue
            if not context.agents.is_up(end.host.ip) or end.host.ip in request.obstacles.agents:
                return False
        if end != deployment.tree.root.port.switch and not terms.offers_site(node_name(end)):
            return False
    return all(map(context.topology.has_hop, path.hops))
