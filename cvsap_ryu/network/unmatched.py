"""The network file's entries that match nothing in the network, which are usually slips."""

from collections.abc import Hashable, Iterator
from itertools import islice

from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.topology import Topology, switch_name

MAX_NAMED = 50


class UnmatchedEntries:
    """An entry that has matched once is no slip, so a link that fails does not show here."""

    def __init__(self, topology: Topology) -> None:
        self.sentences: list[str] = []
        self._topology = topology
        self._version = -1
        self._network = NetworkFile()
        self._seen: set[Hashable] = set()
        self._waiting: list[tuple[Hashable, str, int]] = []

    def update(self, network: NetworkFile) -> None:
        topology, seen = self._topology, self._seen
        is_new = network is not self._network
        if is_new:
            self._network, self._waiting = network, list(_subjects(network))
        if not self._waiting and not is_new:
            return
        known = len(seen)
        if topology.version != self._version:
            self._version = topology.version
            seen.update(topology.switches)
            for (a, out), (b, to) in topology.hops.values():
                seen.update((a, x, b, y) for x in (None, out) for y in (None, to))
        seen.update(topology.names.named.keys() & network.addresses)
        if is_new or len(seen) > known:
            self._waiting = [entry for entry in self._waiting if entry[0] not in seen]
            self.sentences = [self._sentence(*entry) for entry in islice(self._waiting, MAX_NAMED)]
            if (more := len(self._waiting) - MAX_NAMED) > 0:
                self.sentences.append(f"and {more} more entries")

    def _sentence(self, subject: Hashable, heading: str, index: int) -> str:
        if isinstance(subject, int):
            cause = f"{self._switch(subject)} has not connected"
        elif isinstance(subject, tuple):
            one, other = self._switch(*subject[:2]), self._switch(*subject[2:])
            cause = f"no link has been found between {one} and {other}"
        else:
            cause = f"the host {subject} has not been seen"
        return f"{heading}[{index}]: {cause}"

    def _switch(self, switch: int, port: int | None = None) -> str:
        where = f"switch {self._network.name_of(switch) or switch} ({switch_name(switch)})"
        return where if port is None else f"port {port} of {where}"


def _subjects(network: NetworkFile) -> Iterator[tuple[Hashable, str, int]]:
    for index, switch in enumerate(network.switches):
        yield switch.switch, "switches", index
    for index, link in enumerate(network.links):
        yield (link.source, link.from_port, link.target, link.to_port), "links", index
    for index, host in enumerate(network.hosts):
        yield host.host, "hosts", index
    for index, site in enumerate(network.sites or ()):
        yield site.switch, "sites", index
        if site.host:
            yield site.host, "sites", index
