"""Which hosts want which sender of which group, for IGMP and MLD alike."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

from cvsap_ryu.network.addresses import Family, family, names_of, plain_name, vlan_of, without_zone
from cvsap_ryu.network.source_filter import Record, RecordType, SourceFilter
from cvsap_ryu.network.topology import Event, Host, HostChanged, StreamMoved, Topology

__all__ = ["Membership", "Record", "RecordType"]

MEMBER_SECONDS = 65.0
LAST_MEMBER_SECONDS = 1.0
"""How long a port keeps a stream after a leave, for a member that has not spoken."""
MAX_GROUPS_PER_HOST = 1024
MAX_SOURCES = 1024

_NOT_A_MEMBER = SourceFilter()


class Membership:
    """Hosts are tracked one by one, by their keys.

    Before version 3 a host keeps quiet when it hears a neighbour report, so such a member
    stands for everybody behind its port. A multicast router wants every group.
    """

    def __init__(self, topology: Topology) -> None:
        self._routers: dict[str, None] = {}
        self._only_stored: dict[str, set[str]] = defaultdict(set)
        """The groups of each member from the store that it has not reported since."""
        self._hosts = topology.hosts
        self._names = topology.names
        self._streams = topology.streams
        self._filters: dict[str, dict[str, SourceFilter]] = {}
        self._groups_of: dict[str, set[str]] = defaultdict(set)
        self._watchers: dict[str, dict[str, Callable[[], None]]] = defaultdict(dict)
        self._groups_from: dict[str, set[str]] = defaultdict(set)
        self._watched: Counter[Family] = Counter()
        topology.subscribe(self._on_event)

    def watch(
        self,
        sender: str,
        group: str,
        stored_members: Iterable[str],
        now: float,
        changed: Callable[[], None],
    ) -> None:
        """Call `changed` whenever the stream's listeners may have. It replaces an earlier one.

        Members from the store count as just heard, and time out if they answer no query.
        """
        self.unwatch(sender, group)
        stored = Record(RecordType.ALLOW, group, frozenset({without_zone(sender)}))
        for host in stored_members:
            is_stored = group in self._only_stored.get(host, ())
            is_unheard = is_stored or host not in self._filters.get(group, ())
            if self.report(host, stored, now) and is_unheard:
                self._only_stored[host].add(group)
        self._watchers[group][sender] = changed
        self._groups_from[sender].add(group)
        self._watched[family(group)] += 1

    def unwatch(self, sender: str, group: str) -> None:
        if sender in self._watchers.get(group, ()):
            del self._watchers[group][sender]
            if not self._watchers[group]:
                del self._watchers[group]
            _discard(self._groups_from, sender, group)
            self._watched[family(group)] -= 1

    def is_watched(self, ip_family: Family) -> bool:
        return self._watched[ip_family] > 0

    def listeners(self, group: str, sender: str) -> frozenset[str]:
        """The names of those in the stream's VLAN, as far as that is known."""
        ingress, source = self._streams.ingress_of(sender, group), without_zone(sender)
        keys = [ip for ip, wish in self._filters.get(group, {}).items() if wish.wants(source)]
        keys += [
            ip
            for ip in self._routers.keys() & self._hosts.keys()
            if ingress
            and family(ip) == family(group)
            and all(self._hosts[ip].port != each.port for each in ingress)
        ]
        if ingress or "%" in sender:
            vlan = ingress[0].vlan if ingress else vlan_of(sender)
            keys = [ip for ip in keys if vlan_of(ip) == vlan]
        others = (ip for ip in keys if not self._is_sender(ip, plain_name(sender), ingress))
        return frozenset(map(self._names.written, others))

    def _is_sender(self, key: str, address: str, ingress: tuple[Host, ...]) -> bool:
        if plain_name(key) == address:
            return True
        # An IPv6 sender reports from another address than it sends from.
        host = self._hosts.get(key) if family(address) == 6 else None
        return any(host and (host.port, host.mac) == (each.port, each.mac) for each in ingress)

    def senders(self) -> list[Host]:
        """Where the watched streams enter."""
        streams = ((root, group) for root, groups in self._groups_from.items() for group in groups)
        return [place for stream in streams for place in self._streams.ingress_of(*stream)]

    def rename(self, old: str, new: str) -> None:
        """A member has another key from now on."""
        for group in list(self._groups_of.get(old, ())):
            self._set(group, new, self._filters[group][old])
            self._set(group, old, _NOT_A_MEMBER)

    def report(
        self, host: str, record: Record, now: float, lifetime: float = MEMBER_SECONDS
    ) -> bool:
        """False if a limit keeps it out. After a leave, query the port and `expire` the group."""
        group = record.group
        _discard(self._only_stored, host, group)
        if record.version < 3 and record.type is RecordType.TO_INCLUDE:
            self._doubt_members_beside(host, group, now + LAST_MEMBER_SECONDS)
            return True
        before = self._filters.get(group, {}).get(host, _NOT_A_MEMBER)
        after = before.after(record, now + lifetime)
        is_full = before.is_empty and len(self._groups_of.get(host, ())) >= MAX_GROUPS_PER_HOST
        if is_full or len(after.included) + len(after.excluded) > MAX_SOURCES:
            return False
        self._set(group, host, after)
        return True

    def add_router(self, ip: str) -> None:
        if ip not in self._routers:
            self._routers[ip] = None
            self._announce(self._watchers)

    def remove_router(self, ip: str) -> None:
        if ip in self._routers:
            del self._routers[ip]
            # The store does not say whether it was a terminal as a member or as a router.
            for name in names_of(ip):
                for group in self._only_stored.pop(name, ()):
                    self._set(group, name, _NOT_A_MEMBER)
            self._announce(self._watchers)

    def expire(self, now: float, group: str | None = None) -> None:
        """Forget what has run out: of one group, or of all."""
        for each in [group] if group else list(self._filters):
            for host, wish in list(self._filters.get(each, {}).items()):
                self._set(each, host, wish.at(now))

    def _doubt_members_beside(self, leaver: str, group: str, deadline: float) -> None:
        """Version 1 hosts are left alone: they take 10 s to answer any query (RFC 2236, 4)."""
        place = self._hosts.get(leaver)
        for ip, wish in list(self._filters.get(group, {}).items()):
            host = self._hosts.get(ip)
            is_beside = host and place and (host.port, host.vlan) == (place.port, place.vlan)
            if ip == leaver or (is_beside and wish.version == 2):
                self._filters[group][ip] = replace(
                    wish,
                    included=dict.fromkeys(wish.included, deadline),
                    all_until=wish.all_until and min(wish.all_until, deadline),
                )

    def _set(self, group: str, host: str, wish: SourceFilter) -> None:
        members = self._filters.setdefault(group, {})
        before = members.get(host, _NOT_A_MEMBER)
        if wish.is_empty:
            members.pop(host, None)
            _discard(self._groups_of, host, group)
            _discard(self._only_stored, host, group)
        else:
            members[host] = wish
            self._groups_of[host].add(group)
        if not members:
            del self._filters[group]
        for sender, changed in list(self._watchers.get(group, {}).items()):
            if before.wants(without_zone(sender)) != wish.wants(without_zone(sender)):
                changed()

    def _on_event(self, event: Event) -> None:
        if isinstance(event, StreamMoved):
            self._announce([event.group])
        elif isinstance(event, HostChanged):
            keys = {event.ip, *self._names.keys(event.ip)}  # a twin changes the others' names
            if keys & self._routers.keys():
                self._announce(self._watchers)
            else:
                sent = (self._groups_from.get(name, ()) for name in names_of(event.ip))
                self._announce(set().union(*sent, *(self._groups_of.get(key, ()) for key in keys)))

    def _announce(self, groups: Iterable[str]) -> None:
        watchers = [each for group in groups for each in self._watchers.get(group, {}).values()]
        for changed in watchers:
            changed()


def _discard(groups_by_host: dict[str, set[str]], host: str, group: str) -> None:
    groups_by_host[host].discard(group)
    if not groups_by_host[host]:
        del groups_by_host[host]
