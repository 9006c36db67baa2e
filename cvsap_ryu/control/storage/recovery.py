"""After a restart: takes up the stored trees, and says when the network has been seen again."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

from cvsap_ryu.clock import Clock
from cvsap_ryu.control.state.facts import Discovered, Fact
from cvsap_ryu.control.state.record import Record
from cvsap_ryu.control.state.request import Request, Restoring
from cvsap_ryu.control.storage.head_start import HeadStart
from cvsap_ryu.network.addresses import zoned
from cvsap_ryu.network.elements import RECONNECT_SECONDS
from cvsap_ryu.network.host_names import Standing
from cvsap_ryu.network.topology import Event, Host, SwitchUp, Topology
from cvsap_ryu.rules.reconciler import Reconciler
from cvsap_ryu.rules.tree import Tree

TICK = 0.1
WAIT_FOR_LINKS = 3.0
BURST_SECONDS, BURST_TICK = 2.0, 0.005
WAIT_FOR_NEWS = 0.2
"""For links that came up after the last leader had described the network."""


def stored_record(request: Request) -> Record:
    """With every tree that packets may be on, so that a restart can take up any step."""
    trees = request.trees
    others = [each for each in trees.installed() if each not in (trees.current, trees.staged)]
    current = trees.current.blueprint if trees.current else None
    earlier, rates = tuple(d.blueprint for d in others), tuple(d.bits_per_second for d in others)
    return replace(request.record, current=current, earlier=earlier, earlier_rates=rates)


class Recovery:
    def __init__(
        self,
        clock: Clock,
        topology: Topology,
        reconciler: Reconciler,
        restoring: list[Request],
        requests: Mapping[str, Request],
        post: Callable[[Iterable[str], Fact | None], None],
        head_start: HeadStart,
    ) -> None:
        self._known_switches = head_start.switches
        self._clock = clock
        self._began = clock.now()
        self._topology = topology
        self._reconciler = reconciler
        self._requests = requests
        self._post = post
        self._waiting = [request.id for request in restoring]
        self._hosts_on: dict[int, set[Host]] = defaultdict(set)
        self._ingress_on: dict[int, list[Tree]] = defaultdict(list)
        self._absent: set[int] = set()
        self._last_arrival = math.inf
        for request in restoring:
            if request.trees.current:
                self._expect_hosts_of(request.trees.current.tree)
        while head_start.entries:
            switch, entries = head_start.entries.popitem()
            if entries:
                self._absent.add(switch)
                reconciler.start_with(switch, entries, head_start.encoded.pop(switch, {}))
        topology.subscribe(self._on_event)
        clock.later(BURST_TICK if self._known_switches else TICK, self._tick)

    def _expect_hosts_of(self, tree: Tree) -> None:
        for host in tree.hosts.values():
            if not (tree.ingress and host is tree.root):
                self._hosts_on[host.port.switch].add(host)
        for port, _ in tree.ingress:
            self._ingress_on[port.switch].append(tree)

    def _restore_ingress(self, tree: Tree) -> None:
        """Its ports come back in their old order, whichever switch connects first."""
        source, group = zoned(tree.root.ip, tree.root.vlan), str(tree.group)
        ports = filter(self._topology.is_edge, tree.ingress_ports)
        places = [tree.root._replace(ip=source, port=port) for port in ports]
        self._topology.streams.set_ingress(source, group, places)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, SwitchUp) and (self._waiting or self._absent):
            self._last_arrival = self._clock.now()
            self._absent.discard(event.switch)
            for host in sorted(self._hosts_on.pop(event.switch, ())):
                if zoned(host.ip, host.vlan) not in self._topology.hosts:
                    self._topology.learn_host(host, Standing.USES)
            for tree in self._ingress_on.pop(event.switch, ()):
                self._restore_ingress(tree)

    def _tick(self) -> None:
        # After a takeover all switches are read at once. Deciding meanwhile would only delay that.
        is_burst = self._clock.now() < min(self._last_arrival + TICK, self._began + BURST_SECONDS)
        if is_burst and self._known_switches - self._topology.switches.keys():
            self._clock.later(BURST_TICK, self._tick)
            return
        found = filter(None, map(self._requests.get, self._waiting))
        waiting = [request for request in found if isinstance(request.phase, Restoring)]
        self._waiting = [request.id for request in waiting]
        # Without a tree, nothing says which switches a request needs.
        knows_all = not self._absent and all(each.trees.newest for each in waiting)
        patience = WAIT_FOR_LINKS if knows_all else RECONNECT_SECONDS
        if self._known_switches and self._known_switches <= self._topology.switches.keys():
            patience = WAIT_FOR_NEWS
        is_over = self._clock.now() > self._last_arrival + patience
        if is_over:
            self._hosts_on.clear()
            self._ingress_on.clear()
            while self._absent:
                self._reconciler.stop_expecting(self._absent.pop())
        self._post(self._waiting, Discovered() if is_over else None)
        if self._waiting or self._absent:
            self._clock.later(TICK, self._tick)
