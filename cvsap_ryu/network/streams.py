"""A stream is its VLAN, source and group, and enters the network where it is seen.

Mostly that is the place of the host with its source address. It is another if a router has brought
the stream, and there are several if its sender spreads it over a bond. A *source* here is a host's
key, and a *root* is the name that a request gives it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence

from cvsap_ryu.network.addresses import in_vlan, is_link_local, plain_name, vlan_of, zoned
from cvsap_ryu.network.elements import Host, Port
from cvsap_ryu.network.events import StreamMoved
from cvsap_ryu.network.host_names import HostNames


class Streams:
    def __init__(
        self, hosts: Mapping[str, Host], names: HostNames, emit: Callable[[StreamMoved], None]
    ) -> None:
        self.requested: set[tuple[str, str]] = set()
        """The root and group of each multicast request that is not over."""
        self.zoned: dict[str, set[str]] = {}
        """By plain address: the ids of the requests whose root names a VLAN."""
        self.astray: dict[tuple[str, str], Host] = {}
        """By plain address and group: where packets enter that the request may not follow."""
        self.undecided: dict[tuple[str, str], Port] = {}
        """By source and group: where packets are dropped that may or may not be copies."""
        self.version = 0
        self._hosts = hosts
        self._names = names
        self._emit = emit
        self._away: dict[tuple[str, str], dict[int | None, tuple[Host, ...]]] = {}
        """By plain address, group and VLAN: the streams that do not just enter at their host."""

    def away(self, source: str, group: str) -> tuple[Host, ...]:
        """Where it enters, unless that is just its host's place."""
        return self._away.get((plain_name(source), group), {}).get(vlan_of(source), ())

    def all_away(self) -> list[tuple[str, str]]:
        return [(zoned(ip, vlan), group) for (ip, group), of in self._away.items() for vlan in of]

    def ingress(self, source: str, group: str) -> tuple[Host, ...]:
        """Where it enters, as far as is known."""
        host = self._hosts.get(source)
        return self.away(source, group) or ((host,) if host else ())

    def set_ingress(self, source: str, group: str, places: Sequence[Host]) -> None:
        """With no places, the stream is taken to enter at its host again."""
        host, stream = self._hosts.get(source), (plain_name(source), group)
        if host and [each.port for each in places] == [host.port]:
            places = ()
        if tuple(places) != self.away(source, group):
            self._store(stream, vlan_of(source), tuple(places))
            self._emit(StreamMoved(*stream))

    def entering_at(self, port: Port) -> list[StreamMoved]:
        """An event for each stream that enters there, away from its host."""
        return [
            StreamMoved(plain_name(source), group)
            for source, group in self.all_away()
            if any(each.port == port for each in self.away(source, group))
        ]

    def leave(self, port: Port) -> list[StreamMoved]:
        """The port serves hosts no more."""
        events = self.entering_at(port)
        for stream in {(event.sender, event.group) for event in events}:
            for vlan, places in list(self._away[stream].items()):
                self._store(stream, vlan, tuple(each for each in places if each.port != port))
        return events

    def set_astray(self, source: str, group: str, place: Host | None) -> None:
        stream = plain_name(source), group
        before = self.astray.pop(stream, None)
        if place:
            self.astray[stream] = place
        if place != before:
            self._emit(StreamMoved(*stream))

    def set_undecided(self, source: str, group: str, port: Port | None) -> None:
        self.version += self.undecided.pop((source, group), None) != port
        if port:
            self.undecided[source, group] = port

    def source_of(self, root: str, group: str) -> str | None:
        """A plain root is the first host with that address, unless another request names it."""
        if root != plain_name(root):
            return zoned(root, vlan_of(root))
        vlans = self._names.vlans(root)[:1] or list(self._away.get((root, group), ()))
        for vlan in vlans or [None]:
            if (in_vlan(root, vlan), group) not in self.requested:
                return zoned(root, vlan)
        return None

    def root_for(self, source: str, group: str) -> str:
        """That of the stream's request, or the one that a new request should have."""
        plain = plain_name(source)
        if self.source_of(plain, group) == source:
            is_ambiguous = plain in self._names.shared or (is_link_local(plain) and plain != source)
            if (plain, group) in self.requested or not is_ambiguous:
                return plain
        return in_vlan(plain, vlan_of(source))

    def is_requested(self, source: str, group: str) -> bool:
        return (self.root_for(source, group), group) in self.requested

    def ingress_of(self, root: str, group: str) -> tuple[Host, ...]:
        source = self.source_of(root, group)
        return self.ingress(source, group) if source else ()

    def away_of(self, root: str, group: str) -> tuple[Host, ...]:
        source = self.source_of(root, group) if self._away else None
        return self.away(source, group) if source else ()

    def hosts_for(self, root: str, group: str) -> Mapping[str, Host]:
        """What each name means to the request with that root and group."""
        named = self._names.named
        if not (self._away or self.zoned or self._names.shared):
            return named
        places = self.ingress_of(root, group)
        place = places[0]._replace(ip=root) if places else None
        if not self._names.shared and place == named.get(root):
            return named
        return _HostsOfRequest(self._names, root, place)

    def _store(self, stream: tuple[str, str], vlan: int | None, places: tuple[Host, ...]) -> None:
        by_vlan = self._away.setdefault(stream, {})
        by_vlan[vlan] = places
        if not places:
            del by_vlan[vlan]
        if not by_vlan:
            del self._away[stream]


class _HostsOfRequest(Mapping[str, Host]):
    """The root is where its stream enters, and a shared address is seen from the root's VLAN."""

    def __init__(self, names: HostNames, root: str, place: Host | None) -> None:
        self._names, self._root, self._place = names, root, place

    def __getitem__(self, name: str) -> Host:
        if name == self._root:
            host = self._place
        elif self._place and name in self._names.shared:
            host = self._names.seen_from(name, self._place.vlan)
        else:
            host = self._names.named.get(name)
        if host is None:
            raise KeyError(name)
        return host

    def __iter__(self) -> Iterator[str]:
        return filter(self.__contains__, {self._root, *self._names.named, *self._names.shared})

    def __len__(self) -> int:
        return sum(1 for _ in self)


def are_in_place(hosts: Mapping[str, Host], expected: dict[str, Host]) -> bool:
    if isinstance(hosts, dict):
        return hosts.items() >= expected.items()
    return all(hosts.get(name) == host for name, host in expected.items())
