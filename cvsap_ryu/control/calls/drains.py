"""Drains and restores links and switches by call. The marks are kept in the store."""

import logging
from collections.abc import Callable

from cvsap_ryu.control.capacity.inventory import Inventory
from cvsap_ryu.control.errors import BusyError, ConflictError, UnknownError
from cvsap_ryu.control.storage.store import Store
from cvsap_ryu.network.avoid import MAX_AVOIDED, Avoid, AvoidedLink
from cvsap_ryu.network.drains import with_drains
from cvsap_ryu.network.network_file import NetworkFile
from cvsap_ryu.network.topology import Hop

LOG = logging.getLogger("cvsap")

Target = int | AvoidedLink
"""A switch, or links."""


class Drains:
    """Keeps the inventory's file equal to the operator's, with these marks laid over it."""

    def __init__(self, inventory: Inventory, store: Store) -> None:
        self._inventory, self._store, self._file = inventory, store, inventory.file
        self._listeners: list[Callable[[], None]] = []
        inventory.file = with_drains(self._file, store.drains)

    @property
    def marks(self) -> Avoid:
        return self._store.drains

    def subscribe(self, listener: Callable[[], None]) -> None:
        """It hears of each change of the file in force."""
        self._listeners.append(listener)

    def lay_over(self, file: NetworkFile) -> None:
        self._file, self._inventory.file = file, with_drains(file, self.marks)
        for listener in self._listeners:
            listener()

    def parts(self, target: Target) -> list[Hop | int]:
        """Those that are up. A link is listed once."""
        topology = self._inventory.topology
        if isinstance(target, int):
            return [target] if target in topology.switches else []
        return sorted({min(hop, hop.reversed()) for hop in target.hops_in(topology)})

    def drain(self, target: Target) -> None:
        switches, links = self.marks.switches, self.marks.links
        if target in switches or any(_covers(each, target) for each in links):
            return
        if not self.parts(target):
            raise UnknownError(f"{self._name(target)} is not up, so it cannot be drained")
        if len(switches) + len(links) >= MAX_AVOIDED:
            raise BusyError(f"{MAX_AVOIDED} links and switches are drained already")
        if isinstance(target, int):
            self._mark([*switches, target], links)
        else:
            self._mark(switches, [*links, target])
        LOG.info("%s is drained", self._name(target))

    def restore(self, target: Target) -> None:
        """It may be down. Without ports, this takes back every drain between two switches."""
        switches = [each for each in self.marks.switches if each != target]
        links = [each for each in self.marks.links if not _covers(target, each)]
        is_marked = (switches, links) != (self.marks.switches, self.marks.links)
        if not is_marked and any(_covers(each, target) for each in links):
            raise ConflictError("the links between these switches are drained as one; name no port")
        if self._is_drained_by_file(target):
            raise ConflictError(f"the network file drains {self._name(target)}; restore it there")
        if not is_marked:
            raise UnknownError(f"{self._name(target)} is not drained")
        self._mark(switches, links)
        LOG.info("%s is restored", self._name(target))

    def _is_drained_by_file(self, target: Target) -> bool:
        if isinstance(target, int):
            return self._file.is_switch_drained(target)
        hops = target.hops_in(self._inventory.topology)
        return any(map(self._file.is_drained, [*hops, *map(Hop.reversed, hops)]))

    def _mark(self, switches: list[int], links: list[AvoidedLink]) -> None:
        self._store.commit(drains=Avoid(switches=switches, links=links))
        self.lay_over(self._file)

    def _name(self, target: Target) -> str:
        label = self._file.label
        if isinstance(target, int):
            return f"switch {label(target)}"
        return f"the link between {label(target.source)} and {label(target.target)}"


def _covers(one: Target, other: Target) -> bool:
    if isinstance(one, int) or isinstance(other, int):
        return False
    ends = (other.source, other.from_port), (other.target, other.to_port)
    return one.matches(*ends) or one.matches(*reversed(ends))
