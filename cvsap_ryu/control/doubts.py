"""The warnings about hosts and streams that the controller cannot be sure of."""

from collections.abc import Iterator

from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.planning.refusals import abridged
from cvsap_ryu.control.spec import Spec
from cvsap_ryu.control.state.request import Request
from cvsap_ryu.network.addresses import in_vlan, plain_name, zoned
from cvsap_ryu.network.topology import Host
from cvsap_ryu.rules.tree import Tree


def doubts(inventory: Inventory, spec: Spec, tree: Tree) -> Iterator[str]:
    topology, root = inventory.topology, tree.root
    shared = [tree.hosts[name] for name in sorted(topology.names.shared & tree.hosts.keys())]
    if spec.root in topology.names.shared:
        yield f"root: {_guess([root])}"
    if guessed := [host for host in shared if host.vlan != root.vlan]:
        yield f"terminals: {_guess(guessed)}"
    if tree.group and (routed := sorted(topology.names.forwarded & tree.terminals)):
        names = ", ".join(abridged(routed))
        yield f"terminals: no card answers for {names}, so the tree may end at a router"
    twins = (name for name in tree.terminals if plain_name(name) == plain_name(root.ip))
    if tree.group and plain_name(root.ip) in topology.names.shared and (own := sorted(twins)):
        yield f"terminals: {', '.join(own)} will drop packets that come from its own address"
    if port := topology.streams.undecided.get((zoned(root.ip, root.vlan), str(tree.group))):
        yield (
            f"root: its packets also enter at {port}. They are dropped there as copies, "
            "but they are all alike, so they may be a bond's share"
        )
    if spec.protect or spec.max_delay_ms is not None:
        for port in (each.port for each in tree.ingress if each.hops):
            yield f"root: the way from {port} to {root.port} has no detour and no delay bound"


def written_spec(inventory: Inventory, request: Request) -> Spec:
    """An automatic request may be older than its root's twin. It shows the VLAN from then on."""
    spec, names = request.spec, inventory.topology.names
    if spec.root not in names.shared or not request.record.automatic:
        return spec
    return spec.model_copy(update={"root": in_vlan(spec.root, names.vlans(spec.root)[0])})


def _guess(hosts: list[Host]) -> str:
    names = ", ".join(abridged([in_vlan(host.ip, host.vlan) for host in hosts]))
    return f"an address stands in several VLANs, and is taken to mean {names}"
