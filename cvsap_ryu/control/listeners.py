"""Requests that follow IGMP, and those that appear by themselves when a host starts to send."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from cvsap_ryu.clock import every
from cvsap_ryu.control.context import Context
from cvsap_ryu.control.counters import Counters
from cvsap_ryu.control.request import Request
from cvsap_ryu.control.spec import MAX_TERMINALS
from cvsap_ryu.network.membership import Membership, Record, RecordType

MAX_AUTOMATIC_REQUESTS = 2000
IDLE_CHECK_INTERVAL = 20.0
IDLE_CHECKS_UNTIL_REMOVAL = 6


@dataclass
class _Activity:
    mark: tuple[int, int] | None = None
    idle_checks: int = 0


class Listeners:
    def __init__(
        self,
        context: Context,
        membership: Membership,
        counters: Counters,
        changed: Callable[[Request], None],
        remove: Callable[[Request], None],
    ) -> None:
        self._context = context
        self._membership = membership
        self._counters = counters
        self._changed = changed
        self._remove = remove
        self._by_group: dict[str, dict[Request, None]] = defaultdict(dict)
        self._automatic: dict[Request, _Activity] = {}
        membership.on_change = self._group_changed
        every(context.clock, IDLE_CHECK_INTERVAL, self._remove_idle)

    @property
    def has_room(self) -> bool:
        return len(self._automatic) < MAX_AUTOMATIC_REQUESTS

    def follow(self, request: Request) -> None:
        root, group = request.spec.root, _group(request)
        # Stored members count as just heard, and time out if they do not answer the query.
        for ip in request.record.members:
            record = Record(RecordType.ALLOW, group, frozenset({root}))
            self._membership.report(ip, record, self._context.clock.now())
        self._by_group[group][request] = None
        if request.record.automatic:
            self._automatic[request] = _Activity()
        self._update(request)
        self._context.fabric.query_members()

    def unfollow(self, request: Request) -> None:
        self._automatic.pop(request, None)
        self._by_group[_group(request)].pop(request, None)
        if not self._by_group[_group(request)]:
            del self._by_group[_group(request)]

    def _group_changed(self, group: str) -> None:
        for request in list(self._by_group.get(group, ())):
            if not request.is_over and self._update(request):
                self._changed(request)

    def _update(self, request: Request) -> bool:
        listeners = self._membership.listeners(_group(request), request.spec.root)
        before = request.record.members
        members = [ip for ip in before if ip in listeners] + sorted(listeners.difference(before))
        request.record.members = members[: MAX_TERMINALS - len(request.record.terminals)]
        return request.record.members != before

    def _remove_idle(self) -> None:
        for request, activity in list(self._automatic.items()):
            live = request.rollout.live
            mark = (live.tree.number, self._counters.refresh(live).entered) if live else None
            activity.idle_checks = activity.idle_checks + 1 if mark == activity.mark else 0
            activity.mark = mark
            if activity.idle_checks >= IDLE_CHECKS_UNTIL_REMOVAL and not request.recovering:
                request.log("its sender has fallen silent")
                self._remove(request)


def _group(request: Request) -> str:
    return str(request.spec.stream[1])
