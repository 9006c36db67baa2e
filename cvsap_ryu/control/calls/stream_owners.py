"""Keeps each stream to one request, though `10.0.0.1` and `10.0.0.1%vlan10` may be one root."""

from collections import defaultdict
from collections.abc import Callable

from cvsap_ryu.control.deciding.journal import log
from cvsap_ryu.control.deciding.loop import Loop
from cvsap_ryu.control.spec import MulticastSpec, Spec
from cvsap_ryu.control.state.request import Request, Restoring
from cvsap_ryu.network.addresses import plain_name, vlan_of
from cvsap_ryu.network.topology import Event, HostChanged, Topology


class StreamOwners:
    def __init__(self, topology: Topology, loop: Loop, remove: Callable[[str], None]) -> None:
        self._topology = topology
        self._loop = loop
        self._remove = remove
        self._ids: dict[tuple[str, str | int], dict[str, str]] = defaultdict(dict)
        """By the root's plain address, and the group or port: each root's request."""
        self._zoned = topology.streams.zoned
        loop.subscribe(self._request_changed)
        topology.subscribe(self._on_event)

    def follow(self, request: Request) -> None:
        if request.is_over:
            return
        root, target = request.spec.stream
        self._ids[plain_name(root), target][root] = request.id
        if root != plain_name(root):
            self._zoned.setdefault(plain_name(root), set()).add(request.id)
        if isinstance(target, str):
            self._topology.streams.requested.add((root, target))

    def ids(self, address: str, group: str) -> list[str]:
        """The requests for that plain address and group, in any VLAN."""
        return list(self._ids.get((address, group), {}).values())

    def relatives(self, spec: Spec) -> list[Request]:
        """The requests with its address and its group or port, under another name."""
        root, target = spec.stream
        ids = self._ids.get((plain_name(root), target), {})
        found = (self._loop.requests.get(id) for name, id in ids.items() if name != root)
        return list(filter(None, found))

    def rival(self, spec: Spec) -> Request | None:
        """The one that has the same stream under another name."""
        for other in self.relatives(spec):
            if self._vlans(spec) & self._vlans(other.spec, other):
                return other
        return None

    def without_those_served(self, request: Request, members: frozenset[str]) -> frozenset[str]:
        """A router's copy skips a member that the original's tree serves as a named terminal."""
        relatives, topology = self.relatives(request.spec), self._topology
        root, group = request.spec.stream
        if not relatives or topology.streams.source_of(root, str(group)) in topology.hosts:
            return members
        trees = (each.trees.current.tree for each in relatives if each.trees.current)
        served = {place for tree in trees for place in tree.deliveries}
        hosts = filter(None, map(topology.names.named.get, members))
        return members.difference(host.ip for host in hosts if (host.port, host.vlan) in served)

    def _vlans(self, spec: Spec, request: Request | None = None) -> set[int | None]:
        """Those that its root may be in."""
        if spec.root != plain_name(spec.root):
            return {vlan_of(spec.root)}
        vlans = set(self._topology.names.vlans(spec.root)[:1])
        if not isinstance(spec, MulticastSpec) and spec.root in self._topology.names.named:
            vlans = {self._topology.names.named[spec.root].vlan}
        newest = request.trees.newest if request else None
        return vlans | {newest.tree.root.vlan} if newest else vlans

    def _request_changed(self, before: Request, request: Request) -> None:
        root, target = request.spec.stream
        plain, names = plain_name(root), self._topology.names
        if not request.is_over:
            if root == plain and (newest := request.trees.newest):
                names.preferred[root] = newest.tree.root.vlan
        elif not before.is_over:
            relatives = self.relatives(request.spec)
            self._topology.streams.requested.discard((root, str(target)))
            self._ids[plain, target].pop(root, None)
            if root != plain:
                self._zoned[plain].remove(request.id)
                if not self._zoned[plain]:
                    del self._zoned[plain]
            if not self._ids[plain, target]:
                del self._ids[plain, target]
            names.preferred.pop(root, None)
            self._loop.post_all(each.id for each in relatives)

    def _on_event(self, event: Event) -> None:
        """When a plain root comes to mean a VLAN that has a request, an automatic one gives way."""
        if not isinstance(event, HostChanged):
            return
        for id in list(self._zoned.get(plain_name(event.ip), ())):
            request = self._loop.requests.get(id)
            rival = request and self.rival(request.spec)
            if request and rival and not isinstance(rival.phase, Restoring):
                for loser, winner in ((request, rival), (rival, request)):
                    if loser.record.automatic:
                        log(loser.id, "request %s has its stream now", winner.id)
                        self._remove(loser.id)
                        break
