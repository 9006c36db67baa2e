"""Requests that follow IGMP, and those that appear by themselves when a host starts to send."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from cvsap_ryu.clock import Clock, every
from cvsap_ryu.control.deciding.journal import log
from cvsap_ryu.control.deciding.loop import Loop
from cvsap_ryu.control.fabric import Fabric
from cvsap_ryu.control.rollout.counters import Counters
from cvsap_ryu.control.spec import MAX_TERMINALS
from cvsap_ryu.control.state.facts import Members
from cvsap_ryu.control.state.request import Request, Restoring
from cvsap_ryu.network.membership import Membership, Record, RecordType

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
    ) -> None:
        self._clock = clock
        self._membership = membership
        self._fabric = fabric
        self._counters = counters
        self._loop = loop
        self._remove = remove
        self._by_group: dict[str, dict[str, None]] = defaultdict(dict)
        self._automatic: dict[str, _Activity] = {}
        membership.on_change = self._group_changed
        loop.subscribe(self._unfollow_if_over)
        every(clock, IDLE_CHECK_INTERVAL, self._remove_idle)

    @property
    def has_room(self) -> bool:
        return len(self._automatic) < MAX_AUTOMATIC_REQUESTS

    def follow(self, request: Request) -> None:
        if not request.follows_igmp or request.is_over:
            return
        root, group = request.spec.root, _group(request)
        # Stored members count as just heard, and time out if they do not answer the query.
        for ip in request.record.members:
            record = Record(RecordType.ALLOW, group, frozenset({root}))
            self._membership.report(ip, record, self._clock.now())
        self._by_group[group][request.id] = None
        if request.record.automatic:
            self._automatic[request.id] = _Activity()
        self._update(request.id)
        self._fabric.query_members()

    def _unfollow_if_over(self, before: Request, request: Request) -> None:
        if request.is_over and not before.is_over and request.follows_igmp:
            self._automatic.pop(request.id, None)
            self._by_group[_group(request)].pop(request.id, None)
            if not self._by_group[_group(request)]:
                del self._by_group[_group(request)]

    def _group_changed(self, group: str) -> None:
        with self._loop.gathering():
            for id in self._by_group.get(group, ()):
                self._update(id)

    def _update(self, id: str) -> None:
        request = self._loop.requests[id]
        listeners = self._membership.listeners(_group(request), request.spec.root)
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
