"""A virtual arborescence placed on real ports: all that its rules are made from."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

from cvsap_ryu.network.topology import Hop, Host, Port
from cvsap_ryu.problem.paths import Path, terminal_routes

Labels = tuple[tuple[int, ...], ...]
"""For each hop of each path."""


class Endpoint(NamedTuple):
    """A host at one end of a path; with `agent_port`, the agent on that host."""

    host: Host
    agent_port: int | None = None


Route: TypeAlias = Path[int | Endpoint, Hop]
"""A path that is bound to ports. An integer end is a switch that copies."""


class Detour(NamedTuple):
    around: Hop
    hops: tuple[Hop, ...]


class Ingress(NamedTuple):
    """A port at which a multicast stream enters."""

    port: Port
    hops: tuple[Hop, ...] | None
    """From there to the root's switch. None if there is no way."""


@dataclass(frozen=True)
class Tree:
    number: int
    """Tells its labels, groups and meters from those of other requests."""
    cookie: int
    root: Host
    paths: tuple[Route, ...]
    group: str | None = None
    """Set for multicast."""
    port: int | None = None
    """Set for aggregation."""
    meter_kbps: int | None = None
    detours: tuple[Detour, ...] = ()
    bridged: tuple[Hop, ...] = ()
    """Those of its hops, in order, that cross a plain bridge."""
    labels: Labels = ()
    """With `detour_labels` and `groups`, set for a tree that keeps parts of the one before it."""
    detour_labels: Labels = ()
    groups: tuple[int, ...] = ()
    """Their ids, in the order in which the compiler makes them."""
    next_label: int = 0
    dscp: int | None = None
    ingress: tuple[Ingress, ...] = ()
    """Set if its stream does not just enter at its sender's place. The first is the root's port."""
    is_on_trunk: bool = False
    """Packets of a VLAN may enter with the address and the port of its untagged sender."""

    def relabelled(self, **changes: Any) -> "Tree":
        """The same paths under other labels and groups. What is cached stays true."""
        tree = object.__new__(Tree)
        tree.__dict__.update(self.__dict__, **changes)
        return tree

    @cached_property
    def copies(self) -> Counter[Hop]:
        copies = Counter(chain.from_iterable(path.arcs for path in self.paths))
        for _, hops in self.ingress:
            copies.update(hops or ())
        return copies

    @cached_property
    def ingress_ports(self) -> list[Port]:
        return [each.port for each in self.ingress] or [self.root.port]

    @cached_property
    def all_hops(self) -> frozenset[Hop]:
        """With those of its detours."""
        return frozenset(self.copies).union(*(each.hops for each in self.detours))

    @cached_property
    def hosts(self) -> dict[str, Host]:
        """The root, the terminals and the agents."""
        ends = map(self.child, self.paths)
        hosts = [self.root, *(end.host for end in ends if isinstance(end, Endpoint))]
        return {host.ip: host for host in hosts}

    @cached_property
    def terminals(self) -> frozenset[str]:
        return frozenset(filter(None, map(self.leaf, self.paths)))

    @cached_property
    def sites(self) -> list[int | Endpoint]:
        """The switches that copy, or the agents that merge."""
        return [self.child(path) for path in self.paths if not self.leaf(path)]

    @cached_property
    def children(self) -> dict[int | Endpoint, list[int]]:
        """For the root and each site, the indices of the paths to its children."""
        children: dict[int | Endpoint, list[int]] = {}
        for index, path in enumerate(self.paths):
            children.setdefault(self.parent(path), []).append(index)
        return children

    @cached_property
    def top_down(self) -> list[int]:
        """The paths' indices, each after that of its parent."""
        order = list(self.children.get(self.top, ()))
        for index in order:
            order += self.children.get(self.child(self.paths[index]), ())
        return order

    @cached_property
    def deliveries(self) -> dict[tuple[Port, int | None], int]:
        """Hosts in one VLAN of one port hear the same frame, so one path delivers for them all."""
        first: dict[tuple[Port, int | None], int] = {}
        for index, (_, _, head) in enumerate(self.paths):
            if isinstance(head, Endpoint):
                first.setdefault((head.host.port, head.host.vlan), index)
        for port in self.ingress_ports:
            first.pop((port, self.root.vlan), None)
        return first

    @property
    def top(self) -> int | Endpoint:
        """The end of the paths that touch the root."""
        return self.root.port.switch if self.group else Endpoint(self.root)

    def parent(self, path: Route) -> int | Endpoint:
        return path.tail if self.group else path.head

    def child(self, path: Route) -> int | Endpoint:
        return path.head if self.group else path.tail

    def leaf(self, path: Route) -> str | None:
        """The terminal that a path ends or starts at, if any."""
        end = self.child(path)
        return end.host.ip if isinstance(end, Endpoint) and end.agent_port is None else None

    def chains(self) -> dict[str, list[Route]]:
        """For each terminal, the paths between the root and it."""
        above: dict[int | Endpoint, list[Route]] = {self.top: []}
        for path in map(self.paths.__getitem__, self.top_down):
            above[self.child(path)] = [*above[self.parent(path)], path]
        return {ip: above[self.child(path)] for path in self.paths if (ip := self.leaf(path))}

    def routes(self) -> dict[str, tuple[Hop, ...]]:
        """For each terminal, the links between the root and it."""
        routes = terminal_routes(self.paths, self.top, not self.group).items()
        return {end.host.ip: hops for end, hops in routes if isinstance(end, Endpoint)}

    def unprotected(self) -> list[Hop]:
        protected = {detour.around for detour in self.detours}
        return [hop for hop in self.copies if hop not in protected]
