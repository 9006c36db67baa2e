"""A virtual arborescence placed on real ports: all that its rules are made from."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from cvsap_ryu.network.topology import Hop, Host, Port

Labels = tuple[tuple[int, ...], ...]
"""For each hop of each path."""


class Endpoint(NamedTuple):
    """A host at one end of a path; with `agent_port`, the agent on that host."""

    host: Host
    agent_port: int | None = None


class Path(NamedTuple):
    """A virtual path, the way the data runs. An integer end is a switch that copies."""

    tail: int | Endpoint
    hops: tuple[Hop, ...]
    head: int | Endpoint


class Detour(NamedTuple):
    around: Hop
    hops: tuple[Hop, ...]


@dataclass(frozen=True)
class Tree:
    number: int
    """Tells its labels, groups and meters from those of other requests."""
    cookie: int
    root: Host
    paths: tuple[Path, ...]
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

    def all_hops(self) -> Iterator[Hop]:
        return chain(*(path.hops for path in self.paths), *(each.hops for each in self.detours))

    def copies(self) -> Counter[Hop]:
        return Counter(hop for path in self.paths for hop in path.hops)

    def hosts(self) -> set[Host]:
        ends = (end for path in self.paths for end in (path.tail, path.head))
        return {self.root} | {end.host for end in ends if isinstance(end, Endpoint)}

    def leaf(self, path: Path) -> str | None:
        """The terminal that a path ends or starts at, if any."""
        end = path.head if self.group else path.tail
        return end.host.ip if isinstance(end, Endpoint) and end.agent_port is None else None

    def terminals(self) -> frozenset[str]:
        return frozenset(ip for path in self.paths if (ip := self.leaf(path)))

    def chains(self) -> dict[str, list[Path]]:
        """For each terminal, the paths between it and the root."""
        towards_root = {(path.head if self.group else path.tail): path for path in self.paths}
        chains = {ip: [path] for path in self.paths if (ip := self.leaf(path))}
        for paths in chains.values():
            while path := towards_root.get(paths[-1].tail if self.group else paths[-1].head):
                paths.append(path)
        return chains

    def routes(self) -> dict[str, tuple[Hop, ...]]:
        """For each terminal, the links between it and the root, in no order."""
        return {ip: sum((path.hops for path in paths), ()) for ip, paths in self.chains().items()}

    def speakers(self) -> dict[tuple[Port, int | None], int]:
        """Hosts in one VLAN of one port hear the same frame, so one path speaks for them all."""
        speakers: dict[tuple[Port, int | None], int] = {}
        for index, path in enumerate(self.paths):
            if isinstance(path.head, Endpoint):
                speakers.setdefault((path.head.host.port, path.head.host.vlan), index)
        speakers.pop((self.root.port, self.root.vlan), None)
        return speakers

    def unprotected(self) -> list[Hop]:
        protected = {detour.around for detour in self.detours}
        return [hop for hop in self.copies() if hop not in protected]
