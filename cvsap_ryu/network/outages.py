"""What the network had and has lost, so that a map can show it."""

import time
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from cvsap_ryu.network.topology import (
    Event,
    Hop,
    Host,
    HostChanged,
    LinkDown,
    LinkUp,
    Port,
    SwitchDown,
    SwitchUp,
    Topology,
)

MOST_REMEMBERED = 10_000
"""Of each kind. Past it, the oldest loss is forgotten."""

Key = TypeVar("Key")
Value = TypeVar("Value")


class LostHost(NamedTuple):
    host: Host
    since: float


class Outages:
    """A loss is kept, with its time, until the thing returns or its port gets another use."""

    def __init__(self, topology: Topology, now: Callable[[], float] = time.time) -> None:
        self.switches: dict[int, float] = {}
        self.links: dict[Hop, float] = {}
        """One direction of each."""
        self._hosts: dict[str, LostHost] = {}
        self._link_at: dict[Port, Hop] = {}
        self._bridged: set[Hop] = set()
        """The links that cross a plain bridge. Their ports have other uses all along."""
        self._topology = topology
        self._now = now
        topology.subscribe(self._on_event)

    def hosts(self) -> list[LostHost]:
        """Those whose port is still down. Behind a port that is up, a host is merely silent."""
        return [lost for lost in self._hosts.values() if not self._topology.is_up(lost.host.port)]

    def forget(self) -> None:
        for memory in (self.switches, self.links, self._hosts, self._link_at):
            memory.clear()

    def _on_event(self, event: Event) -> None:
        if isinstance(event, SwitchDown):
            _remember(self.switches, event.switch, self._now())
        elif isinstance(event, SwitchUp):
            self.switches.pop(event.switch, None)
        elif isinstance(event, LinkDown):
            self._link_lost(min(event.hop, event.hop.reversed()))
        elif isinstance(event, LinkUp):
            self._link_found(min(event.hop, event.hop.reversed()))
        elif isinstance(event, HostChanged):
            self._host_changed(event)

    def _link_found(self, hop: Hop) -> None:
        self.links.pop(hop, None)
        for port in hop:
            self._forget_link_at(port)
        if self._topology.is_bridged(hop.source):
            self._bridged.add(hop)

    def _link_lost(self, hop: Hop) -> None:
        if len(self.links) >= MOST_REMEMBERED:
            oldest = next(iter(self.links))
            self._forget_link_at(oldest.source)
            self.links.pop(oldest, None)
        self.links[hop] = self._now()
        if hop not in self._bridged:
            self._link_at.update(dict.fromkeys(hop, hop))
        self._bridged.discard(hop)

    def _forget_link_at(self, port: Port) -> None:
        if hop := self._link_at.get(port):
            self.links.pop(hop, None)
            for end in hop:
                self._link_at.pop(end, None)

    def _host_changed(self, event: HostChanged) -> None:
        if host := self._topology.hosts.get(event.ip):
            self._hosts.pop(event.ip, None)
            self._forget_link_at(host.port)
        elif event.before and not self._topology.is_up(event.before.port):
            _remember(self._hosts, event.ip, LostHost(event.before, self._now()))


def _remember(memory: dict[Key, Value], key: Key, value: Value) -> None:
    memory[key] = value
    if len(memory) > MOST_REMEMBERED:
        del memory[next(iter(memory))]
