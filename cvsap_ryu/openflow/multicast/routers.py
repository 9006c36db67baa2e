"""The multicast routers and other queriers, until they time out or say goodbye.

They may speak only every two minutes, so each is noted in a flow on its switch, where the next
controller finds it. The note lies under the base flow for the same packets, and so matches none.
"""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from functools import partial

from cvsap_ryu.clock import Clock, Coalesced
from cvsap_ryu.network.addresses import Family, family, zoned
from cvsap_ryu.network.membership import Membership
from cvsap_ryu.network.topology import Event, Host, Port, SwitchUp, Topology
from cvsap_ryu.openflow.hosts.locator import Evidence, Locator
from cvsap_ryu.openflow.multicast.messages import STANDARD_ROUTER_SECONDS
from cvsap_ryu.rules.compiler import output, stream_match
from cvsap_ryu.rules.entries import (
    BASE_COOKIE,
    CONTROLLER,
    ICMPV6,
    IGMP,
    TAGGED,
    Entry,
    Flow,
    Rank,
)
from cvsap_ryu.rules.reconciler import Reconciler

MOST_PER_VLAN = 64
TICK = 1.0
_MLD_QUERY = 130


class Role(IntEnum):
    """Both get the reports, and a router gets the streams too."""

    QUERIER = Rank.QUERIER_NOTE
    ROUTER = Rank.ROUTER_NOTE


class Routers:
    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        reconciler: Reconciler,
        membership: Membership,
        locator: Locator,
    ) -> None:
        self._clock = clock
        self._topology = topology
        self._reconciler = reconciler
        self._membership = membership
        self._locator = locator
        self._until: dict[tuple[Family, int | None], dict[tuple[Host, Role], float]] = {}
        self._expire_soon = Coalesced(clock, TICK, self._expire)
        topology.subscribe(self._on_event)
        reconciler.on_read(self._adopt)

    def report_ports(self, member: Host) -> set[Port]:
        ports = (host.port for host, _ in self._until.get(_lan(member), ()))
        return set(filter(self._topology.is_edge, ports))

    def heard(self, host: Host, role: Role, seconds: float) -> None:
        known, until = self._until.setdefault(_lan(host), {}), self._clock.now() + seconds
        if (host, role) not in known:
            if len(known) >= MOST_PER_VLAN:
                return
            self._reconciler.put([_note(host, role)])
        known[host, role] = max(until, known.get((host, role), until))
        self._expire_soon()
        if role is Role.ROUTER:
            self._locator.claim(host, Evidence.REPORT)
            self._membership.add_router(host.ip)

    def forget(self, router: Host) -> None:
        for host, role in list(self._until.get(_lan(router), ())):
            if host.ip == router.ip:
                self._remove(host, role)

    def _remove(self, host: Host, role: Role) -> None:
        known = self._until[_lan(host)]
        del known[host, role]
        self._reconciler.drop([_note(host, role)])
        if not known:
            del self._until[_lan(host)]
        if all((other.ip, its_role) != (host.ip, Role.ROUTER) for other, its_role in known):
            self._membership.remove_router(host.ip)

    def _all(self) -> Iterator[tuple[Host, Role, float]]:
        return ((*key, until) for known in self._until.values() for key, until in known.items())

    def _expire(self) -> None:
        for host, role, until in list(self._all()):
            if until <= self._clock.now():
                self._remove(host, role)
        if self._until:
            self._expire_soon()

    def _adopt(self, switch: int, held: Iterable[Entry]) -> None:
        for entry in held:
            if isinstance(entry, Flow) and entry.match.priority in _ROLES:
                match = entry.match
                ip, vlan = match.ipv4_src or match.ipv6_src, (match.vlan_vid or 0) & ~TAGGED or None
                if ip and match.in_port and match.eth_src is not None:
                    host = Host(zoned(ip, vlan), match.eth_src, Port(switch, match.in_port), vlan)
                    self.heard(host, Role(match.priority), STANDARD_ROUTER_SECONDS)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, SwitchUp):
            for host, role, _ in self._all():
                if role is Role.ROUTER and host.port.switch == event.switch:
                    self._clock.later(0, partial(self._place, host))

    def _place(self, router: Host) -> None:
        if router.ip not in self._topology.hosts:
            self._locator.claim(router, Evidence.REPORT)


_ROLES = frozenset(Role)


def _lan(host: Host) -> tuple[Family, int | None]:
    return family(host.ip), host.vlan


def _note(host: Host, role: Role) -> Flow:
    match = stream_match(role.value, host.port, host.vlan, host.ip, None)._replace(eth_src=host.mac)
    if family(host.ip) == 4:
        match = match._replace(ip_proto=IGMP)
    else:
        match = match._replace(ip_proto=ICMPV6, icmpv6_type=_MLD_QUERY)
    return Flow(host.port.switch, match, output(CONTROLLER), BASE_COOKIE)
