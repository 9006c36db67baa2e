"""After a restart: keeps stored trees as they are until the network has been seen again."""

import math
from collections import defaultdict

from cvsap_ryu.control.context import Context
from cvsap_ryu.control.deployment import Deployment
from cvsap_ryu.control.inspection import is_sound
from cvsap_ryu.control.planner import Planner
from cvsap_ryu.control.request import Request
from cvsap_ryu.network.topology import Event, Host, SwitchUp

TICK = 0.1
# Open vSwitch waits up to 8 s between attempts to connect.
WAIT_FOR_SWITCHES = 12.0
WAIT_FOR_LINKS = 3.0


class Recovery:
    def __init__(self, context: Context, planner: Planner, requests: list[Request]) -> None:
        self._context = context
        self._planner = planner
        self._waiting = [request for request in requests if not request.is_over]
        self._hosts_on: dict[int, set[Host]] = defaultdict(set)
        self._absent: set[int] = set()
        self._last_arrival = math.inf
        trees = {request: self._stored_trees(request) for request in self._waiting}
        for switch in self._absent:
            context.reconciler.expect(switch)
        for request, (current, earlier) in trees.items():
            request.recovering = True
            request.rollout.restore(current, earlier)
            if not current:
                planner.review(request)
        context.topology.subscribe(self._on_event)
        context.clock.later(TICK, self._tick)

    def _stored_trees(self, request: Request) -> tuple[Deployment | None, list[Deployment]]:
        record, rate = request.record, request.spec.bits_per_second
        current = Deployment(record.current, rate) if record.current else None
        earlier = [Deployment(blueprint, rate) for blueprint in record.earlier]
        for deployment in filter(None, [current, *earlier]):
            self._absent |= deployment.switches()
        for host in current.tree.hosts() if current else ():
            self._hosts_on[host.port.switch].add(host)
        return current, earlier

    def _on_event(self, event: Event) -> None:
        if isinstance(event, SwitchUp) and (self._waiting or self._absent):
            topology = self._context.topology
            self._last_arrival = self._context.clock.now()
            self._absent.discard(event.switch)
            for host in sorted(self._hosts_on.pop(event.switch, ())):
                if host.ip not in topology.hosts:
                    topology.learn_host(host)

    def _tick(self) -> None:
        # Without a tree, nothing says which switches a request needs.
        knows_all = not self._absent and all(each.rollout.newest for each in self._waiting)
        patience = WAIT_FOR_LINKS if knows_all else WAIT_FOR_SWITCHES
        is_over = self._context.clock.now() > self._last_arrival + patience
        if is_over:
            self._hosts_on.clear()
            while self._absent:
                self._context.reconciler.stop_expecting(self._absent.pop())
        for request in self._waiting:
            if is_over or request.is_over or self._has_its_network(request):
                request.recovering = False
                # Links may have come or gone while nobody was looking.
                request.wants_better = True
                self._planner.start(request)
        self._waiting = [request for request in self._waiting if request.recovering]
        if self._waiting or self._absent:
            self._context.clock.later(TICK, self._tick)

    def _has_its_network(self, request: Request) -> bool:
        if newest := request.rollout.newest:
            return is_sound(self._context, request, newest)
        return request not in self._planner.incomplete
