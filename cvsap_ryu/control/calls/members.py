"""Requests that follow IGMP or MLD, and those that appear when a host starts to send."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.control.calls.stream_owners import StreamOwners
from cvsap_ryu.control.deciding.journal import log
from cvsap_ryu.control.deciding.loop import Loop
from cvsap_ryu.control.fabric import Fabric
from cvsap_ryu.control.measuring.counters import Counters
from cvsap_ryu.control.spec import MAX_TERMINALS
from cvsap_ryu.control.state.facts import Members
from cvsap_ryu.control.state.request import Request, Restoring
from cvsap_ryu.network.addresses import vlan_of, zoned
from cvsap_ryu.network.membership import Membership

MAX_AUTOMATIC_REQUESTS = 2000
IDLE_CHECK_INTERVAL = 20.0
IDLE_CHECKS_UNTIL_REMOVAL = 6


@dataclass
class _Activity:
    mark: tuple[int, int] | None = None
    idle_checks: int = 0


class GroupMembers:
    def __init__(
        self,
        clock: Clock,
        membership: Membership,
        fabric: Fabric,
        counters: Counters,
        loop: Loop,
        remove: Callable[[str], None],
        owners: StreamOwners,
    ) -> None:
        self._owners = owners
        self._clock = clock
        self._membership = membership
        self._fabric = fabric
        self._counters = counters
        self._loop = loop
        self._remove = remove
        self._automatic: dict[str, _Activity] = {}
        loop.subscribe(self._unfollow_if_over)
        loop.subscribe(self._update_copies)
        every(clock, IDLE_CHECK_INTERVAL, self._remove_idle)

    @property
    def has_room(self) -> bool:
        return len(self._automatic) < MAX_AUTOMATIC_REQUESTS

    def follow(self, request: Request) -> None:
        if not request.follows_igmp or request.is_over:
            return
        stream, changed = (request.spec.root, _group(request)), partial(self._update, request.id)
        newest = request.trees.newest
        vlan = newest.tree.root.vlan if newest else vlan_of(request.spec.root)
        keys = [zoned(name, vlan_of(name) or vlan) for name in request.record.members]
        self._membership.watch(*stream, keys, self._clock.now(), changed)
        if request.record.automatic:
            self._automatic[request.id] = _Activity()  # its range's members are known already
        else:
            self._fabric.query_members()
        self._update(request.id)

    def _unfollow_if_over(self, before: Request, request: Request) -> None:
        if request.is_over and not before.is_over and request.follows_igmp:
            self._automatic.pop(request.id, None)
            self._membership.unwatch(request.spec.root, _group(request))

    def _update_copies(self, before: Request, request: Request) -> None:
        if before.trees.current is not request.trees.current:
            for each in self._owners.relatives(request.spec):
                if each.follows_igmp:
                    self._update(each.id)

    def _update(self, id: str) -> None:
        request = self._loop.requests.get(id)
        if request is None:
            return
        listeners = self._membership.listeners(_group(request), request.spec.root)
        listeners = self._owners.without_those_served(request, listeners)
        before = request.record.members
        members = [ip for ip in before if ip in listeners] + sorted(listeners.difference(before))
        self._loop.post(
            id, Members(tuple(members[: MAX_TERMINALS - len(request.record.terminals)]))
        )

    def _remove_idle(self) -> None:
        for id, activity in list(self._automatic.items()):
            request = self._loop.requests[id]
            live = request.trees.live
            mark = (live.tree.next_label, self._counters.refresh(live).entered) if live else None
            activity.idle_checks = activity.idle_checks + 1 if mark == activity.mark else 0
            activity.mark = mark
            is_idle = activity.idle_checks >= IDLE_CHECKS_UNTIL_REMOVAL
            if is_idle and not isinstance(request.phase, Restoring):
                log(id, "its sender has fallen silent")
                self._remove(id)


def _group(request: Request) -> str:
    return str(request.spec.stream[1])
